"""`run` on a graph file: feeds it to the engine one pose at a time."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.replay import GraphReplay
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graph_file import GraphFile
from loopy_sam_ros.io.outcome import Outcome
from loopy_sam_ros.results import Landmarks


def _dead_reckoning(graph: FactorGraph, estimate: Floats) -> Floats:
    """Chain the edges between consecutive poses; where there is none, follow the estimate."""
    poses, edges = graph.variables(Variable.POSE), graph.factors(Factor.BETWEEN)
    first, second = np.searchsorted(poses, edges.first), np.searchsorted(poses, edges.second)
    motions = se2.between_all(estimate[:-1], estimate[1:])
    forward, backward = second == first + 1, first == second + 1
    motions[second[backward]] = se2.between_all(edges.measurements[backward], np.zeros(3))
    motions[first[forward]] = edges.measurements[forward]
    chain = itertools.accumulate(motions.tolist(), se2.compose, initial=estimate[0].tolist())
    return np.array(list(chain))


def _landmarks(source: GraphFile, replay: GraphReplay) -> Landmarks:
    graph = source.graph
    points = graph.variables(Variable.POINT)
    sightings = np.bincount(graph.factors(Factor.XY).second, minlength=graph.variable_count)
    points = points[sightings[points] > 0]
    return Landmarks(
        ids=source.ids[points],
        variables=points,
        positions=graph.values(points),
        covariances=replay.covariances(points) if len(points) else np.empty((0, 2, 2)),
        sightings=sightings[points],
        diameters=np.full(len(points), np.nan),
    )


def _move(outcome: Outcome, new_from_old: se2.Pose) -> None:
    """Express all of an outcome in another frame."""
    graph, landmarks = outcome.solution.graph, outcome.landmarks
    for path in (outcome.smoothed, outcome.online, outcome.odometry):
        path[:] = se2.compose_all(np.array(new_from_old), path)
    turn = se2.rotation(new_from_old[2])
    landmarks.positions = se2.transform_points(new_from_old, landmarks.positions)
    landmarks.covariances = turn @ landmarks.covariances @ turn.T
    graph.set_values(graph.variables(Variable.POSE), outcome.smoothed)
    graph.set_values(landmarks.variables, landmarks.positions)


def replay_graph(
    path: Path, source: GraphFile, config: Config, advance: Callable[[float], None]
) -> Outcome:
    graph = source.graph
    poses = graph.variables(Variable.POSE)
    anchor = np.array([next((v for v in source.fixed if v in poses), poses[0])])
    held = graph.values(anchor)[0].tolist()
    online, seconds = [], []
    try:
        replay = GraphReplay(graph, config)
        for pose, elapsed in replay.steps():
            online.append(pose)
            seconds.append(elapsed)
            advance(len(online) / len(poses))
        replay.finish()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    smoothed = graph.values(poses)
    outcome = Outcome(
        title=path.name,
        engine=config.engine,
        stamps=source.ids[poses].tolist(),
        smoothed=smoothed,
        online=np.array(online)[np.argsort(replay.order)],
        odometry=_dead_reckoning(graph, smoothed),
        step_seconds=np.array(seconds),
        engine_seconds=sum(seconds),
        landmarks=_landmarks(source, replay),
        solution=source,
        statistics=replay.engine.statistics(),
    )
    if anchor[0] != poses[0]:  # the replay holds the first pose, and FIX names another
        _move(outcome, se2.compose(held, se2.inverse(graph.values(anchor)[0].tolist())))
    return outcome
