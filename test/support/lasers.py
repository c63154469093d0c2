"""A short simulated drive with a laser, and ways to spoil its readings."""

from dataclasses import replace
from functools import cache

import numpy as np

from loopy_sam_ros.readings import Transform
from loopy_sam_ros.sim.drive import Drive
from loopy_sam_ros.sim.receiver import Receiver
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Laser
from loopy_sam_ros.sim.world import World, scatter_trunks

RTK = Receiver(rate=5.0, wander_sigma=0.0, white_sigma=0.015)
LASER = Laser(beams=720, angle_min=-np.pi, angle_increment=np.pi / 360, range_max=15.0, sweeps=True)


@cache
def slalom(laser=LASER, gps=None, legs=8):
    """The drive, and its readings but for the odometry's TF."""
    rng = np.random.default_rng(3)
    route = Route.through([(0, 0), *((6 * n, 3 * (-1) ** n + n % 3) for n in range(1, legs))], 1.5)
    trunks = scatter_trunks(route.poses[::10, :2], np.empty((0, 2, 2)), rng, reach=7, spacing=3.5)
    drive = Drive(World(trunks, rng.uniform(0.25, 0.5, len(trunks))), route, laser, gps=gps)
    return drive, [r for r in drive.readings() if not isinstance(r, Transform) or r.static]


def changed(readings, kind, change):
    """`change` gives the new fields of each reading of a kind."""
    return [replace(each, **change(each)) if isinstance(each, kind) else each for each in readings]


def score(drive, result):
    return result.score(*drive.truth(), drive.world.trunks)
