"""Quick drives with ready-made detections, whose noise is known exactly."""

import heapq
import math

import numpy as np

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.readings import Detections, Fix, Odometry
from loopy_sam_ros.sim.receiver import Receiver
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Wheels
from loopy_sam_ros.sim.world import scatter_trunks

WINDING = [(0, 0), (15, 0), (25, 8), (20, 18), (8, 14), (0, 24), (12, 32), (30, 30), (36, 40)]
RECEIVER = Receiver(mount=(1.5, -0.8), wander_sigma=0.3, white_sigma=0.1)


def ring(radius, laps=1.2):
    angles = np.arange(0, laps * math.tau, math.tau / 12)
    return radius * np.column_stack([np.sin(angles), 1 - np.cos(angles)])


class Walk:
    """`odometry` may be changed before the readings are taken."""

    def __init__(self, waypoints=WINDING, seed=0, speed=2.0, reach=10.0, **wheels):
        self.rng, self.reach = np.random.default_rng(seed), reach
        route = Route.through(waypoints, speed)
        self.stamps = np.arange(0, route.duration, 0.2)
        self.poses = route.at(self.stamps)
        self.trunks = scatter_trunks(
            self.poses[:, :2], np.empty((0, 2, 2)), self.rng, reach=0.7 * reach, spacing=3.0
        )
        self.odometry = Wheels(**wheels).measure(self.poses, self.rng)

    def readings(self, range_sigma=0.05, bearing_sigma=0.005, ids=False, blind=(0, 0)):
        odometry = [Odometry(t, *pose) for t, pose in zip(self.stamps, self.odometry, strict=True)]
        detections = []
        for stamp, pose in zip(self.stamps, self.poses, strict=True):
            seen = se2.transform_points(se2.inverse(tuple(pose)), self.trunks) @ (1, 1j)
            rows = np.flatnonzero((abs(seen) < self.reach) & (not blind[0] <= stamp < blind[1]))
            ranges, bearings = self.rng.normal(0, (range_sigma, bearing_sigma), (len(rows), 2)).T
            rays = (abs(seen[rows]) + ranges) * np.exp(1j * (np.angle(seen[rows]) + bearings))
            points = np.column_stack([rays.real, rays.imag])
            detections.append(Detections(stamp, points, rows if ids else None))
        return list(heapq.merge(odometry, detections, key=lambda reading: reading.stamp))

    def jolt(self, stamp, motion):
        """The odometry reports a motion that never happened."""
        row = np.searchsorted(self.stamps, stamp)
        later = se2.between_all(self.odometry[row], self.odometry[row:])
        self.odometry[row:] = se2.compose_all(
            np.array(se2.compose(self.odometry[row], motion)), later
        )

    def score(self, result):
        return result.score(self.stamps, self.poses, self.trunks)


def with_fixes(walk, receiver=RECEIVER, laser=True):
    frame, points = LocalFrame(*receiver.origin), receiver.measure(walk.poses, walk.rng)
    fixes = [
        Fix(stamp, *frame.to_geodetic(*point), 600.0, receiver.covariance)
        for stamp, point in zip(walk.stamps, points, strict=True)
    ]
    others = [r for r in walk.readings() if laser or not isinstance(r, Detections)]
    return list(heapq.merge(others, fixes, key=lambda reading: reading.stamp))
