"""A piece of the map as one rigid body, in which the robot's surroundings can be looked up."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.frontend.lidar.tracking.points import lowest, thinned
from loopy_sam_ros.frontend.lidar.tracking.registration import Registration, register, rigid_prior
from loopy_sam_ros.frontend.lidar.tracking.voxels import VoxelMap
from loopy_sam_ros.frontend.lidar.trees.ground import Ground, find_ground
from loopy_sam_ros.geometry import matrices, se2

QUERY_REACH_M, QUERY_CELL_M, MOST_QUERY_POINTS = 25.0, 0.3, 4000
SENSOR = np.array([0.0, 0.0, 1.0])  # roughly, above the base
FIRST_WIDTH_M = 0.8
# Smooth ground fits anywhere, so a pose is judged by the upright things this near the old path,
# and this near anything that was seen then.
COVERED_M, SEEN_M = 18.0, 0.8
LEAST_UPRIGHT, SOUND_SHARE, WRONG_SHARE = 40, 0.6, 0.18
PIXEL_M, PIXELS, TURN_STEP_RAD, MOST_PEAKS = 0.6, 192, 0.04, 3


class Query:
    """The robot's surroundings, in a level frame at the base."""

    def __init__(self, points: Floats, are_upright: Flags, stems: Floats) -> None:
        is_near = np.square(points[:, :2]).sum(axis=1) < QUERY_REACH_M**2
        self.stems = stems[np.argsort(np.hypot(*stems[:, :2].T))]
        self.upright = self._few(points[is_near & are_upright])
        others = self._few(points[is_near & ~are_upright])
        self.points = np.vstack([self.upright, others])
        self._spectra: dict[int, Floats] = {}

    @staticmethod
    def _few(points: Floats) -> Floats:
        points = thinned(np.ascontiguousarray(points), QUERY_CELL_M)
        return points[:: 1 + 2 * len(points) // MOST_QUERY_POINTS]

    def spectrum(self, step: int) -> Floats:
        """Of its picture from above, turned by so many steps."""
        if step not in self._spectra:
            turned = se2.transform_points((0.0, 0.0, step * TURN_STEP_RAD), self.upright[:, :2])
            self._spectra[step] = fft.rfft2(_picture(turned)).conj()
        return self._spectra[step]


def _picture(places: Floats) -> Floats:
    """The origin is in the first pixel, and negative places wrap round."""
    pixels = np.rint(places / PIXEL_M).astype(int)
    picture = np.zeros((PIXELS, PIXELS), np.float32)
    picture[tuple(pixels[(abs(pixels) < PIXELS // 2).all(axis=1)].T)] = 1
    return picture


class Fit(NamedTuple):
    pose: Floats  # of the query
    found: Registration  # about the sensor
    hits: int  # of the upright points that the submap covers
    covered: int

    @property
    def share(self) -> float:
        return self.hits / max(self.covered, LEAST_UPRIGHT)

    @property
    def is_sound(self) -> bool:
        return self.hits >= LEAST_UPRIGHT and self.share >= SOUND_SHARE

    @property
    def is_wrong(self) -> bool:
        return self.covered >= 2 * LEAST_UPRIGHT and self.share < WRONG_SHARE


class Submap:
    """In the map's frame as it was when the submap was made."""

    def __init__(self, points: Floats, path: Floats, reference: Floats) -> None:
        self.reference, self._points, self._path = reference, points, KDTree(path[:, :2])
        self._voxels = VoxelMap()
        self._voxels.insert(points, 0.0)
        self._seen = KDTree(lowest(points, SEEN_M)[:, :2])

    @cached_property
    def _ground(self) -> Ground:
        return find_ground(self._points)

    @cached_property
    def _spectrum(self) -> Floats:
        upright = self._points[self._voxels.are_upright(self._points), :2]
        picture = ndimage.gaussian_filter(
            _picture(upright - self.reference[:2, 3]), 0.8, mode="wrap"
        )
        # A thicket must not draw everything to itself.
        return np.asarray(fft.rfft2(picture - ndimage.uniform_filter(picture, 7, mode="wrap")))

    def fit(self, query: Query, guess: Floats, sigmas: tuple[float, float]) -> Fit:
        points = np.ones((len(query.points), 4))
        points[:, :3], centre = matrices.apply(guess, query.points), matrices.apply(guess, SENSOR)
        found = register(self._voxels, points, centre, rigid_prior(sigmas), FIRST_WIDTH_M)
        correction = matrices.from_twist(found.twists[6:])
        correction[:3, 3] += centre - correction[:3, :3] @ centre
        upright = matrices.apply(correction @ guess, query.upright)
        upright = upright[self._path.query(upright[:, :2])[0] < COVERED_M]
        upright = upright[self._seen.query(upright[:, :2])[0] < SEEN_M]
        return Fit(
            correction @ guess, found, int(self._voxels.are_near(upright).sum()), len(upright)
        )

    def seen_from(self, place: Floats) -> Query:
        """Its points around a place, on its own axes."""
        near = self._points[np.square(self._points - place)[:, :2].sum(axis=1) < QUERY_REACH_M**2]
        return Query(near - place, self._voxels.are_upright(near), np.empty((0, 3)))

    def on_ground(self, query: Query, place: se2.Pose) -> Floats:
        """The level pose there that lays the two grounds on each other."""
        pose = matrices.from_planar(place)
        low = matrices.apply(pose, lowest(query.points, 2.0))
        gaps = self._ground.under(low) - low[:, 2] if len(self._points) else np.empty(0)
        gaps = gaps[np.isfinite(gaps)]
        pose[2, 3] = np.median(gaps) if len(gaps) else self.reference[2, 3]
        return pose

    def search(
        self, query: Query, near: se2.Pose, reach: float, turn: float
    ) -> list[tuple[float, se2.Pose]]:
        """Where the pictures from above agree best within a window: scores and places."""
        offsets = fft.fftfreq(PIXELS, 1 / (PIXELS * PIXEL_M))
        x, y = np.meshgrid(*(offsets + self.reference[:2, 3:]), indexing="ij")
        is_inside, found = np.hypot(x - near[0], y - near[1]) < reach + PIXEL_M, []
        middle, count = (
            round(near[2] / TURN_STEP_RAD),
            math.ceil(min(turn, math.pi) / TURN_STEP_RAD),
        )
        for step in range(middle - count, middle + count + 1):
            scores = fft.irfft2(self._spectrum * query.spectrum(step)) * is_inside
            for _ in range(2):  # in a regular pattern, the rival has the same heading
                row, column = divmod(int(scores.argmax()), PIXELS)
                found.append(
                    (
                        float(scores[row, column]),
                        (x[row, column], y[row, column], step * TURN_STEP_RAD),
                    )
                )
                scores[
                    np.ix_((row + np.arange(-2, 3)) % PIXELS, (column + np.arange(-2, 3)) % PIXELS)
                ] = 0
        return distinct([each for each in found if each[0] > 0])


def are_apart(first: se2.Pose, second: se2.Pose) -> bool:
    x, y, turn = se2.between(first, second)
    return math.hypot(x, y) > 2.5 * PIXEL_M or abs(turn) > 3.5 * TURN_STEP_RAD


def distinct(places: list[tuple[float, se2.Pose]]) -> list[tuple[float, se2.Pose]]:
    """The best few that differ from one another."""
    kept: list[tuple[float, se2.Pose]] = []
    for score, place in sorted(places, reverse=True):
        if len(kept) < MOST_PEAKS and all(are_apart(place, other) for _, other in kept):
            kept.append((score, place))
    return kept
