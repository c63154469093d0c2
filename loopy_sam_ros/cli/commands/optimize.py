"""`loopy-sam optimize INPUT --out DIR`."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.batch.marginals import Marginals
from loopy_sam_ros.batch.parts import poses_of, positions_of
from loopy_sam_ros.batch.solver import METHODS, Solver, Trace, fill_in, has_only_lone_sightings
from loopy_sam_ros.cli import options
from loopy_sam_ros.cli.interruption import Interruption
from loopy_sam_ros.cli.progress import iteration_counter, note
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.bounded.global_solve import Effort
from loopy_sam_ros.engines.exact.graph_replay import solve_by_replay
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.estimates import Landmarks
from loopy_sam_ros.graph.kinds import Variable
from loopy_sam_ros.io import recordings
from loopy_sam_ros.io.graphs.graph_file import GraphFile
from loopy_sam_ros.io.reports.files import write_results
from loopy_sam_ros.io.reports.results import BatchStory, Results

if TYPE_CHECKING:
    from loopy_sam_ros.cli.passes import Pass


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_arguments(parser)
    parser.add_argument(
        "--method", choices=METHODS, default="auto", help="the solver (default auto)"
    )
    for flag, meaning in (
        ("--robust", "find and remove false loop closures and sightings"),
        ("--merge-landmarks", "merge landmarks that prove to be the same"),
        ("--reduce-nodes", "with toro, tie each revisit to the earlier pose"),
        ("--keep-start", "try no initial guess but the file's own"),
        ("--write-toro", "write graph.toro as well as graph.g2o"),
    ):
        parser.add_argument(flag, action="store_true", help=meaning)


def _statistics(trace: Trace) -> dict[str, int]:
    return {
        "iterations": len(trace.seconds),
        "parts": trace.parts,
        "outliers": len(trace.outlier_ends),
        "landmarks_merged": trace.merged,
    }


def _landmarks(source: GraphFile, held: list[int]) -> Landmarks:
    graph = source.graph
    second: Ints = graph.ends()[:, 1]
    sightings = np.bincount(second[second >= 0], minlength=graph.variable_count)
    points = graph.variables(Variable.POINT)
    points = points[sightings[points] > 0]
    covariances = (
        Marginals(graph, held).each(points.tolist()) if len(points) else np.empty((0, 2, 2))
    )
    values, diameters = graph.values(points), np.full(len(points), np.nan)
    return Landmarks(source.ids[points], points, values, covariances, sightings[points], diameters)


def _optimize_graph(args: argparse.Namespace) -> Results:
    source = options.open_graph(args.input, args.out, args.convention)
    graph, merge = source.graph, args.merge_landmarks
    for text in source.notes:
        note(text)
    if args.write_toro and len(graph.variables(Variable.POINT)):
        raise InputError(f"{args.input}: TORO's format has no landmarks; leave out --write-toro")
    if args.method == "graphslam" and not merge and (merge := has_only_lone_sightings(graph)):
        note("every sighting is of a landmark of its own; merging those that prove to be the same")
    start = perf_counter()
    fill_in(graph, source.fixed, source.missing)
    before = positions_of(graph)
    with iteration_counter(args.input.name) as advance:
        solver = Solver(graph, source.fixed, advance, solve_by_replay)
        trace = solver.solve(
            args.method,
            robust=args.robust,
            merge=merge,
            reduce_nodes=args.reduce_nodes,
            keep_start=args.keep_start,
        )
    seconds, poses = perf_counter() - start, poses_of(graph)
    if trace.parts > 1:
        note(f"the graph has {trace.parts} unconnected parts; each stays at its first pose")
    return Results(
        title=args.input.name,
        engine=args.method,
        stamps=source.ids[poses].tolist(),
        smoothed=graph.values(poses),
        online=None,
        odometry=before[poses],
        step_seconds=np.array(trace.seconds),
        engine_seconds=seconds,
        landmarks=_landmarks(source, solver.held),
        solution=source,
        statistics=_statistics(trace),
        batch=BatchStory(before, trace.costs, trace.converged, trace.outlier_ends),
    )


def _optimize_pass(done: Pass, args: argparse.Namespace) -> Results:
    """Association needs an estimate as it goes, so the incremental solution is the start."""
    slam, recorder = done.slam, done.recorder
    if slam.lidar and args.method != "auto":
        raise InputError("--method is for planar recordings and graph files; leave it out")
    graph, start = slam.active.engine.estimate(), perf_counter()
    before = positions_of(graph)
    with iteration_counter(args.input.name) as advance:
        trace = Solver(graph, (), advance).solve(args.method, keep_start=True)
    seconds = perf_counter() - start
    if slam.lidar:
        slam.lidar.restart(from_graph=True)
    else:
        slam.mapper.restart(Effort.NONE)
    results = recorder.results(slam)
    return replace(
        results,
        engine=args.method,
        online=None,
        step_seconds=np.array(trace.seconds),
        engine_seconds=results.engine_seconds + seconds,
        statistics={**results.statistics, **_statistics(trace)},
        batch=BatchStory(before, trace.costs, trace.converged, trace.outlier_ends),
    )


def _optimize_recording(config: Config, args: argparse.Namespace) -> None:
    from loopy_sam_ros.cli.passes import map_passes

    for flag in ("robust", "merge_landmarks", "reduce_nodes", "write_toro"):
        if getattr(args, flag):
            raise InputError(f"--{flag.replace('_', '-')} is for graph files; leave it out")
    if config.mode == "localization":
        raise InputError("localization changes no map; use `loopy-sam run`, or --set mode=mapping")
    with Interruption() as stop:
        for done in map_passes(args, config, stop, keep_saving=False):
            summary = done.write(_optimize_pass(done, args), report=args.report)
            _print_summary(summary, args, done.directory)


def _print_summary(summary: dict[str, Any], args: argparse.Namespace, directory: Path) -> None:
    print(
        f"{summary['steps']} poses, {summary['landmarks']} landmarks, chi2 {summary['chi2']:.3f}, "
        f"{summary['iterations']} iterations of {args.method} in {summary['engine_seconds']:.2f} s"
    )
    if summary["outliers"]:
        print(f"Removed {summary['outliers']} measurements that did not fit (outliers.csv)")
    if not summary["converged"] and args.method != "toro":
        note("the cost was still falling at the last iteration; run it again on graph.g2o")
    print(f"Results are in {directory}")


def main(args: argparse.Namespace) -> int:
    if args.reduce_nodes and args.method != "toro":
        raise InputError("--reduce-nodes is for --method toro; add that, or leave it out")
    config = options.prepare(args)
    if recordings.is_recording(args.input):
        _optimize_recording(config, args)
    else:
        results = _optimize_graph(args)
        summary = write_results(results, args.out, report=args.report, toro=args.write_toro)
        _print_summary(summary, args, args.out)
    return 0
