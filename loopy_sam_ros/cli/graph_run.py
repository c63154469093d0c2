"""`run` on a graph file: feeds it to the engine one pose at a time."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.exact.graph_replay import GraphReplay
from loopy_sam_ros.estimates import Landmarks
from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graphs.graph_file import GraphFile
from loopy_sam_ros.io.reports.results import Results


def _algebra(poses: Floats) -> tuple[Any, Floats]:
    """The module for such poses, and their identity."""
    if poses.shape[1] == 3:
        return se2, np.array(se2.IDENTITY)
    from loopy_sam_ros.geometry import se3  # it brings scipy

    return se3, np.array(se3.IDENTITY)


def _dead_reckoning(graph: FactorGraph, poses: Ints, estimate: Floats) -> Floats:
    """Chain the edges between consecutive poses; where there is none, follow the estimate."""
    (algebra, identity), is_planar = _algebra(estimate), estimate.shape[1] == 3
    if len(poses) < 2:
        return estimate
    edges = graph.factors(Factor.BETWEEN if is_planar else Factor.BETWEEN_3D)
    first, second = np.searchsorted(poses, edges.first), np.searchsorted(poses, edges.second)
    motions = algebra.between_all(estimate[:-1], estimate[1:])
    forward, backward = second == first + 1, first == second + 1
    if backward.any():
        motions[second[backward]] = algebra.between_all(edges.measurements[backward], identity)
    motions[first[forward]] = edges.measurements[forward]
    rows = [estimate[0].tolist(), *motions.tolist()]
    if is_planar:
        return np.array(list(itertools.accumulate(rows, se2.compose)))
    chain = itertools.accumulate(map(rigid.from_numbers, rows), rigid.compose)
    return np.array([rigid.numbers_of(pose) for pose in chain])


def _sightings(graph: FactorGraph) -> Ints:
    """A row of poses, and a row of the landmarks that they see."""
    tables = (graph.factors(kind) for kind in (Factor.XY, Factor.RANGE_BEARING))
    return np.hstack([np.stack([table.first, table.second]) for table in tables])


def _landmarks(source: GraphFile, replay: GraphReplay) -> Landmarks:
    graph = source.graph
    points = graph.variables(Variable.POINT)
    sightings = np.bincount(_sightings(graph)[1], minlength=graph.variable_count)
    points = points[sightings[points] > 0]
    return Landmarks(
        ids=source.ids[points],
        variables=points,
        positions=graph.values(points),
        covariances=replay.covariances(points) if len(points) else np.empty((0, 2, 2)),
        sightings=sightings[points],
        diameters=np.full(len(points), np.nan),
    )


def _part_of_variables(graph: FactorGraph, parts: list[list[int]]) -> Ints:
    """-1 for a landmark that no pose sees."""
    part_of = np.full(graph.variable_count, -1)
    for number, poses in enumerate(parts):
        part_of[poses] = number
    observers, points = _sightings(graph)
    part_of[points] = part_of[observers]
    return part_of


def _held_poses(source: GraphFile, poses: Ints, part_of: Ints) -> dict[int, tuple[float, ...]]:
    """The first fixed pose of each part, with its value. Notes what else is or is not held."""
    fixed = [
        pose
        for pose, is_pose in zip(source.fixed, np.isin(source.fixed, poses), strict=True)
        if is_pose
    ]
    by_part = {part_of[pose]: pose for pose in reversed(fixed)}
    if count := int(part_of.max()):
        source.notes.append(
            f"the graph has {count + 1} parts that no edge joins; each is held at one of its "
            "poses, so their places relative to each other are only those in the file"
        )
    if free := len(source.fixed) - len(by_part):
        source.notes.append(
            f"`run` holds only one pose of a connected graph, and solves for {free} of the "
            "vertices that FIX names; `loopy-sam optimize` holds them all"
        )
    return {pose: source.graph.value(pose) for pose in by_part.values()}


def _move(
    graph: FactorGraph, poses: Ints, online: Floats, landmarks: Landmarks, moves: Floats
) -> None:
    """Move each variable rigidly by its row of `moves`."""
    algebra, points = _algebra(online)[0], landmarks.variables
    online[:] = algebra.compose_all(moves[poses], online)
    graph.set_values(poses, algebra.compose_all(moves[poses], graph.values(poses)))
    if not len(points):
        return
    as_poses = np.column_stack([landmarks.positions, np.zeros(len(points))])
    landmarks.positions = se2.compose_all(moves[points], as_poses)[:, :2]
    graph.set_values(points, landmarks.positions)
    cos, sin = np.cos(moves[points, 2]), np.sin(moves[points, 2])
    turns = np.stack([cos, -sin, sin, cos], axis=-1).reshape(-1, 2, 2)
    landmarks.covariances = turns @ landmarks.covariances @ turns.swapaxes(1, 2)


def replay_graph(
    path: Path, source: GraphFile, config: Config, advance: Callable[[float], None]
) -> Results:
    graph = source.graph
    replay = GraphReplay(graph, config)
    poses = graph.variables(replay.kind)
    part_of = _part_of_variables(graph, replay.parts)
    held = _held_poses(source, poses, part_of)
    arrivals, seconds = [], []
    for estimate, elapsed in replay.steps():
        arrivals.append(estimate)
        seconds.append(elapsed)
        advance(len(arrivals) / len(poses))
    replay.finish()
    online, landmarks = np.array(arrivals)[np.argsort(replay.order)], _landmarks(source, replay)
    if held:  # the replay holds each part's first pose, and FIX may name another
        algebra, identity = _algebra(online)
        moves = np.tile(identity, (len(replay.parts), 1))
        for pose, value in held.items():
            back = algebra.between_all(np.array(graph.value(pose)), identity)
            moves[part_of[pose]] = algebra.compose_all(np.array(value), back)
        _move(graph, poses, online, landmarks, moves[part_of])
    smoothed = graph.values(poses)
    return Results(
        title=path.name,
        engine=config.engine,
        stamps=source.ids[poses].tolist(),
        smoothed=smoothed,
        online=online,
        odometry=_dead_reckoning(graph, poses, smoothed),
        step_seconds=np.array(seconds),
        engine_seconds=sum(seconds),
        landmarks=landmarks,
        solution=source,
        statistics=replay.engine.statistics(),
    )
