"""Second thoughts: sightings that do not fit after all, and landmarks that have left."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.keyframes import Anchor
from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark, LandmarkMap
from loopy_sam_ros.frontend.landmarks.laser.free_space import FreeSpace
from loopy_sam_ros.frontend.moment import Mount
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Factor

# When more than this share of the sightings misfit, the estimate is at fault and they are not.
MOST_MISFIT_SHARE = 0.3
# A landmark must span this many beams to be missed.
LEAST_BEAMS = 1.5
# Near the farthest that the sensor has seen a trunk, it may well miss one.
SURE_REACH_SHARE = 0.85
# Trees do not leave in droves. If so many with so many sightings are missing, the laser is blind.
DROVE, WELL_KNOWN = 3, 30
# It goes after this many empty checks in a row, and one more for so many of its sightings.
LEAST_ABSENCES, MOST_ABSENCES = 6, 24
SIGHTINGS_PER_ABSENCE = 12
# It has arrived if this many earlier scans should have hit it with this many beams, and did not.
ARRIVAL_CHECKS, ARRIVAL_BEAMS = 2, 2.5

View = tuple[Anchor, Mount, FreeSpace]  # a look and its scan


def _pose_at(engine: BoundedEngine, anchor: Anchor) -> se2.Pose:
    return se2.compose(se2.as_pose(engine.value(anchor.keyframe)), anchor.offset)


def misfits(
    engine: BoundedEngine, landmarks: LandmarkMap, start: int, end: int, limit: float
) -> dict[int, list[int]]:
    """By landmark variable: this span's factors whose chi² for each sighting is over the limit."""
    table = engine.graph.factors(Factor.XY, start)
    rows = table.indices < end
    for ends in (table.first, table.second):
        engine.values(list(set(ends[rows].tolist())))  # brings the graph's values up to date
    factors = table.indices[rows]
    bad = np.flatnonzero(
        engine.graph.squared_residuals(factors) > limit * landmarks.sighting_counts(factors)
    )
    found: dict[int, list[int]] = {}
    if len(bad) <= MOST_MISFIT_SHARE * rows.sum():
        for variable, factor in zip(table.second[bad], table.indices[bad], strict=True):
            found.setdefault(int(variable), []).append(int(factor))
    return found


def departed(
    engine: BoundedEngine,
    landmarks: LandmarkMap,
    view: View,
    reach: float,
    matched: list[Landmark],
    recent: int,
) -> list[Landmark]:
    """Count the absences in one scan, out to a range. Returns the landmarks that have too many.

    The odometry alone is good enough since the keyframe `recent`.
    """
    (keyframe, _), mount, free = view
    # Only a robot that has just seen a landmark, or trees as old, knows where to look for it.
    ages = sorted(landmark.first_seen for landmark in matched)
    known_since = min(ages[1], recent) if len(ages) > 1 else recent
    pose = engine.pose
    nearby, gone = landmarks.near(pose[0], pose[1], reach), []
    missing = free.missing(landmarks, nearby, pose, mount, LEAST_BEAMS, SURE_REACH_SHARE * reach)
    if sum(each.sighting_count >= WELL_KNOWN for each in missing) >= DROVE:
        return []
    for landmark in missing:
        if landmark.label >= 0 or not known_since <= landmark.last_seen < keyframe:
            continue
        landmark.absences += 1
        needed = LEAST_ABSENCES + landmark.sighting_count // SIGHTINGS_PER_ABSENCE
        if landmark.absences >= min(needed, MOST_ABSENCES):
            gone.append(landmark)
    return gone


def arrivals(
    engine: BoundedEngine,
    landmarks: LandmarkMap,
    newcomers: list[Landmark],
    past: Iterable[View],
    reach: float,
) -> list[Landmark]:
    """Those whose place earlier scans found empty: trees do not walk up and stop."""
    engine.values([each.variable for each in newcomers])  # brings the graph's values up to date
    counts = dict.fromkeys(newcomers, 0)
    for anchor, mount, free in past:
        pose = _pose_at(engine, anchor)
        for landmark in free.missing(
            landmarks, newcomers, pose, mount, ARRIVAL_BEAMS, SURE_REACH_SHARE * reach
        ):
            counts[landmark] += anchor.keyframe < landmark.first_seen
    return [landmark for landmark, count in counts.items() if count >= ARRIVAL_CHECKS]
