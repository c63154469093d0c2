"""Our engines and GTSAM's iSAM2 in turn, on the same steps, each in a process of its own.

    python benchmarks/incremental.py GRAPH... [--plot FILE] [--tuned THRESHOLD,SKIP,WILDFIRE...]

Prints a Markdown table. Of iSAM2, only the update and estimate calls are timed; our time includes
adding the factors. Online poses are compared with the optimum of the graph up to their step, and
with the final optimum. Final poses are compared with that after alignment. All are RMS distances.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from table import heading, row

from loopy_sam_ros.batch.parts import poses_of
from loopy_sam_ros.batch.solver import Solver
from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.engines.exact.graph_replay import GraphReplay
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Variable
from loopy_sam_ros.io.graphs.reader import read_graph

PEER = "iSAM2"
# relinearizeThreshold, relinearizeSkip, the back-substitution's threshold, and 1 for dogleg.
# The fastest known that ends within 1% of the best chi² wherever the default does.
TUNED = ["0.05,200,1"]
COLUMNS = ("engine s", "speed-up", "median ms", "p99 ms", "worst ms", "chi²", "online m")
COLUMNS += ("online to final m", "final m", "command s", "peak MB")


@dataclass
class Result:
    total: float
    step_ms: list[float]  # median, p99, worst
    chi2: float
    online: np.ndarray
    final: np.ndarray
    command_seconds: float
    megabytes: float


def execute(*command: object) -> tuple[float, float]:
    """The seconds and the peak megabytes of one command."""
    with tempfile.NamedTemporaryFile("r") as peak:
        # A child would inherit this process's peak, so a small process starts it and reports.
        report = (
            "import resource, subprocess, sys, time; start = time.perf_counter();"
            "subprocess.run(sys.argv[2:], check=True, stdout=subprocess.DEVNULL);"
            "kilobytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss;"
            "open(sys.argv[1], 'w').write(f'{time.perf_counter() - start} {kilobytes / 1024}')"
        )
        words = [sys.executable, "-c", report, peak.name, sys.executable, *map(str, command)]
        subprocess.run(words, check=True)
        seconds, megabytes = map(float, peak.read().split())
    return seconds, megabytes


def run_ours(path: Path, scratch: Path, options: list[str]) -> Result:
    cost = execute(
        "-m", "loopy_sam_ros.cli", "run", path, "--out", scratch, "--no-report", *options
    )
    summary = json.loads((scratch / "summary.json").read_text())
    online, final = (
        np.loadtxt(scratch / f"{name}.tum")[:, 1:3] for name in ("online", "trajectory")
    )
    steps = list(summary["step_ms"].values())
    return Result(summary["engine_seconds"], steps, summary["chi2"], online, final, *cost)


def run_peer(path: Path, scratch: Path, options: list[str]) -> Result:
    cost = execute(Path(__file__).with_name("isam2_peer.py"), path, scratch / "peer.npz", *options)
    saved, graph = np.load(scratch / "peer.npz"), read_graph(path).graph
    graph.set_values(poses_of(graph), saved["poses"])
    graph.set_values(graph.variables(Variable.POINT), saved.get("points", []))
    seconds, paths = saved["seconds"], (saved["online"][:, :2], saved["poses"][:, :2])
    steps = np.percentile(1000 * seconds, [50, 99, 100]).tolist()
    return Result(seconds.sum(), steps, graph.chi2(), *paths, *cost)


def optima(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each pose at the optimum of the graph up to its step, and of the whole graph."""
    graph = read_graph(path).graph
    replay = GraphReplay(graph, Config(relinearize_threshold=0.02))
    online = np.array([pose for pose, _ in replay.steps()])[np.argsort(replay.order)]
    replay.finish()
    Solver(graph).solve(keep_start=True)
    return online[:, :2], graph.values(poses_of(graph))[:, :2]


def rms(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum((a - b) ** 2, axis=1))))


def cells(result: Result, peer: Result, online: np.ndarray, best: np.ndarray) -> list[object]:
    aligned = se2.transform_points(se2.fit_rigid(result.final, best), result.final)
    times = [f"{result.total:.2f}", f"{peer.total / result.total:.1f}"]
    times += [f"{milliseconds:.3g}" for milliseconds in result.step_ms]
    errors = rms(result.online, online), rms(result.online, best), rms(aligned, best)
    return [
        *times,
        f"{result.chi2:.1f}",
        *errors,
        f"{result.command_seconds:.2f}",
        round(result.megabytes),
    ]


def plot(path: Path, tables: dict[str, dict[str, Result]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 3.8), dpi=100, layout="constrained")
    measures = {
        "total (s)": lambda result: result.total,
        "p99 step (ms)": lambda result: result.step_ms[1],
        "worst step (ms)": lambda result: result.step_ms[2],
    }
    solvers = list(next(iter(tables.values())))
    for axes, (title, measure) in zip(
        figure.subplots(1, 3, sharey=True), measures.items(), strict=True
    ):
        for index, solver in enumerate(solvers):
            places = np.arange(len(tables)) + (index + 0.5) * 0.8 / len(solvers) - 0.4
            values = [measure(results[solver]) for results in tables.values()]
            axes.bar_label(
                axes.barh(places, values, 0.8 / len(solvers), label=solver), fmt="%.3g", fontsize=7
            )
        axes.set(xscale="log", title=title, yticks=range(len(tables)), yticklabels=list(tables))
        axes.margins(x=0.15)
    axes.invert_yaxis()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncol=len(solvers))
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("graphs", type=Path, nargs="+")
    parser.add_argument("--plot", type=Path, metavar="FILE")
    parser.add_argument("--tuned", nargs="*", default=TUNED, metavar="THRESHOLD,SKIP,WILDFIRE")
    args, tables = parser.parse_args(), {}
    heading("graph", "solver", *COLUMNS)
    for path in args.graphs:
        with tempfile.TemporaryDirectory() as folder:
            tables[path.stem] = results = {PEER: run_peer(path, Path(folder), [])}
            for settings in args.tuned:
                names = ("threshold", "skip", "wildfire", "dogleg")
                flags = [f"--{n}={v}" for n, v in zip(names, settings.split(","), strict=False)]
                results[f"{PEER} {settings}"] = run_peer(path, Path(folder), flags)
            for engine in SETTINGS["engine"].choices:
                results[engine] = run_ours(path, Path(folder), ["--engine", engine])
        references = optima(path)
        for solver, result in results.items():
            row(path.stem, solver, *cells(result, results[PEER], *references))
    if args.plot:
        plot(args.plot, tables)


if __name__ == "__main__":
    main()
