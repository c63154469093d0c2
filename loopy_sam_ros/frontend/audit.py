"""Second thoughts: sightings that do not fit after all, and landmarks that have left."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.engines.protocol import Engine
from loopy_sam_ros.frontend.intake import Moment
from loopy_sam_ros.frontend.landmarks import Landmark, LandmarkMap
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Factor
from loopy_sam_ros.readings import Scan

# When more than this share of the sightings misfit, the estimate is at fault and they are not.
MOST_MISFIT_SHARE = 0.3
# A place is empty when all beams within this margin of it pass on by PASS_M or more.
MARGIN_M, MARGIN_RAD = 0.1, 0.005
PASS_M = 0.5
# A landmark must span this many beams, and lie within this share of the range, to be missed.
LEAST_BEAMS = 1.5
SURE_RANGE_SHARE = 0.9
# It goes after this many empty checks in a row, and one more for so many of its sightings.
LEAST_ABSENCES, MOST_ABSENCES = 6, 24
SIGHTINGS_PER_ABSENCE = 12
# It has arrived if this many earlier scans should have hit it with this many beams, and did not.
ARRIVAL_CHECKS, ARRIVAL_BEAMS = 2, 2.5


def misfits(engine: Engine, start: int, end: int, limit: float) -> dict[int, list[int]]:
    """By landmark variable: the sightings in this span of factors whose chi² is over the limit."""
    table = engine.graph.factors(Factor.XY, start)
    rows = table.indices < end
    for ends in (table.first, table.second):
        engine.values(np.unique(ends[rows]).tolist())  # brings the graph's values up to date
    bad = np.flatnonzero(engine.graph.squared_residuals(table.indices[rows]) > limit)
    found: dict[int, list[int]] = {}
    if len(bad) <= MOST_MISFIT_SHARE * rows.sum():
        for variable, factor in zip(table.second[bad], table.indices[bad], strict=True):
            found.setdefault(int(variable), []).append(int(factor))
    return found


def looks_empty(scan: Scan, moment: Moment, points: Floats, diameters: Floats) -> Flags:
    """For each trunk, given in the base frame: whether the beams pass through its place."""
    mount, (forward, left, turn) = moment.mount, moment.sweep
    x, y = np.linalg.lstsq(mount.axes[:2].T, (points - mount.origin).T, rcond=None)[0]
    distances, step = np.hypot(x, y).clip(1e-3), abs(scan.angle_increment)
    turned = (np.arctan2(y, x) - scan.angle_min) * math.copysign(1, scan.angle_increment)
    centres = turned % math.tau / step
    margins = (diameters + math.hypot(forward, left)) / 2 + MARGIN_M
    half_widths = (margins / distances + MARGIN_RAD + abs(turn) / 2) / step
    range_max = scan.range_max if scan.range_max > 0 else math.inf
    judged = np.flatnonzero(
        (diameters > LEAST_BEAMS * step * distances)
        & (distances > scan.range_min + diameters)
        & (distances < SURE_RANGE_SHARE * range_max)
        & (centres > half_widths)
        & (centres + half_widths < len(scan.ranges) - 2)
    )
    is_return = (scan.ranges > 0) & (scan.ranges >= scan.range_min)
    ranges = np.where(is_return, scan.ranges, np.inf)
    empty = np.zeros(len(points), dtype=bool)
    if len(judged) and (ranges < range_max).any():  # a covered or failed laser proves nothing
        edges = centres[judged, None] + half_widths[judged, None] * (-1, 1) + (0, 2)
        nearest = np.minimum.reduceat(ranges, edges.astype(int).ravel())[::2]
        empty[judged] = nearest > distances[judged] + PASS_M
    return empty


def departed(
    engine: Engine,
    landmarks: LandmarkMap,
    keyframe: int,
    moment: Moment,
    reach: float,
    matched: list[Landmark],
) -> list[Landmark]:
    """Count the absences in one scan, out to a range. Returns the landmarks that have too many."""
    if len(matched) < 2 or not isinstance(moment.reading, Scan):
        return []
    # Only a robot that is placed by trees as old as a landmark knows where to look for it.
    known_since = sorted(landmark.first_seen for landmark in matched)[1]
    pose = se2.as_pose(engine.value(keyframe))
    unseen = [
        landmark
        for landmark in landmarks.near(pose[0], pose[1], reach)
        if known_since <= landmark.last_seen < keyframe and landmark.label < 0
    ]
    points = se2.transform_points(se2.inverse(pose), landmarks.positions(unseen))
    diameters = np.array([landmark.diameter.mean for landmark in unseen])
    empty = looks_empty(moment.reading, moment, points, diameters) & (np.hypot(*points.T) < reach)
    gone = []
    for row in np.flatnonzero(empty).tolist():
        landmark = unseen[row]
        landmark.absences += 1
        needed = LEAST_ABSENCES + len(landmark.factors) // SIGHTINGS_PER_ABSENCE
        if landmark.absences >= min(needed, MOST_ABSENCES):
            gone.append(landmark)
    return gone


def arrivals(
    engine: Engine, newcomers: list[Landmark], past: Iterable[tuple[int, Moment]]
) -> list[Landmark]:
    """Those whose place earlier scans found empty: trees do not walk up and stop."""
    positions = engine.values([landmark.variable for landmark in newcomers])
    diameters = np.array([landmark.diameter.mean for landmark in newcomers])
    first_seen = np.array([landmark.first_seen for landmark in newcomers])
    counts = np.zeros(len(newcomers), dtype=int)
    for keyframe, moment in past:
        if isinstance(moment.reading, Scan):
            points = se2.transform_points(
                se2.inverse(se2.as_pose(engine.value(keyframe))), positions
            )
            sure = diameters / ARRIVAL_BEAMS > abs(moment.reading.angle_increment) * np.hypot(
                *points.T
            )
            if (sure := sure & (keyframe < first_seen)).any():
                counts += sure & looks_empty(moment.reading, moment, points, diameters)
    return [newcomers[row] for row in np.flatnonzero(counts >= ARRIVAL_CHECKS)]
