"""Follows sightings that are not in the map yet, until they prove to be landmarks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.association import (
    AMBIGUOUS,
    MOTION_TAILS,
    UNMATCHED,
    Matcher,
)
from loopy_sam_ros.frontend.expectation import add_blocks, add_drift
from loopy_sam_ros.frontend.landmarks import Diameter
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

# A track ends when it has gone unseen for both this long and this many keyframes.
PATIENCE_S = 1.0
PATIENCE_KEYFRAMES = 3
# The least share of a new sighting in a track's position, which lets it forget odometry's drift.
LEAST_GAIN = 0.3
MAX_TRACKS = 300
# A track must stay put for this long, which someone walking does not.
LEAST_AGE_S = 0.55
STILL_CHI2 = 12.0


class Sighting(NamedTuple):
    keyframe: int
    stamp: float
    point: list[float]
    whitener: list[float]


@dataclass(slots=True, eq=False)
class Track:
    position: tuple[float, float]  # in the newest keyframe's frame
    covariance: Floats
    sightings: list[Sighting] = field(default_factory=list)
    diameter: Diameter = field(default_factory=Diameter)
    misses: int = 0
    credit: float = 0.0
    walked: tuple[float, float] = (0.0, 0.0)  # how far its position has moved since it began


def _stood_still(track: Track, motion_sigmas: Sequence[float]) -> bool:
    covariance, (x, y) = 2 * track.covariance, track.walked
    add_drift(covariance, np.array([track.position]), motion_sigmas, 1.0, [len(track.sightings)])
    (xx, xy), (_, yy) = covariance.tolist()
    return bool(yy * x * x - 2 * xy * x * y + xx * y * y < STILL_CHI2 * (xx * yy - xy * xy))


class Tracker:
    def __init__(self, config: Config, matcher: Matcher) -> None:
        self._config, self._matcher = config, matcher
        self._tracks: list[Track] = []

    def clear(self) -> None:
        self._tracks = []

    def move(self, stamp: float, motion: se2.Pose) -> None:
        """Carry the tracks into the next keyframe's frame, and end those long unseen."""
        self._tracks = [
            track
            for track in self._tracks[-MAX_TRACKS:]
            if track.misses < PATIENCE_KEYFRAMES or stamp - track.sightings[-1].stamp < PATIENCE_S
        ]
        ahead, left, cos, sin = *motion[:2], math.cos(motion[2]), math.sin(motion[2])
        for track in self._tracks:
            (x, y), (dx, dy) = track.position, track.walked
            x, y = x - ahead, y - left
            track.position = cos * x + sin * y, cos * y - sin * x
            track.walked = cos * dx + sin * dy, cos * dy - sin * dx
            track.misses += 1

    def update(
        self,
        keyframe: int,
        stamp: float,
        sightings: Sightings,
        noise: tuple[Floats, Floats],
        motion_sigmas: Sequence[float],
    ) -> list[Track]:
        """Extend or start a track with each sighting. Returns the tracks that this confirms."""
        whiteners, covariances = noise
        matches = self._match(sightings, covariances, motion_sigmas)
        ripe = []
        for row, match in enumerate(matches):
            if match == AMBIGUOUS:
                continue
            x, y = point = sightings.points[row].tolist()
            if match == UNMATCHED:
                self._tracks.append(Track((x, y), covariances[row]))
            track = self._tracks[match]  # UNMATCHED is -1: the one just made
            track.sightings.append(
                Sighting(keyframe, stamp, point, whiteners[row].ravel().tolist())
            )
            gain, (old_x, old_y) = max(1 / len(track.sightings), LEAST_GAIN), track.position
            track.position = (old_x + gain * (x - old_x), old_y + gain * (y - old_y))
            track.walked = (
                track.walked[0] + gain * (x - old_x),
                track.walked[1] + gain * (y - old_y),
            )
            track.covariance, track.misses = covariances[row], 0
            track.diameter.add(
                float(sightings.diameters[row]), float(sightings.diameter_sigmas[row])
            )
            track.credit += float(sightings.credits[row])
            if self._is_ripe(track):
                ripe.append(track)
        for track in ripe:
            self._tracks.remove(track)
        return [track for track in ripe if _stood_still(track, motion_sigmas)]

    def _is_ripe(self, track: Track) -> bool:
        needed, sightings = self._config.confirm_sightings, track.sightings
        age = sightings[-1].stamp - sightings[0].stamp
        return needed == 1 or (track.credit >= needed and age >= LEAST_AGE_S)

    def _match(
        self, sightings: Sightings, noise: Floats, motion_sigmas: Sequence[float]
    ) -> list[int]:
        if not self._tracks:
            return [UNMATCHED] * len(sightings)
        positions = np.array([track.position for track in self._tracks])
        covariance = np.zeros((positions.size, positions.size))
        add_drift(
            covariance,
            positions,
            motion_sigmas,
            MOTION_TAILS,
            [track.misses for track in self._tracks],
        )
        add_blocks(covariance, np.array([track.covariance for track in self._tracks]))
        diameters = [track.diameter.mean for track in self._tracks]
        matches = self._matcher.match(sightings, noise, positions, covariance, diameters)
        return list(matches.tolist())
