"""Studies of TORO. Each prints a Markdown table.

python benchmarks/toro.py untangle GRAPH... [--plot FILE]
python benchmarks/toro.py reduction
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.batch.guess import pose_edges
from loopy_sam_ros.batch.newton import refine
from loopy_sam_ros.batch.node_reduction import reduce_graph
from loopy_sam_ros.batch.parts import Parts, is_spatial, poses_of
from loopy_sam_ros.batch.toro import ITERATIONS, solve_toro
from loopy_sam_ros.batch.toro_constraints import Constraints
from loopy_sam_ros.batch.toro_descent import Descent
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph import noise
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graphs.reader import read_graph
from loopy_sam_ros.sim.sensors import integrate

SHOWN = (0, 1, 10, 30, 60, ITERATIONS)
LAP = 2000
SIGMAS = (0.03, 0.03, 0.005)


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: object) -> None:
    print_row(*titles)
    print("|---" * len(titles) + "|")


def draw(axes: plt.Axes, graph: FactorGraph, title: str) -> None:
    positions, edges = graph.values(poses_of(graph)), pose_edges(graph)
    if is_spatial(graph):  # from the side and a little above, along the map's principal axes
        centred = positions[:, :3] - positions[:, :3].mean(axis=0)
        up = centred[-len(centred) // 10 :].mean(axis=0) - centred[: len(centred) // 10].mean(0)
        basis = np.linalg.qr(np.column_stack([up, np.eye(3)]))[0]
        positions = centred @ basis @ [[0, 0.9], [1, 0], [0, 0.44]]
    ends = np.searchsorted(poses_of(graph), [edges.first, edges.second])
    lines = np.full((ends.shape[1], 3, 2), np.nan)
    lines[:, :2] = positions[ends.T, :2]
    axes.plot(*lines.reshape(-1, 2).T, linewidth=0.25)
    axes.set(title=f"{title}: chi² {graph.chi2():.3g}", aspect="equal")
    axes.axis("off")


def untangle(paths: list[Path], plot: Path | None) -> None:
    figure, rows = plt.subplots(
        len(paths), 4, figsize=(14, 3.4 * len(paths)), squeeze=False, layout="constrained"
    )
    print_header("graph", *(f"chi² at {i}" for i in SHOWN), "seconds", "then Gauss-Newton")
    for path, (before, after, refined, curve) in zip(paths, rows, strict=True):
        source = read_graph(path)
        graph, parts = source.graph, Parts(source.graph, source.fixed)
        draw(before, graph, "initial guess")
        start = time.process_time()
        costs = solve_toro(graph, parts.roots)
        seconds = time.process_time() - start
        draw(after, graph, "TORO")
        graph.hold(parts.held)
        final = refine(graph)[0][-1]
        draw(refined, graph, "then Gauss-Newton")
        print_row(path.name, *(f"{costs[i]:.4g}" for i in SHOWN), f"{seconds:.2f}", f"{final:.7g}")
        curve.semilogy(costs, label="TORO")
        curve.axhline(final, color="gray", linestyle="--", label="then Gauss-Newton")
        curve.set(title=path.name, xlabel="iteration", ylabel="chi²")
        curve.legend()
    if plot:
        figure.savefig(plot, dpi=80)


def drive(laps: int) -> tuple[FactorGraph, np.ndarray]:
    """A route that crosses itself, in steps of about 1 m, and its true poses. No lap steps on
    quite the same spots. Each pose is matched to the nearest from the first lap, if one is close.
    """
    rng = np.random.default_rng(0)
    turn = np.linspace(0, 2 * np.pi, 20 * LAP)
    curve = np.sin(3 * turn) + 1j * np.sin(4 * turn)
    along = np.append(0, np.cumsum(abs(np.diff(curve))))
    travel = (np.cumsum(rng.uniform(0.8, 1.2, laps * LAP)) / LAP % 1) * along[-1]
    points = np.interp(travel, along, curve) * LAP / along[-1]
    truth = np.column_stack([points.real, points.imag, np.angle(np.gradient(points))])
    distance, nearest = KDTree(truth[:LAP, :2]).query(truth[:, :2], k=2)
    poses = np.arange(len(truth))
    column = (poses < LAP).astype(int)  # on the first lap, the nearest is the pose itself
    distance, nearest = distance[poses, column], nearest[poses, column]
    matched = (distance < 1) & (nearest < poses - 10)
    first, second = np.append(poses[:-1], nearest[matched]), np.append(poses[1:], poses[matched])
    seen = se2.between_all(truth[first], truth[second]) + rng.normal(0, SIGMAS, (len(first), 3))
    graph = FactorGraph()
    graph.add_variables(Variable.POSE, integrate(truth[0], seen[: len(truth) - 1]))
    whiteners = np.broadcast_to(noise.from_sigmas(SIGMAS), (len(first), 3, 3))
    graph.add_factors(Factor.BETWEEN, first, second, seen, whiteners)
    return graph, truth


def error(graph: FactorGraph, truth: np.ndarray) -> float:
    """The RMS distance from the truth, after a rigid alignment."""
    found, true = graph.values(poses_of(graph))[:, :2], truth[:, :2]
    gaps = se2.transform_points(se2.fit_rigid(found, true), found) - true
    return float(np.sqrt((gaps**2).sum(axis=1).mean()))


def descent_cost(graph: FactorGraph, reduce_nodes: bool) -> tuple[int, int, float]:
    """The nodes and constraints that the descent works on, and its milliseconds an iteration."""
    poses, held = poses_of(graph), np.array([0])
    constraints = Constraints.from_factors(pose_edges(graph), poses)
    if reduce_nodes:
        reduced = reduce_graph(constraints, len(poses), held)
        poses, constraints = poses[reduced.nodes], reduced.constraints
    descent, start = Descent(graph.values(poses), constraints, held), time.process_time()
    for progress in np.linspace(0, 1, 20):
        descent.step(progress)
    return len(poses), len(constraints), 1000 * (time.process_time() - start) / 20


def reduction() -> None:
    titles = "nodes", "constraints", "descent, ms/iteration", "whole solve, s", "chi²", "error, m"
    print_header("laps", "method", *titles)
    for laps in (1, 10):
        for method, reduce_nodes in (("TORO", False), ("TORO, reduced", True)):
            graph, truth = drive(laps)
            nodes, constraints, milliseconds = descent_cost(graph, reduce_nodes)
            start = time.process_time()
            cost = solve_toro(graph, [0], reduce_nodes=reduce_nodes)[-1]
            times = f"{milliseconds:.2f}", f"{time.process_time() - start:.2f}"
            result = f"{cost:.6g}", f"{error(graph, truth):.3f}"
            print_row(laps, method, nodes, constraints, *times, *result)
        graph.hold([0])
        cost = refine(graph)[0][-1]
        print_row(laps, "optimum", *[""] * 4, f"{cost:.6g}", f"{error(graph, truth):.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["untangle", "reduction"])
    parser.add_argument("graphs", nargs="*", type=Path)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    if arguments.study == "reduction":
        reduction()
    elif arguments.graphs:
        untangle(arguments.graphs, arguments.plot)
    else:
        parser.error("give at least one graph file")


if __name__ == "__main__":
    main()
