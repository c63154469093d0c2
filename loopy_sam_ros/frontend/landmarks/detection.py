"""Turns scans and lists of detections into sightings on the base's level plane."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.landmarks.laser.free_space import FreeSpace
from loopy_sam_ros.frontend.landmarks.laser.trunks import TrunkFinder
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.sightings import Sightings, from_detections
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Scan

SECTORS = 360
MOST_SENSORS = 64
_REMEDIES = {
    "crowded": "too close to something else, or partly hidden; lower trunk_clearance",
    "not round": "not round, as walls and hedges are; only trunks, poles and reflectors are used",
    "too thin": "too thin; lower minimum_diameter",
    "too thick": "too thick, as walls are; raise maximum_diameter if they are trunks",
    "too far": "too far for the beams' spacing or for maximum_range; drive nearer, or raise it",
    "accepted": "seen too briefly, or moving; check the odometry, or lower confirm_sightings",
}


@dataclass
class _Sensor:
    """What its readings have shown of one sensor."""

    finder: TrunkFinder
    heard: bytearray = field(default_factory=lambda: bytearray(SECTORS))
    says_infinity: bool = False
    used: float = -math.inf  # the stamp of its latest view that went into a look


class Detector:
    def __init__(self, config: Config, noise: NoiseModel) -> None:
        self._config, self._noise = config, noise
        self._sensors: dict[tuple[str, str], _Sensor] = {}

    def sightings(self, moment: Moment) -> Sightings:
        """Of its own view, and of the other sensors' views that no look has used."""
        sightings = self._own_sightings(moment)
        for other in moment.others:
            if other.stamp > self._sensor(other).used:
                motion = se2.between(moment.odom_from_middle, other.odom_from_middle)
                sightings.join(self._own_sightings(other), self._noise.correct(motion))
        return sightings

    def free_space(self, moment: Moment) -> FreeSpace | None:
        if not isinstance(scan := moment.reading, Scan):
            return None
        sensor = self._sensor(moment)
        sensor.says_infinity = sensor.says_infinity or bool((scan.ranges == math.inf).any())
        return FreeSpace(scan, moment.sweep, sensor.heard, sensor.says_infinity)

    def why_no_landmarks(self) -> str:
        counts = sum(
            (Counter(each.finder.counts) for each in self._sensors.values()), Counter[str]()
        )
        if not counts:
            return "they hold no returns; check the sensor, and its range_min and range_max"
        verdict, count = counts.most_common(1)[0]
        return f"{count / counts.total():.0%} of the things in them are {_REMEDIES[verdict]}"

    def _sensor(self, moment: Moment) -> _Sensor:
        if (sensor := self._sensors.get(moment.sensor)) is None:
            if len(self._sensors) >= MOST_SENSORS:
                del self._sensors[next(iter(self._sensors))]
            sensor = self._sensors[moment.sensor] = _Sensor(TrunkFinder(self._config))
        return sensor

    def _own_sightings(self, moment: Moment) -> Sightings:
        reading, noise = moment.reading, self._noise
        if reading is None:
            return Sightings()
        sensor = self._sensor(moment)
        sensor.used = moment.stamp
        if isinstance(reading, Scan):
            sightings = sensor.finder.find(reading)
            sightings.carry_to_base(moment.mount, noise.trunk_range_offset)
            if moment.sweep_seconds:
                sightings.deskew(noise.correct(moment.sweep), self._config.sweep_direction)
        else:
            with np.errstate(invalid="ignore", over="ignore"):
                points = moment.mount.to_base(reading.points)
            sightings = from_detections(
                points.tolist(),
                repeat(-1) if reading.ids is None else np.asarray(reading.ids, np.int64).tolist(),
                repeat(math.nan) if reading.diameters is None else reading.diameters.tolist(),
                moment.mount,
            )
        noise.weigh(sightings)
        return sightings
