"""A building with no trunks: a corridor round a block, with cupboards that make no pattern."""

from dataclasses import replace
from functools import cache

import numpy as np

from loopy_sam_ros.frontend.moment import Mount
from loopy_sam_ros.frontend.scans.cloud import from_scan
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Scan, Transform
from loopy_sam_ros.sim.drive import START_STAMP, Drive
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Laser, Wheels
from loopy_sam_ros.sim.world import World, wall
from support.lasers import changed

LASER = Laser((0.2, 0.0, 0.0), 10.0, 360, -np.pi, np.pi / 180, range_max=12.0, sweeps=True)
WHEELS = Wheels(rate=20.0, scale=1.04, heading_bias=0.01, position_sigma=0.04, heading_sigma=0.02)
LAP = [(0, 0), (7, 0), (14, 0), (16, 2), (16, 8), (14, 10), (7, 10), (0, 10), (-2, 8), (-2, 2)]


def box(left, bottom, right, top):
    return wall((left, bottom), (right, bottom), (right, top), (left, top), (left, bottom))


def world_of(*walls):
    return World(np.empty((0, 2)), np.empty(0), np.vstack(walls))


def _building():
    rng, walls = np.random.default_rng(5), [box(-4.5, -2.5, 18.5, 12.5), box(0.5, 2, 13.5, 8)]
    for y in (-2.5, 11.6):
        lefts = np.arange(-3.0, 16, 3.4) + rng.uniform(-0.8, 0.8, 6)
        walls += [box(x, y, x + rng.uniform(0.9, 1.7), y + 0.9) for x in lefts]
    return world_of(*walls, box(17.6, 3, 18.5, 4.4), box(-4.5, 6, -3.7, 8), box(3, 8, 4.5, 8.6))


BUILDING = _building()


@cache
def lap(seed=0, corners=13):
    """The drive, and its readings but for the odometry's TF."""
    drive = Drive(BUILDING, Route.through((2 * LAP)[:corners], 1.6), LASER, WHEELS, seed)
    return drive, [r for r in drive.readings() if not isinstance(r, Transform) or r.static]


def blind_between(readings, start, end):
    def ranges(scan):
        return {"ranges": scan.ranges * (np.nan if start < scan.stamp - START_STAMP < end else 1)}

    return changed(readings, Scan, ranges)


def lost_lap():
    """Poor wheels alone carry the robot through the far half, so it comes back well off."""
    drive = replace(lap(corners=19)[0], wheels=replace(WHEELS, heading_sigma=0.04))
    return drive, blind_between(drive.readings(), 8, 26)


def cloud_at(world, poses, sweep=se2.IDENTITY, seed=None):
    """From one pose, or from one for each beam. Without a seed it has no noise."""
    ranges = LASER.cast(world, np.array(poses, float))
    if seed is not None:
        ranges += np.random.default_rng(seed).normal(0, LASER.range_sigma, len(ranges))
    scan = Scan(0.0, ranges, LASER.angle_min, LASER.angle_increment, 0.1, LASER.range_max)
    return from_scan(scan, ranges, Mount.planar(*LASER.mount), sweep)


def distances_to_walls(points, world=BUILDING):
    starts, spans = world.walls[:, 0], world.walls[:, 1] - world.walls[:, 0]
    offsets = points[:, None] - starts
    shares = ((offsets * spans).sum(axis=2) / (spans**2).sum(axis=1)).clip(0, 1)
    return np.linalg.norm(offsets - shares[..., None] * spans, axis=2).min(axis=1)


def centres_of(raster, value):
    return raster.corner + raster.resolution * (np.argwhere(raster.cells == value)[:, ::-1] + 0.5)
