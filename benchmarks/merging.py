"""Maps made apart and merged.

python benchmarks/merging.py parts LOG...      CSV logs with truth.tum, each cut into three
python benchmarks/merging.py robots LOG...     such logs, of robots in one frame
python benchmarks/merging.py victoria DATA     Victoria Park without GPS, cut into three
python benchmarks/merging.py walls LOG...      CARMEN logs, each cut into three
python benchmarks/merging.py changes SEED...   a simulated orchard, replanted between drives
python benchmarks/merging.py strangers SEED... unrelated simulated forests and orchard blocks
"""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from accuracy import load_victoria
from dense import execute
from table import heading, row
from walls import relation_errors

from loopy_sam_ros.cli.merge_run import merge
from loopy_sam_ros.config import Config
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.maps.map_file import save_map
from loopy_sam_ros.io.reports.results import Results
from loopy_sam_ros.io.text.carmen import CarmenLog
from loopy_sam_ros.readings import Fix, Odometry, Reading, Transform
from loopy_sam_ros.sim import scenarios
from loopy_sam_ros.sim.fleet.grounds import replanted_orchard
from loopy_sam_ros.sim.scoring import match, run

PARTS = 3


def command(*words: object) -> float:
    return execute("-m", "loopy_sam_ros.cli", *words, "--no-report")[0]


def unrelated_frame(rank: int, first: np.ndarray) -> np.ndarray:
    start = (37.0 * rank - 20, -55.0 * rank, 2.1 * rank + 0.4)
    return np.array(se2.compose(start, se2.inverse(se2.as_pose(first.tolist()))))


def cut(log: Path, out: Path) -> list[Path]:
    odometry = np.loadtxt(log / "odometry.csv", delimiter=",", skiprows=1)
    header, *lines = (log / "detections.csv").read_text().splitlines()
    stamps = np.array([float(line.partition(",")[0]) for line in lines])
    for rank, part in enumerate(np.array_split(odometry, PARTS)):
        (folder := out / f"part{rank}").mkdir()
        part[:, 1:] = se2.compose_all(unrelated_frame(rank, part[0, 1:]), part[:, 1:])
        np.savetxt(folder / "odometry.csv", part, "%.6f", ",", header="time,x,y,yaw", comments="")
        rows = np.flatnonzero((stamps >= part[0, 0]) & (stamps <= part[-1, 0]))
        (folder / "detections.csv").write_text("\n".join([header, *(lines[at] for at in rows)]))
    return [out / f"part{rank}" for rank in range(PARTS)]


def rmse(paths: list[Path], logs: list[Path]) -> float:
    """Over all the paths, at the reference's stamps, after one alignment."""
    found, real = [], []
    for path, log in zip(paths, logs, strict=True):
        poses, truth = np.loadtxt(path), np.loadtxt(log / "truth.tum")
        truth = truth[(truth[:, 0] >= poses[0, 0]) & (truth[:, 0] <= poses[-1, 0])]
        found += [np.column_stack([np.interp(truth[:, 0], poses[:, 0], a) for a in poses.T[1:3]])]
        real += [truth[:, 1:3]]
    return aligned_rmse(np.vstack(found), np.vstack(real))


def aligned_rmse(ours: np.ndarray, theirs: np.ndarray) -> float:
    errors = se2.transform_points(se2.fit_rigid(ours, theirs), ours) - theirs
    return float(np.sqrt(np.square(errors).sum(axis=1).mean()))


def map_and_merge(inputs: list[Path], logs: list[Path], out: Path) -> list[object]:
    folders = [out / f"map{rank}" for rank in range(len(inputs))]
    mapping = sum(command("run", a, "--out", b) for a, b in zip(inputs, folders, strict=True))
    merging = command("merge", *folders, "--out", out / "merged")
    paths = [out / "merged" / f"trajectory-{rank + 1}.tum" for rank in range(len(inputs))]
    summary = json.loads((out / "merged" / "summary.json").read_text())
    changes = f"{sum(summary['changes'].values())} of {summary['landmarks']}"
    return [rmse(paths, logs), merging, merging / mapping, changes, len(summary["warnings"])]


