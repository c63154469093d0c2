"""Several robots in one forest or orchard. Each knows only the frame that it starts in."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Odometry, Reading, Scan, Transform
from loopy_sam_ros.sim.drive import Drive, faulty_drive
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.world import World, scatter_trunks

NAMES = "ash", "birch", "cedar"
WAIT_S = 3.0  # at the start, since a node may miss the first second of a replay
LANE_M, TREE_STEP_M = 4.0, 2.5


@dataclass(frozen=True)
class Tour:
    """The drive's world and route are in the frame of its start."""

    drive: Drive
    start: se2.Pose  # in the common world

    @classmethod
    def of(
        cls, trunks: Floats, diameters: Floats, route: Route, start: se2.Pose, seed: int
    ) -> Tour:
        """The trunks are in the common world."""
        world = World(se2.transform_points(se2.inverse(start), trunks), diameters)
        return cls(faulty_drive(world, route, seed), start)

    @property
    def trunks(self) -> Floats:
        return se2.transform_points(self.start, self.drive.world.trunks)

    def truth(self) -> tuple[Floats, Floats]:
        stamps, poses = self.drive.truth()
        return stamps, se2.compose_all(np.array(self.start), poses)

    def readings(self, name: str) -> Iterator[Reading]:
        """In the robot's namespace, and with its name before each frame's, as on a shared /tf."""
        for each in self.drive.readings():
            if isinstance(each, Transform):
                each.parent, each.child = f"{name}/{each.parent}", f"{name}/{each.child}"
            elif isinstance(each, Odometry):
                each.frame, each.child_frame = f"{name}/{each.frame}", f"{name}/{each.child_frame}"
                each.topic = f"/{name}/odom"
            elif isinstance(each, Scan):
                each.frame, each.topic = f"{name}/{each.frame}", f"/{name}/scan"
            yield each


def all_readings(tours: Sequence[Tour]) -> Iterator[Reading]:
    streams = [tour.readings(name) for name, tour in zip(NAMES, tours, strict=False)]
    return heapq.merge(*streams, key=lambda reading: reading.stamp)


def _loop(rng: np.random.Generator, radius: float, laps: float, speed: float) -> Route:
    """Round the point (0, radius)."""
    angles = np.arange(0, laps * math.tau, math.tau / 8)
    radii = radius * (1 + rng.uniform(-0.15, 0.15, len(angles)) * (angles > 0))
    corners = np.column_stack([radii * np.sin(angles), radius - radii * np.cos(angles)])
    route = Route.through(corners, speed)
    return Route(np.append(0.0, route.times + WAIT_S), np.vstack([route.poses[:1], route.poses]))


def forest_tours(
    seed: int, centres: Floats, radius: float = 16.0, laps: float = 1.5, speed: float = 1.3
) -> list[Tour]:
    """Each robot goes round one of these places, from a side of its own."""
    rng = np.random.default_rng([seed, 13])
    routes = [_loop(rng, radius, laps, speed) for _ in centres]
    starts = [
        se2.compose((x, y, rng.uniform(-math.pi, math.pi)), (0.0, -radius, 0.0))
        for x, y in centres.tolist()
    ]
    paths = [
        se2.transform_points(at, each.poses[::10, :2])
        for at, each in zip(starts, routes, strict=True)
    ]
    spread = {"reach": 12.0, "spacing": 1.2, "clearance": 1.4, "density": 0.04}
    trunks = scatter_trunks(np.vstack(paths), np.empty((0, 2, 2)), rng, **spread)
    diameters = rng.lognormal(np.log(0.3), 0.45, len(trunks)).clip(0.1, 0.9)
    return [
        Tour.of(trunks, diameters, route, start, 100 * seed + rank)
        for rank, (route, start) in enumerate(zip(routes, starts, strict=True))
    ]


def fleet_of_three(seed: int = 0, laps: float = 1.5) -> list[Tour]:
    """Their loops touch one another, round the middle of a stand 100 m across."""
    angles = np.arange(3) * math.tau / 3
    return forest_tours(seed, 23.0 * np.column_stack([np.cos(angles), np.sin(angles)]), laps=laps)


def _lanes(count: int, length: float) -> Route:
    waypoints, arc = [], LANE_M / 2 * np.exp(1j * np.radians([-45, 0, 45]))
    for lane in range(count):
        y, (start, end) = LANE_M * lane, (length, 0.0) if lane % 2 else (0.0, length)
        waypoints += [(x, y) for x in np.linspace(start, end, int(length / 3) + 1)]
        waypoints += [
            (end + math.copysign(p.real, end - start), y + LANE_M / 2 + p.imag) for p in arc
        ]
    return Route.through(waypoints[:-3], speed=1.4)


def replanted_orchard(
    seed: int = 0, lanes: int = 8, trees_per_row: int = 20, changed: int = 20
) -> tuple[list[Tour], dict[str, Floats]]:
    """Two drives from opposite corners. Between them, so many trees are felled, as many gaps in
    the rows are planted, and a quarter as many trunks grow by 6 cm. Also returns their places."""
    rng = np.random.default_rng([seed, 14])
    along, rows = 1 + TREE_STEP_M * np.arange(trees_per_row), LANE_M * (np.arange(lanes + 1) - 0.5)
    trunks = rng.normal(np.stack(np.meshgrid(along, rows), axis=-1).reshape(-1, 2), 0.06)
    diameters = rng.normal(0.14, 0.015, len(trunks)).clip(0.1, 0.18)
    gone, new, thicker, _ = np.split(
        rng.permutation(len(trunks)), [changed, 2 * changed, 2 * changed + changed // 4]
    )
    later = diameters.copy()
    later[new], later[thicker] = 0.08, later[thicker] + 0.06
    length = float(along[-1]) + 1
    route, corner = _lanes(lanes, length), (length, LANE_M * (lanes - 1), math.pi)
    tours = [
        Tour.of(
            np.delete(trunks, new, 0), np.delete(diameters, new), route, se2.IDENTITY, 2 * seed
        ),
        Tour.of(np.delete(trunks, gone, 0), np.delete(later, gone), route, corner, 2 * seed + 1),
    ]
    return tours, {"gone": trunks[gone], "new": trunks[new], "thicker": trunks[thicker]}
