"""Running SlamCore on readings in memory, and scoring the result against the truth."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.estimates import Step
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Reading
from loopy_sam_ros.sim.drive import START_STAMP, Drive
from loopy_sam_ros.sim.world import World
from loopy_sam_ros.slam import SlamCore

CHI2_95 = -2 * math.log(0.05)  # for two dimensions
GHOST_RADIUS = 0.5

Lever = tuple[float, float]


@dataclass(frozen=True)
class Score:
    """Errors after `fit`, the rigid fit of the path onto the truth."""

    fit: se2.Pose
    rmse: float
    precision: float = math.nan
    recall: float = math.nan


@dataclass(frozen=True)
class Verdict:
    """A simulated drive's score, and whether each 95% ellipse holds the truth, unaligned."""

    score: Score
    ghosts: int  # landmarks that walkers left
    poses_inside: Flags  # each step's position as it was published
    landmarks_inside: Flags  # each final landmark that is a trunk


def match(found: Floats, real: Floats, radius: float) -> tuple[Ints, Ints]:
    """Rows of the two that pair up, one to one, within the radius."""
    distances = np.minimum(np.linalg.norm(found[:, None] - real, axis=2), radius)
    rows, columns = linear_sum_assignment(distances)
    near = distances[rows, columns] < radius
    return rows[near], columns[near]


def inside_95(errors: Floats, covariances: Floats) -> Flags:
    variances, axes = np.linalg.eigh(covariances)
    along_axes = np.einsum("nij,ni->nj", axes, errors)
    return np.asarray((along_axes**2 / variances.clip(1e-30)).sum(axis=1) <= CHI2_95)


def count_ghosts(found: Floats, world: World) -> int:
    """The landmarks that lie on a walker's track, nearer to it than to any trunk."""
    if not world.walkers:
        return 0
    tracks = np.vstack([w.at(np.arange(w.times[0], w.times[-1], 0.05)) for w in world.walkers])
    to_track, to_trunk = (KDTree(points).query(found)[0] for points in (tracks, world.trunks))
    return int((to_track < np.minimum(to_trunk, GHOST_RADIUS)).sum())


@dataclass
class Run:
    slam: SlamCore
    steps: list[Step]

    @property
    def stamps(self) -> Floats:
        return np.array([step.stamp for step in self.steps])

    @property
    def poses(self) -> Floats:
        """The smoothed pose of each step."""
        offsets = np.array([(step.spatial or step).keyframe_from_base for step in self.steps])
        keyframes = np.array([step.keyframe for step in self.steps])
        return self.slam.placed(keyframes, self.slam.active.keyframes.smooth(keyframes, offsets))

    def covers(self, stamps: Floats) -> Flags:
        return (stamps >= self.steps[0].stamp) & (stamps <= self.steps[-1].stamp)

    def points_at(self, stamps: Floats, lever: Lever = (0.0, 0.0)) -> Floats:
        points, own = se2.compose_all(self.poses, np.array([*lever, 0.0])), self.stamps
        return np.column_stack([np.interp(stamps, own, points[:, i]) for i in (0, 1)])

    def errors(self, stamps: Floats, truth: Floats, lever: Lever = (0.0, 0.0)) -> Floats:
        """Distances from the truth with no alignment, at those of its stamps that the run spans."""
        inside = self.covers(stamps)
        return np.asarray(np.hypot(*(self.points_at(stamps[inside], lever) - truth[inside, :2]).T))

    def score(
        self,
        stamps: Floats,
        truth: Floats,
        trunks: Floats | None = None,
        lever: Lever = (0.0, 0.0),
        radius: float = 0.3,
    ) -> Score:
        inside = self.covers(stamps)
        points, truth = self.points_at(stamps[inside], lever), truth[inside, :2]
        fit = se2.fit_rigid(points, truth)
        rmse = math.sqrt(np.square(se2.transform_points(fit, points) - truth).sum(axis=1).mean())
        if trunks is None:
            return Score(fit, rmse)
        found = se2.transform_points(fit, self.slam.landmarks().positions)
        hits = len(match(found, trunks, radius)[0])
        return Score(fit, rmse, hits / max(len(found), 1), hits / len(trunks))

    def judge(self, drive: Drive, radius: float = 0.3) -> Verdict:
        """Until GPS has found north, the map's frame is the world's."""
        trunks, landmarks = drive.world.trunks, self.slam.landmarks()
        score = self.score(*drive.truth(), trunks, radius=radius)
        aligned = se2.transform_points(score.fit, landmarks.positions)
        found, real = match(aligned, trunks, radius)
        online = np.array([step.pose for step in self.steps])
        truth, map_from_world = drive.route.at(self.stamps - START_STAMP), se2.IDENTITY
        if drive.gps and (datum := self.slam.mapper.datum):
            map_from_world = (*datum.to_local(*drive.gps.origin), drive.gps.heading)
            is_turned = [step.datum is not None for step in self.steps]
            truth[is_turned] = se2.compose_all(np.array(map_from_world), truth[is_turned])
        errors, trunks = (online - truth)[:, :2], se2.transform_points(map_from_world, trunks)
        return Verdict(
            score,
            count_ghosts(aligned, drive.world),
            inside_95(errors, np.array([step.covariance[:2, :2] for step in self.steps])),
            inside_95(landmarks.positions[found] - trunks[real], landmarks.covariances[found]),
        )


def run(readings: Iterable[Reading], config: Config | None = None) -> Run:
    slam = SlamCore(config)
    steps = [step for reading in readings for step in slam.add(reading)] + slam.finish()
    for at in reversed(range(len(steps))):
        if (revised := steps[at].revised) is not None:
            return Run(slam, revised + steps[at:])
    return Run(slam, steps)
