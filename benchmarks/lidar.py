"""Mapping with a 3D lidar.

    python benchmarks/lidar.py woods [--scenarios NAME...] [--seeds N...] [--peer PYTHON]
    python benchmarks/lidar.py scale
    python benchmarks/lidar.py street FOLDER [--bag BAG]
    python benchmarks/lidar.py plots CLOUD... --plot FILE

PYTHON is an interpreter with KISS-ICP; see kiss_peer.py. FOLDER has clouds and a reference.tum with
a row for each. BAG gets the same clouds, for live_replay.py.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from dense import execute
from table import heading, row

from loopy_sam_ros.frontend.lidar.trees.ground import find_ground
from loopy_sam_ros.frontend.lidar.trees.stems import BREAST_HEIGHT_M, find_stems
from loopy_sam_ros.geometry import se3
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.io.clouds.folder import CloudFolder
from loopy_sam_ros.io.clouds.formats import read_columns
from loopy_sam_ros.readings import Imu, Odometry, Points, Reading
from loopy_sam_ros.sim.scenarios import LIDAR_SCENARIOS
from loopy_sam_ros.sim.scoring import Run, run
from loopy_sam_ros.sim.spatial.lidar_drive import LidarDrive
from loopy_sam_ros.sim.spatial.lidar_scenarios import nested_loops
from loopy_sam_ros.sim.spatial.lidar_scoring import fit_in_space, judge
from loopy_sam_ros.slam import SlamCore

LEFT_OUT = {"all": (), "imu": (Odometry,), "neither": (Odometry, Imu)}
SCORES = "RMSE m", "precision", "recall", "diameter RMSE m", "poses inside", "stems inside"


def scores(result: Run, drive: LidarDrive) -> list[object]:
    verdict = judge(result, drive)
    diameter = float(np.sqrt(np.mean(verdict.diameter_errors**2)))
    inside = verdict.poses_inside.mean(), verdict.stems_inside.mean()
    return [f"{verdict.rmse:.4f}", verdict.precision, verdict.recall, f"{diameter:.4f}", *inside]


def run_peer(python: Path, drive: LidarDrive, readings: list[Reading]) -> tuple[float, float]:
    """Its milliseconds a sweep and its RMSE. Its pose is the lidar's at the end of each sweep."""
    sweeps = [each for each in readings if isinstance(each, Points)]
    rows = [np.column_stack([each.points, each.times]) for each in sweeps]
    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "sweeps.npz"), Path(scratch, "peer.npz")
        np.savez(source, rows=np.vstack(rows), starts=np.cumsum(list(map(len, rows)))[:-1])
        execute(Path(__file__).with_name("kiss_peer.py"), source, target, python=python)
        found = dict(np.load(target))
    bases = drive.poses_at(np.array([each.stamp + float(each.times.max()) for each in sweeps]))
    truth = se3.compose_all(bases, np.hstack(drive.lidar.mount))[:, :3]
    return 1e3 * found["seconds"] / len(sweeps), fit_in_space(found["places"], truth)[1]


def woods(args: argparse.Namespace) -> None:
    heading("scenario", "seed", "sensors", "CPU ms a sweep", *SCORES, "warnings")
    for name, seed in ((name, seed) for name in args.scenarios for seed in args.seeds):
        drive = LIDAR_SCENARIOS[name](seed)
        readings = list(drive.readings())
        for sensors in args.sensors:
            start = time.process_time()
            result = run(each for each in readings if not isinstance(each, LEFT_OUT[sensors]))
            cost = f"{1e3 * (time.process_time() - start) / len(result.steps):.1f}"
            row(name, seed, sensors, cost, *scores(result, drive), len(result.slam.warnings()))
        if args.peer:
            cost, rmse = run_peer(args.peer, drive, readings)
            row(name, seed, "KISS-ICP", f"{cost:.1f}", f"{rmse:.4f}")


def scale(args: argparse.Namespace) -> None:
    """Memory includes the simulator's."""
    drive, slam, steps, returns = nested_loops(args.seeds[0]), SlamCore(), [], 0
    for reading in drive.readings():
        steps += slam.add(reading)
        returns += len(reading.points) if isinstance(reading, Points) else 0
    result = Run(slam, steps + slam.finish())
    slam.lidar.surfaces().occupancy()
    seconds = np.array([step.seconds for step in result.steps])
    fifths = ", ".join(f"{1e3 * part.mean():.1f}" for part in np.array_split(seconds, 5))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    heading("returns", "ms a sweep, by fifths", "worst ms", "peak MB", *SCORES)
    row(f"{returns:.3g}", fifths, round(1e3 * seconds.max()), peak, *scores(result, drive))
    print(slam.lidar.statistics(), slam.warnings())


def street(args: argparse.Namespace) -> None:
    heading("folder", "RMSE m", "sweeps a second", "CPU s", "peak MB")
    for folder in args.inputs:
        with tempfile.TemporaryDirectory() as out:
            start = time.perf_counter()
            seconds, peak = execute(
                "-m", "loopy_sam_ros.cli", "run", folder, "--out", out, "--no-report"
            )
            elapsed, track = time.perf_counter() - start, np.loadtxt(Path(out, "trajectory.tum"))
        rmse = fit_in_space(track[:, 1:4], np.loadtxt(folder / "reference.tum")[:, 1:4])[1]
        row(folder.name, rmse, f"{len(track) / elapsed:.1f}", f"{seconds:.1f}", round(peak))
        if args.bag:
            write_bag(args.bag, CloudFolder(folder).readings())


def plots(args: argparse.Namespace) -> None:
    """The slice at breast height in black, that at 2.5 m in orange, and the fitted circles."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    figure = Figure(figsize=(10 * len(args.inputs), 10), dpi=70, layout="constrained")
    heading("plot", "stems", "median diameter m")
    for axes, path in zip(
        figure.subplots(1, len(args.inputs), squeeze=False)[0], args.inputs, strict=True
    ):
        columns = read_columns(path)
        points = np.pad(
            np.column_stack([columns[a] - columns[a].min() for a in "xyz"]), ((0, 0), (0, 2))
        )
        stems, heights = find_stems(points), points[:, 2] - find_ground(points).under(points)
        for height, colour in ((2.5, "orange"), (BREAST_HEIGHT_M, "black")):
            axes.plot(*points[abs(heights - height) < 0.2, :2].T, ".", markersize=1.5, color=colour)
        for centre, radius in zip(
            stems.centres[stems.are_tall], stems.radii[stems.are_tall], strict=True
        ):
            for margin in (0.0, 0.4):
                axes.add_patch(Circle(centre[:2], radius + margin, fill=False, color="red"))
        axes.set(aspect="equal", title=path.stem)
        row(path.stem, stems.are_tall.sum(), 2 * float(np.median(stems.radii[stems.are_tall])))
    figure.savefig(args.plot)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    studies, add = (
        {each.__name__: each for each in (woods, scale, street, plots)},
        parser.add_argument,
    )
    add("study", choices=studies)
    add("inputs", type=Path, nargs="*")
    add("--scenarios", nargs="+", choices=LIDAR_SCENARIOS, default=["lidar"])
    add("--seeds", nargs="+", type=int, default=range(10))
    add("--sensors", nargs="+", choices=LEFT_OUT, default=list(LEFT_OUT))
    for name in ("--peer", "--bag", "--plot"):
        add(name, type=Path)
    args = parser.parse_args()
    studies[args.study](args)


if __name__ == "__main__":
    main()
