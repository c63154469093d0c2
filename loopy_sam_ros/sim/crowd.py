"""People who walk near the robot's route, and look like trunks to a laser."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.world import Walker, World

SPEEDS = (0.5, 1.6)
WIDTHS = (0.3, 0.5)
PAUSE_SECONDS = (5.0, 15.0)
ROBOT_RADIUS = 0.6
_CHECK_PERIOD = 0.1
_MARGIN_SECONDS = 12.0  # every encounter is over this long before the drive ends

# Times, the points walked through at them, and the headings of the arrival and the departure.
_Encounter = tuple[Floats, Floats, tuple[float, float]]
_Plan = Callable[[Route, np.random.Generator], _Encounter]


def _moment(route: Route, rng: np.random.Generator, lasting: float = 0.0) -> float:
    return rng.uniform(3.0, route.duration - _MARGIN_SECONDS - lasting)


def _crossing(route: Route, rng: np.random.Generator) -> _Encounter:
    """Over the route, a few seconds ahead of the robot."""
    time = np.array([_moment(route, rng)])
    pose = route.at(time + rng.uniform(2.0, 7.0))
    heading = pose[0, 2] + rng.choice([-1, 1]) * rng.uniform(0.9, 2.2)
    return time, pose[:, :2], (heading, heading)


def _standing(route: Route, rng: np.random.Generator) -> _Encounter:
    """Stops beside the route to watch the robot come, and then leaves."""
    pause = rng.uniform(*PAUSE_SECONDS)
    times = _moment(route, rng, pause) + np.array([0.0, pause])
    aside = np.array([0.0, rng.choice([-1, 1]) * rng.uniform(1.5, 6.0), 0.0])
    spot = se2.compose_all(route.at(times[:1] + rng.uniform(0.5, 1.3) * pause), aside)[:, :2]
    return times, np.repeat(spot, 2, axis=0), (rng.uniform(0, math.tau), rng.uniform(0, math.tau))


def _escort(route: Route, rng: np.random.Generator, lead: float, left: float) -> _Encounter:
    """Keeps to the route, `lead` seconds ahead of the robot and `left` metres from its track."""
    lasting = rng.uniform(10.0, 25.0)
    times = _moment(route, rng, lasting) + np.arange(0.0, lasting, _CHECK_PERIOD)
    poses = se2.compose_all(route.at(times + lead), np.array([0.0, left, 0.0]))
    joining, leaving = math.copysign(1.0, left) * rng.uniform(0.4, 1.4, 2)
    return times, poses[:, :2], (poses[0, 2] - joining, poses[-1, 2] + leaving)


def _alongside(route: Route, rng: np.random.Generator) -> _Encounter:
    return _escort(route, rng, rng.uniform(0.0, 1.0), rng.choice([-1, 1]) * rng.uniform(0.9, 2.0))


def _ahead(route: Route, rng: np.random.Generator) -> _Encounter:
    return _escort(route, rng, rng.uniform(2.5, 5.0), rng.uniform(-0.5, 0.5))


def _walker(encounter: _Encounter, duration: float, rng: np.random.Generator) -> Walker:
    """Walks in a straight line up to the encounter, and on from it until the drive ends."""
    times, points, headings = encounter
    arrival, departure = rng.uniform(*SPEEDS) * np.array([np.cos(headings), np.sin(headings)]).T
    start, end = points[0] - arrival * times[0], points[-1] + departure * (duration - times[-1])
    times = np.concatenate([[0.0], times, [duration]])
    return Walker(times, np.vstack([start, points, end]), rng.uniform(*WIDTHS))


def _is_walkable(walker: Walker, world: World, route: Route) -> bool:
    """Not too fast, and never touching a trunk, the robot or another person."""
    times = np.arange(0.0, route.duration, _CHECK_PERIOD)
    points, radius = walker.at(times), walker.diameter / 2
    speeds = np.hypot(*np.diff(walker.points, axis=0).T) / np.diff(walker.times)
    distances, nearest = KDTree(world.trunks).query(points)
    movers = [(other.at(times), other.diameter / 2) for other in world.walkers]
    movers.append((route.at(times)[:, :2], ROBOT_RADIUS))
    return bool(
        ((speeds == 0) | ((speeds >= SPEEDS[0]) & (speeds <= SPEEDS[1]))).all()
        and (distances > radius + world.diameters[nearest] / 2 + 0.05).all()
        and all(np.hypot(*(points - track).T).min() > radius + size for track, size in movers)
    )


def crowd(world: World, route: Route, rng: np.random.Generator) -> tuple[Walker, ...]:
    """Three people who cross, three who stand for a while, one alongside and one ahead."""
    plans: list[_Plan] = [_alongside, _ahead, *[_standing] * 3, *[_crossing] * 3]
    for plan in plans:
        walker = _walker(plan(route, rng), route.duration, rng)
        while not _is_walkable(walker, world, route):
            walker = _walker(plan(route, rng), route.duration, rng)
        world = World(world.trunks, world.diameters, world.walls, (*world.walkers, walker))
    return world.walkers
