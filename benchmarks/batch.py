"""The batch solvers. Each study prints a Markdown table.

python benchmarks/batch.py costs GRAPH...    each method's final chi² and time
python benchmarks/batch.py peer GRAPH...     against GTSAM's Levenberg-Marquardt
python benchmarks/batch.py robust GRAPH...   with false loop closures planted
python benchmarks/batch.py merge             every sighting starts as its own landmark
python benchmarks/batch.py scale             a survey of 100,000 and of 1,000,000 landmarks
"""

import argparse
import itertools
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from table import heading, row

from loopy_sam_ros.batch import guess, newton
from loopy_sam_ros.batch.parts import Parts, is_spatial, poses_of, positions_of
from loopy_sam_ros.batch.solver import Solver, fill_in
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graphs.graph_file import GraphFile
from loopy_sam_ros.io.graphs.reader import read_graph
from loopy_sam_ros.io.graphs.writers import write_g2o
from loopy_sam_ros.sim.graphs import (
    plant_false_closures,
    simulate_graph,
    simulate_survey,
    with_lone_sightings,
)
from loopy_sam_ros.sim.scoring import match
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky

PEER_TOLERANCE = 1e-5  # GTSAM's default


def load(path: Path) -> GraphFile:
    source = read_graph(path)
    fill_in(source.graph, source.fixed, source.missing)
    return source


def costs(paths: list[Path]) -> None:
    heading("graph", "auto, chi²", "s", "graphslam, chi²", "s")
    for path in paths:
        cells = []
        for method in ("auto", "graphslam"):
            graph, start = load(path).graph, time.perf_counter()
            Solver(graph).solve(method)
            cells += [f"{graph.chi2():.3f}", f"{time.perf_counter() - start:.2f}"]
        row(path.name, *cells)


def solve_with_gtsam(source: GraphFile) -> tuple[float, int]:
    """Leaves its solution in the graph. Times only the optimizer."""
    import gtsam

    graph, spatial = source.graph, is_spatial(source.graph)
    poses, points = poses_of(graph), graph.variables(Variable.POINT)
    with tempfile.TemporaryDirectory() as folder:
        write_g2o(Path(folder, "in.g2o"), GraphFile(graph, np.arange(graph.variable_count)))
        factors, values = gtsam.readG2o(f"{folder}/in.g2o", spatial)
    landmarks = [gtsam.symbol("l", point) for point in points.tolist()]
    sightings = graph.factors(Factor.XY)
    columns = sightings.first.tolist(), sightings.second.tolist(), sightings.measurements
    for pose, point, (x, y), information in zip(*columns, sightings.information, strict=True):
        # The wheel has no x-y factor. This one has the same noise to first order.
        distance = np.hypot(x, y)
        jacobian = np.array([[-y, x / distance], [x, y / distance]])
        noise = gtsam.noiseModel.Gaussian.Information(jacobian.T @ information @ jacobian)
        key, bearing = gtsam.symbol("l", point), gtsam.Rot2(np.arctan2(y, x))
        factors.add(gtsam.BearingRangeFactor2D(pose, key, bearing, distance, noise))
    at = values.atPose3 if spatial else values.atPose2
    prior = gtsam.PriorFactorPose3 if spatial else gtsam.PriorFactorPose2
    factors.add(prior(0, at(0), gtsam.noiseModel.Isotropic.Sigma(6 if spatial else 3, 1e-4)))
    start = time.perf_counter()
    optimizer = gtsam.LevenbergMarquardtOptimizer(factors, values)
    result = optimizer.optimize()
    seconds = time.perf_counter() - start
    if spatial:
        found = [result.atPose3(pose) for pose in poses.tolist()]
        graph.set_values(
            poses, [[*p.translation(), *p.rotation().toQuaternion().coeffs()] for p in found]
        )
    else:
        graph.set_values(poses, gtsam.utilities.extractPose2(result))
        graph.set_values(points, [result.atPoint2(key) for key in landmarks])
    return seconds, optimizer.iterations()