def parts(logs: list[str], out: Path) -> None:
    heading("log", "whole", "merged", "merge, s", "over mapping", "changes", "warnings")
    for log in map(Path, logs):
        (folder := out / log.name).mkdir()
        command("run", log, "--out", folder / "whole")
        whole = rmse([folder / "whole" / "trajectory.tum"], [log])
        row(log.name, whole, *map_and_merge(cut(log, folder), [log] * PARTS, folder))


def robots(logs: list[str], out: Path) -> None:
    heading("merged", "merge, s", "over mapping", "changes", "warnings")
    row(*map_and_merge(list(map(Path, logs)), list(map(Path, logs)), out))


def merged(drives: list, out: Path) -> Results:
    paths = [out / f"{rank}.loopy" for rank in range(len(drives))]
    for readings, path in zip(drives, paths, strict=True):
        save_map(run(readings).slam, path)
    return merge(paths, Config())[1]


def in_parts(readings: list[Reading]) -> list[list[Reading]]:
    """Each with the mounts, and an odometry frame of its own."""
    mounts, drives = [each for each in readings if isinstance(each, Transform) and each.static], []
    readings = [each for each in readings if not isinstance(each, Transform | Fix)]
    for rank, rows in enumerate(np.array_split(range(len(readings)), PARTS)):
        part = readings[rows[0] : rows[-1]]
        first = next(each for each in part if isinstance(each, Odometry))
        frame = se2.as_pose(unrelated_frame(rank, np.array([first.x, first.y, first.yaw])))
        for at, each in enumerate(part):
            if isinstance(each, Odometry):
                x, y, yaw = se2.compose(frame, (each.x, each.y, each.yaw))
                part[at] = replace(each, x=x, y=y, yaw=yaw)
        drives.append([*mounts, *part])
    return drives


def victoria(folders: list[str], out: Path) -> None:
    readings, stamps, reference = load_victoria(Path(folders[0]))
    results = merged(in_parts(list(readings)), out)
    antenna = se2.compose_all(results.smoothed, np.array([3.78, 0.5, 0.0]))
    inside = (stamps > results.stamps[0]) & (stamps < results.stamps[-1])
    found = np.column_stack([np.interp(stamps[inside], results.stamps, a) for a in antenna.T[:2]])
    heading("joined", "RMSE", "changes", "warnings")
    changes = f"{len(results.merge.changes)} of {len(results.landmarks.ids)}"
    row(
        len(results.merge.paths),
        aligned_rmse(found, reference[inside, :2]),
        changes,
        results.warnings,
    )


def walls(logs: list[str], out: Path) -> None:
    heading("log", "joined", "relations", "ties", "merge, s", "warnings")
    for log in map(Path, logs):
        carmen = CarmenLog(log)
        results = merged(in_parts(list(carmen.readings())), out)
        errors = relation_errors(
            log, carmen.given_stamps(np.array(results.stamps)), results.smoothed
        )
        ties = sum(ties for _, ties in results.merge.shared.values()) // 2
        row(
            log.name,
            len(results.merge.paths),
            errors,
            ties,
            results.engine_seconds,
            results.warnings,
        )


def changes(seeds: list[str], out: Path) -> None:
    heading("seed", "gone, of 20", "new, of 20", "thicker, of 5", "false", "warnings")
    for seed in map(int, seeds):
        tours, truth = replanted_orchard(seed)
        results, hits = merged([tour.drive.readings() for tour in tours], out), []
        for kind, places in truth.items():
            found = [(each.x, each.y) for each in results.merge.changes if each.kind == kind]
            hits.append(len(match(np.reshape(found, (-1, 2)), places, 0.3)[0]))
        row(seed, *hits, len(results.merge.changes) - sum(hits), len(results.warnings))


def strangers(seeds: list[str], out: Path) -> None:
    heading("ground", "maps", "joined wrongly")
    for name in ("forest", "orchard"):
        drives = [scenarios.SCENARIOS[name](int(seed)).readings() for seed in seeds]
        row(name, len(seeds), len(merged(drives, out).merge.paths) - 1)


if __name__ == "__main__":
    studies = {each.__name__: each for each in (parts, robots, victoria, walls, changes, strangers)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("inputs", nargs="+")
    parser.add_argument("--keep", type=Path, help="a folder for the maps")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        studies[args.study](args.inputs, args.keep or Path(scratch))
