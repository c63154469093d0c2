"""Short drives with a coarse 3D lidar."""

from dataclasses import replace
from functools import cache

import numpy as np

from loopy_sam_ros.readings import Transform
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.spatial.lidar_drive import Lidar
from loopy_sam_ros.sim.spatial.lidar_scenarios import among_boxes, through_wood, with_lidar

COARSE = Lidar(columns=600, reach=30.0)
BEND = [(0, 0), (8, 0), (14, 4), (16, 11), (22, 15)]
RING = [
    (0, 0),
    (14, 2),
    (22, 14),
    (14, 27),
    (0, 29),
    (-14, 25),
    (-19, 12),
    (-10, 2),
    (0, 0),
    (12, 1),
]


@cache
def wood(is_ring=False, **changes):
    """The drive and its readings."""
    flat = through_wood(RING if is_ring else BEND, 5.0 if is_ring else 2.5, seed=1)
    drive = with_lidar(flat, lidar=COARSE, **changes)
    return drive, list(drive.readings())


@cache
def yard(seed=0):
    """The ring among sheds, with no trees."""
    rng, route = np.random.default_rng(2), through_wood(RING, 5.0).route
    places = rng.uniform((-35, -15), (38, 45), (70, 2))
    places = places[np.linalg.norm(places[:, None] - route.poses[:, :2], axis=2).min(axis=1) > 5.5]
    sizes = rng.uniform(1.5, 3.0, (len(places), 3))
    boxes = np.column_stack(
        [places - sizes[:, :2], -sizes[:, 2], places + sizes[:, :2], sizes[:, 2]]
    )
    drive = replace(among_boxes(RING, boxes), route=route, lidar=COARSE, seed=seed)
    return drive, list(drive.readings())


def without(readings, *kinds):
    return [each for each in readings if not isinstance(each, kinds)]


def during(readings, start, end=np.inf):
    return [r for r in readings if isinstance(r, Transform) or start <= r.stamp - START_STAMP < end]
