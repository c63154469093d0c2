"""Turns a scan or a list of detections into sightings on the base's ground plane."""

from __future__ import annotations

import math
from itertools import repeat

import numpy as np

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.landmarks.trunks import find_trunks
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.sightings import Sightings, from_detections
from loopy_sam_ros.readings import Scan


def sightings_of(moment: Moment, config: Config, noise: NoiseModel) -> Sightings:
    reading = moment.reading
    if reading is None:
        return Sightings()
    if isinstance(reading, Scan):
        sightings = find_trunks(reading, config)
        sightings.carry_to_base(moment.mount, noise.trunk_range_offset)
        if moment.sweep_seconds:
            sightings.deskew(noise.correct(moment.sweep))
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
