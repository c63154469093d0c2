"""Studies of the Wildfire engine. Each prints a Markdown table.

python benchmarks/wildfire.py cost --plot FILE
python benchmarks/wildfire.py covariances GRAPH... --plot FILE
python benchmarks/wildfire.py paper GRAPH...
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from incremental import optima, rms

from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.exact.field import Field
from loopy_sam_ros.engines.exact.gauss_seidel import relax
from loopy_sam_ros.engines.exact.graph_replay import GraphReplay
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Variable
from loopy_sam_ros.io.graphs.reader import read_graph
from loopy_sam_ros.sim.graphs import simulate_graph

WILDFIRE = Config(engine="wildfire")
METHODS = {"lbp": "tab:red", "tree": "tab:blue", "lip": "tab:green"}


def profile(graph: FactorGraph, config: Config = WILDFIRE) -> tuple[np.ndarray, GraphReplay]:
    """Milliseconds, messages and corrections, by step."""
    replay, rows = GraphReplay(graph, config), []
    for _, seconds in replay.steps():
        counts = replay.engine.statistics()
        rows.append((1000 * seconds, counts["messages"], counts["corrections"]))
    replay.finish()
    table = np.array(rows)
    table[:, 1:] = np.diff(table[:, 1:], axis=0, prepend=0)
    return table, replay


def cost(args: argparse.Namespace) -> None:
    print("| exploration | first tenth | last tenth | ratio |\n|---|--:|--:|--:|")
    for linear in (True, False):
        table, _ = profile(simulate_graph("exploration", linear=linear).graph)
        first, *_, last = (part.mean(axis=0) for part in np.split(table, 10))
        for column, unit in enumerate(("ms", "messages")):
            name = f"{'linear' if linear else 'non-linear'}, {unit} per step"
            a, b = first[column], last[column]
            print(f"| {name} | {a:.3g} | {b:.3g} | {b / a:.2f} |")
    figure, axes = plt.subplots(2, 2, figsize=(11, 5), sharex=True, layout="constrained")
    for linear, (top, bottom) in zip((True, False), axes.T, strict=True):
        table, _ = profile(simulate_graph("eight", linear=linear).graph)
        corrected = np.flatnonzero(table[:, 2])
        top.semilogy(table[:, 0], ".", markersize=2)
        top.semilogy(corrected, table[corrected, 0], "r.", label="step with a correction")
        top.set(title=f"Figure of eight, {'linear' if linear else 'non-linear'}", ylabel="ms")
        top.legend(loc="upper left")
        bottom.plot(table[:, 1], linewidth=0.6)
        bottom.set(xlabel="step", ylabel="messages")
    figure.savefig(args.plot, dpi=90)


def covariances(args: argparse.Namespace) -> None:
    print(
        "| graph | method | mean Frobenius error | smallest eigenvalue of the difference "
        "| overconfident | median variance ratio |\n|---|---|--:|--:|--:|--:|"
    )
    shape = (2, len(args.graphs))
    figure, axes = plt.subplots(*shape, figsize=(11, 6), squeeze=False, layout="constrained")
    for path, (top, bottom) in zip(args.graphs, axes.T, strict=True):
        engine = profile(read_graph(path).graph, WILDFIRE)[1].engine
        poses = engine.graph.variables(Variable.POSE).tolist()[1:]
        exact = engine.marginals(poses, "exact")
        for method, colour in METHODS.items():
            found = engine.marginals(poses, method)
            errors = np.linalg.norm(found - exact, axis=(1, 2))
            smallest = np.linalg.eigvalsh(found - exact)[:, 0]
            ratios = np.trace(found, axis1=1, axis2=2) / np.trace(exact, axis1=1, axis2=2)
            print(
                f"| {path.stem} | {method} | {errors.mean():.3g} | {smallest.min():.2g} "
                f"| {(smallest < -1e-8).mean():.0%} | {np.median(ratios):.3g} |"
            )
            top.semilogy(errors, color=colour, linewidth=0.8, label=method)
            bottom.plot(smallest, color=colour, linewidth=0.8)
        top.set(title=path.stem, ylabel="Frobenius error")
        top.legend()
        bottom.set_yscale("symlog", linthresh=1e-3)
        bottom.set(xlabel="pose", ylabel="smallest eigenvalue of\napproximate − exact")
    figure.savefig(args.plot, dpi=90)


def paper(args: argparse.Namespace) -> None:
    print(
        "| graph | solver | s | messages | corrections | chi² | from the optimum, m |\n"
        "|---|---|--:|--:|--:|--:|--:|"
    )
    off = {"wildfire_correction": False, "wildfire_budget": 10**6}
    variants = {"default": {}, "no correction": {"wildfire_correction": False}}
    for threshold in (1e-2, 1e-3):
        name = f"no correction, budget 10⁶, threshold {threshold:g}"
        variants[name] = off | {"wildfire_threshold": threshold}
    for path in args.graphs:
        best = optima(path)[1]

        def score(graph: FactorGraph, best: np.ndarray = best) -> str:
            found = graph.values(graph.variables(Variable.POSE))[:, :2]
            error = rms(se2.transform_points(se2.fit_rigid(found, best), found), best)
            return f"{graph.chi2():.1f} | {error:.3f} |"

        for name, changes in variants.items():
            table, replay = profile(read_graph(path).graph, WILDFIRE.updated(changes))
            milliseconds, messages, corrections = table.sum(axis=0)
            counts = f"{milliseconds / 1000:.2f} | {messages:,.0f} | {corrections:.0f}"
            print(f"| {path.stem} | {name} | {counts} | {score(replay.engine.estimate())}")
        graph = profile(read_graph(path).graph, WILDFIRE.updated(off))[1].engine.estimate()
        start = time.perf_counter()
        relax(Field(graph), 1000)
        name = "1000 Gauss-Seidel sweeps after threshold 0.001"
        print(f"| {path.stem} | {name} | {time.perf_counter() - start:.2f} | | | {score(graph)}")


def main() -> None:
    studies = {study.__name__: study for study in (cost, covariances, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("graphs", type=Path, nargs="*")
    parser.add_argument("--plot", type=Path, default=Path("wildfire.png"))
    args = parser.parse_args()
    studies[args.study](args)


if __name__ == "__main__":
    main()
