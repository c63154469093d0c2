"""Checks that overlaps agree: round any ring of them, the maps must close within their drift."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.batch.marginals import Marginals
from loopy_sam_ros.fleet.merging.links import Link
from loopy_sam_ros.fleet.merging.survey import Survey, matrix_of
from loopy_sam_ros.geometry import matrices, se2

# Real drift outgrows its covariance. A wrong overlap is off by a row of trees or more.
WIDENING, LINK_SIGMAS, GATE = 5.0, np.array([0.3, 0.3, 0.015]), 21.0
FREE_SIGMAS = np.array([1e3, 1e3, 3.0])  # of a whole map


def _ends(link: Link) -> tuple[tuple[int, Floats], tuple[int, Floats]]:
    return (link.first, matrices.apply(link.first_from_second, link.place)), (
        link.second,
        link.place,
    )


def _bending(survey: Survey, frame: Floats, places: Floats) -> Floats:
    """The joint covariance of a shift and a turn at each of these places, in the joint frame."""
    rows = survey.path.nearest(places[:, 0] + 1j * places[:, 1])[1]
    turn, levers = se2.turn_of_pose(matrices.planar(frame)[2]), []
    for place, pose in zip(places, survey.poses[rows], strict=True):
        lever = turn @ se2.lever_jacobian(*(place - pose[:3])[:2])
        if survey.is_spatial:  # its turns are on its own axes
            lever = lever @ block_diag(np.eye(2, 3), matrix_of(pose)[2, :3])
        levers.append(lever)
    joint = Marginals(survey.mapper.engine.graph, []).joint(survey.keyframes[rows].tolist())
    moved = matrices.apply(frame, places)[:, :2]
    free = np.vstack([se2.lever_jacobian(*each) for each in moved - moved[0]]) * FREE_SIGMAS
    carried = block_diag(*levers)
    return np.asarray(WIDENING**2 * carried @ joint @ carried.T + free @ free.T)


def contradicted(surveys: list[Survey], frames: dict[int, Floats], links: list[Link]) -> list[Link]:
    """Those that do not fit the ones before them. The first have given the maps these frames."""
    if len(links) < len(frames):
        return []
    ends = [end for link in links for end in _ends(link)]
    covariance = np.zeros((3 * len(ends), 3 * len(ends)))
    for number, frame in frames.items():
        own = np.array([rank for rank, (owner, _) in enumerate(ends) if owner == number])
        columns = (3 * own[:, None] + np.arange(3)).ravel()
        places = np.array([ends[rank][1] for rank in own])
        covariance[np.ix_(columns, columns)] = _bending(surveys[number], frame, places)
    moves, refused = np.zeros(len(covariance)), []
    for rank, link in enumerate(links):
        by_first, by_second = frames[link.first] @ link.first_from_second, frames[link.second]
        gap = (matrices.apply(by_first, link.place) - matrices.apply(by_second, link.place))[:2]
        turn = se2.wrap(matrices.planar(by_first)[2] - matrices.planar(by_second)[2])
        first, second = slice(6 * rank, 6 * rank + 3), slice(6 * rank + 3, 6 * rank + 6)
        error = np.append(gap, turn) + moves[first] - moves[second]
        cross = covariance[:, first] - covariance[:, second]
        weight = np.linalg.inv(cross[first] - cross[second] + np.diag(LINK_SIGMAS**2))
        if error @ weight @ error > GATE:
            refused.append(link)
        else:
            moves -= cross @ weight @ error
            covariance -= cross @ weight @ cross.T
    return refused
