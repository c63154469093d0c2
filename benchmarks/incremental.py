"""Our engines and GTSAM's iSAM2 in turn, on the same steps, each in a process of its own.

    python benchmarks/incremental.py GRAPH... [--plot FILE]

Prints a Markdown table. Errors are RMS distances from the optimum: of the online poses as they
are, and of the final poses after alignment.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.engines import make_engine
from loopy_sam_ros.frontend.replay import GraphReplay
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Variable
from loopy_sam_ros.io.graph_file import read_graph

PEER = "iSAM2"
HEADER = """| graph | solver | engine s | speed-up | median ms | p99 ms | worst ms | chi² \
| online m | final m | command s | peak MB |
|---|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|"""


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
    graph.set_values(graph.variables(Variable.POSE), saved["poses"])
    graph.set_values(graph.variables(Variable.POINT), saved["points"])
    seconds, paths = saved["seconds"], (saved["online"][:, :2], saved["poses"][:, :2])
    steps = np.percentile(1000 * seconds, [50, 99, 100]).tolist()
    return Result(seconds.sum(), steps, graph.chi2(), *paths, *cost)


def optimum(path: Path) -> np.ndarray:
    """The poses after relinearizing until nothing moves."""
    graph = read_graph(path).graph
    replay = GraphReplay(graph, Config())
    list(replay.steps())
    replay.finish()
    engine = make_engine(replay.engine.graph, Config(refactor_interval=1))
    for _ in range(8):
        engine.update()
    graph = engine.estimate()
    return graph.values(graph.variables(Variable.POSE))[:, :2]


def rms(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum((a - b) ** 2, axis=1))))


def row(graph: str, solver: str, result: Result, peer: Result, best: np.ndarray) -> str:
    aligned = se2.transform_points(se2.fit_rigid(result.final, best), result.final)
    cells = [graph, solver, f"{result.total:.2f}", f"{peer.total / result.total:.1f}"]
    cells += [f"{milliseconds:.3g}" for milliseconds in result.step_ms]
    cells += [f"{result.chi2:.1f}", f"{rms(result.online, best):.3f}", f"{rms(aligned, best):.3f}"]
    cells += [f"{result.command_seconds:.2f}", f"{result.megabytes:.0f}"]
    return "| " + " | ".join(cells) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", type=Path, nargs="+")
    args = parser.parse_args()
    print(HEADER)
    for path in args.graphs:
        best = optimum(path)
        with tempfile.TemporaryDirectory() as folder:
            results = {PEER: run_peer(path, Path(folder), [])}
            for engine in SETTINGS["engine"].choices:
                results[engine] = run_ours(path, Path(folder), ["--engine", engine])
        for solver, result in results.items():
            print(row(path.stem, solver, result, results[PEER], best), flush=True)


if __name__ == "__main__":
    main()
