"""Quick drives over one set of trees, as detections. Each has an odometry frame of its own."""

import heapq

import numpy as np

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.readings import Detections, Fix, Odometry
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Wheels
from loopy_sam_ros.sim.world import scatter_trunks

EARTH = LocalFrame(46.5, 7.5)


def forest(seed=0, width=90, depth=50):
    ground = np.mgrid[0:width:5, 0:depth:5].reshape(2, -1).T - 10.0
    rng = np.random.default_rng(seed)
    return scatter_trunks(ground, np.empty((0, 2, 2)), rng, spacing=1.5, clearance=0, density=0.05)


class Visit:
    def __init__(self, trees, waypoints, seed=0, start=0.0, diameters=None, gps_sigma=None):
        rng, route = np.random.default_rng(seed), Route.through(waypoints, 2.0)
        times = np.arange(0, route.duration, 0.25)
        self.stamps, self.poses = start + times, route.at(times)
        frame = rng.uniform(-3, 3, 3) * (10, 10, 1)
        own = se2.compose_all(frame, se2.between_all(self.poses[0], self.poses))
        reckoned = Wheels().measure(own, rng)
        self.world_from_map = se2.compose(tuple(self.poses[0]), se2.inverse(tuple(frame)))
        streams = [
            [Odometry(t, *pose) for t, pose in zip(self.stamps, reckoned, strict=True)],
            [],
            [],
        ]
        for stamp, pose in zip(self.stamps, self.poses, strict=True):
            points = se2.transform_points(se2.inverse(tuple(pose)), trees)
            is_seen = (np.hypot(*points.T) < 12) & (rng.random(len(trees)) < 0.9)
            sizes = None if diameters is None else rng.normal(diameters[is_seen], 0.02)
            streams[1].append(Detections(stamp, rng.normal(points[is_seen], 0.04), None, sizes))
            if gps_sigma:
                place = EARTH.to_geodetic(*rng.normal(pose[:2], gps_sigma))
                streams[2].append(Fix(stamp, *place, 600.0, gps_sigma**2 * np.eye(2)))
        self.readings = list(heapq.merge(*streams, key=lambda reading: reading.stamp))

    def truth_at(self, stamps):
        return np.column_stack([np.interp(stamps, self.stamps, axis) for axis in self.poses.T[:2]])
