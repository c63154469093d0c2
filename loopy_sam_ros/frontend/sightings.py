"""Turns a scan or a list of detections into points on the base's ground plane."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.intake import Moment
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.trunks import find_trunks
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Detections, Scan

# Nearer or farther detections are faults of their source.
DETECTION_RANGE_M = (1e-3, 1e4)
# Trunks are not round, so their width changes with the side that they are seen from.
DIAMETER_SIGMA_M = 0.03
DIAMETER_SIGMA_SHARE = 0.2
# A leaf or a twig looks like a trunk when it spans only a beam or two.
SURE_BEAMS = 6
LEAST_CREDIT = 0.4


@dataclass(slots=True)
class Sightings:
    """What was seen at one moment, one row each, in the base frame."""

    points: Floats
    ids: Ints  # negative where unknown
    diameters: Floats  # NaN where unknown
    diameter_sigmas: Floats
    credits: Floats  # how far each counts towards confirming a landmark, up to 1
    sensor: Floats
    from_scan: bool = False

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Flags | Ints) -> Sightings:
        return Sightings(
            self.points[rows],
            self.ids[rows],
            self.diameters[rows],
            self.diameter_sigmas[rows],
            self.credits[rows],
            self.sensor,
            self.from_scan,
        )


def sightings_of(moment: Moment, config: Config, noise: NoiseModel) -> Sightings:
    reading = moment.reading
    if isinstance(reading, Scan):
        return _from_scan(reading, moment, config, noise)
    return _from_detections(reading or Detections(moment.stamp, np.empty((0, 2))), moment)


def _deskew(points: Floats, shares: Floats, sweep: se2.Pose) -> Floats:
    """Points that were seen at these shares of a sweep, as if seen at its middle."""
    turn, since_middle = sweep[2], shares - 0.5
    chord = complex(sweep[0], sweep[1]) * np.exp(0.5j * turn * (since_middle - 1))
    moved = points.view(complex)[:, 0] * np.exp(1j * turn * since_middle) + since_middle * chord
    return np.asarray(moved.view(float).reshape(-1, 2))


def _from_scan(scan: Scan, moment: Moment, config: Config, noise: NoiseModel) -> Sightings:
    trunks = find_trunks(
        np.ascontiguousarray(scan.ranges, dtype=float),
        scan.angle_min,
        scan.angle_increment,
        scan.range_min,
        scan.range_max if scan.range_max > 0 else math.inf,
        config.trunk_clearance,
    )
    # Where beams lie farther apart than half the thickest trunk, anything looks like one.
    reach = min(config.maximum_range, config.maximum_diameter / 2 / abs(scan.angle_increment))
    trunks = trunks[
        (trunks[:, 2] <= reach)
        & (trunks[:, 3] >= config.minimum_diameter)
        & (trunks[:, 3] <= config.maximum_diameter)
    ]
    stretch = np.maximum(1 + noise.trunk_range_offset / trunks[:, 2:3], 0.5)
    points, diameters = moment.mount.to_base(trunks[:, :2] * stretch), trunks[:, 3]
    if moment.sweep_seconds:
        points = _deskew(points, trunks[:, 4] / (len(scan.ranges) - 1), noise.correct(moment.sweep))
    return Sightings(
        points,
        np.full(len(trunks), -1),
        diameters,
        diameter_sigmas(diameters) + trunks[:, 2] * (abs(scan.angle_increment) / 2),
        (diameters / trunks[:, 2] / abs(scan.angle_increment) / SURE_BEAMS).clip(LEAST_CREDIT, 1.0),
        moment.mount.origin,
        from_scan=True,
    )


def _from_detections(detections: Detections, moment: Moment) -> Sightings:
    count, origin = len(detections.points), moment.mount.origin
    ids = np.full(count, -1) if detections.ids is None else np.asarray(detections.ids, np.int64)
    diameters = np.full(count, np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        if detections.diameters is not None:
            known = (detections.diameters > 0) & (detections.diameters < DETECTION_RANGE_M[1])
            diameters[known] = detections.diameters[known]
        points = moment.mount.to_base(detections.points)
        distances = np.hypot(*(points - origin).T)
        sound = (distances > DETECTION_RANGE_M[0]) & (distances < DETECTION_RANGE_M[1])
    sigmas = diameter_sigmas(diameters)
    sightings = Sightings(points, ids, diameters, sigmas, np.ones(count), origin)
    return sightings if sound.all() else sightings[sound]


def diameter_sigmas(diameters: Floats) -> Floats:
    return DIAMETER_SIGMA_M + DIAMETER_SIGMA_SHARE * diameters