def peer(paths: list[Path]) -> None:
    """Chi² is by g2o's residuals, which differ a little from those that GTSAM minimizes."""
    heading("graph", "start", "GTSAM (s)", "iterations", "chi²", "ours (s)", "iterations", "chi²")
    for path in paths:
        for start in ("the file's", "chordal"):
            sources = load(path), load(path)
            for graph in (source.graph for source in sources):
                graph.hold((parts := Parts(graph, ())).held)
                if start == "chordal":
                    guess.relax_rotations(graph, parts.roots)
                    newton.solve_positions(graph, SupernodalCholesky(graph))
            seconds, iterations = solve_with_gtsam(sources[0])
            began = time.perf_counter()
            trace, _ = newton.refine(sources[1].graph, tolerance=PEER_TOLERANCE, iterations=100)
            ours = f"{time.perf_counter() - began:.2f}", len(trace) - 1, f"{trace[-1]:.1f}"
            row(
                path.name,
                start,
                f"{seconds:.2f}",
                iterations,
                f"{sources[0].graph.chi2():.1f}",
                *ours,
            )


def robust(paths: list[Path]) -> None:
    heading("graph", "false", "found", "true ones lost", "from the clean solution, RMS (m)", "s")
    for path in paths:
        clean = load(path).graph
        Solver(clean).solve()
        for count in (10, 100):
            graph = load(path).graph
            planted = {*map(tuple, plant_false_closures(graph, count).tolist())}
            start = time.perf_counter()
            found = {*map(tuple, Solver(graph).solve(robust=True).outlier_ends.tolist())}
            seconds = f"{time.perf_counter() - start:.1f}"
            gap = np.sqrt(np.square(positions_of(graph) - positions_of(clean)).sum(axis=1).mean())
            row(path.name, count, len(found & planted), len(found - planted), f"{gap:.3f}", seconds)


def merge(_: list[Path]) -> None:
    heading("route", "seed", "sightings", "landmarks found", "precision", "recall", "s")
    for route, seed in itertools.product(("eight", "double-eight"), range(5)):
        truth = simulate_graph(route, 400, seed=seed)
        graph, start = with_lone_sightings(truth.graph), time.perf_counter()
        Solver(graph).solve("graphslam", merge=True)
        seconds = f"{time.perf_counter() - start:.1f}"
        fit = se2.fit_rigid(graph.values(poses_of(graph))[:, :2], truth.poses[:, :2])
        found = se2.transform_points(fit, graph.values(graph.variables(Variable.POINT)))
        hits = len(match(found, truth.landmarks, 1.0)[0])
        shares = (f"{hits / len(each):.3f}" for each in (found, truth.landmarks))
        row(route, seed, len(graph.factors(Factor.XY).first), len(found), *shares, seconds)


def solve_survey(landmarks: int) -> tuple[object, ...]:
    graph = simulate_survey(landmarks).graph
    start = time.perf_counter()
    trace = Solver(graph).solve("graphslam")
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    freedom = 2 * (len(graph.factors(Factor.XY).first) - landmarks)
    sizes = landmarks, len(poses_of(graph)), graph.factor_count
    return (
        *sizes,
        len(trace.seconds),
        f"{graph.chi2() / freedom:.3f}",
        f"{peak / 1e6:.2f}",
        round(seconds, 2),
    )


def scale(_: list[Path]) -> None:
    heading("landmarks", "poses", "factors", "iterations", "chi² / dof", "peak (GB)", "s")
    times = []
    for landmarks in (100_000, 1_000_000):
        with multiprocessing.Pool(1) as pool:  # so that each has its own peak memory
            row(*(cells := pool.apply(solve_survey, (landmarks,))))
        times.append(cells[-1])
    print(f"\nTime ratio: {times[1] / times[0]:.1f}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (costs, peer, robust, merge, scale)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("graphs", type=Path, nargs="*")
    arguments = parser.parse_args()
    studies[arguments.study](arguments.graphs)
