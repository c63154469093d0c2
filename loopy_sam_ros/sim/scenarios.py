"""The named simulations, and how one is saved."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Variable
from loopy_sam_ros.io.bags.writer import refuse_existing, write_bag
from loopy_sam_ros.io.graphs.graph_file import GraphFile
from loopy_sam_ros.io.graphs.writers import write_g2o
from loopy_sam_ros.io.staging import staged
from loopy_sam_ros.io.text.tum import write_tum
from loopy_sam_ros.readings import Reading
from loopy_sam_ros.sim import buildings
from loopy_sam_ros.sim.crowd import crowd
from loopy_sam_ros.sim.drive import Drive, faulty_drive
from loopy_sam_ros.sim.fleet.grounds import NAMES, Tour, all_readings, fleet_of_three
from loopy_sam_ros.sim.graphs import ROUTES, SimulatedGraph, simulate_graph
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.spatial import lidar_scenarios
from loopy_sam_ros.sim.spatial.hill_drive import over_hills
from loopy_sam_ros.sim.spatial.lidar_drive import LidarDrive
from loopy_sam_ros.sim.world import World, hedge, scatter_trunks, wall

STEP_LIMITS = (20, 2_000_000)
_MARKER = ".simulated"  # marks a bag that a later simulation may replace


def park(seed: int = 0) -> Drive:
    """Two minutes among scattered trees: round the park, then a second loop across its middle."""
    rng = np.random.default_rng(seed)
    around = [(0, 0), (20, -1), (42, 1), (53, 15), (45, 32), (22, 35), (0, 33), (-10, 17), (-3, 2)]
    across = [(12, 1), (22, 12), (22, 25), (11, 34), (-3, 30), (-9, 14)]
    route = Route.through(around + across, speed=2.0)
    walls = np.vstack([wall((5, -13), (40, -13), (46, -10)), hedge((65, 5), (65, 27), rng)])
    trunks = scatter_trunks(route.poses[::10, :2], walls, rng)
    diameters = rng.lognormal(np.log(0.35), 0.4, len(trunks)).clip(0.15, 0.9)
    return Drive(World(trunks, diameters, walls), route, seed=seed)


def forest(seed: int = 0) -> Drive:
    """A winding loop through a stand of 400 trees a hectare, thin and thick, clumped and apart."""
    rng = np.random.default_rng([seed, 4])
    angles, radius = np.linspace(0, math.tau, 9)[1:-1], 14.0
    radii = radius + rng.uniform(-3.0, 3.0, len(angles))
    loop = np.column_stack([radii * np.sin(angles), radius - radii * np.cos(angles)])
    loop[:, 1] *= rng.choice([-1, 1])
    route = Route.through([(0, 0), *loop, (0, 0), 0.8 * loop[0]], speed=1.3)
    trunks = scatter_trunks(
        route.poses[::10, :2],
        np.empty((0, 2, 2)),
        rng,
        reach=10.0,
        spacing=1.2,
        clearance=1.4,
        density=0.04,
    )
    diameters = rng.lognormal(np.log(0.3), 0.45, len(trunks)).clip(0.1, 0.9)
    return faulty_drive(World(trunks, diameters), route, seed)


def orchard(seed: int = 0) -> Drive:
    """Up and down four lanes between rows of like trees, then back along the headland."""
    rng = np.random.default_rng([seed, 5])
    rows, along = -6 + 4.0 * np.arange(7), 1 + 2.5 * np.arange(8)
    trunks = np.stack(np.meshgrid(along, rows), axis=-1).reshape(-1, 2)
    trunks += rng.normal(0.0, 0.06, trunks.shape)
    diameters = rng.normal(0.14, 0.015, len(trunks)).clip(0.1, 0.18)
    waypoints, arc = [], 2.0 * np.exp(1j * np.radians([-45, 0, 45]))
    for y, start, end in [(0, 0, 19.5), (4, 19.5, 0), (8, 0, 19.5), (12, 19.5, 0)]:
        waypoints += [(x, y + rng.normal(0.0, 0.08)) for x in np.linspace(start, end, 7)]
        waypoints += [(end + math.copysign(p.real, end - start), y + 2.0 + p.imag) for p in arc]
    home = [(-1.8, 11.3), (-2.5, 9.5), (-2.5, 6), (-2.5, 2.5), (-1.8, 0.7), (0, 0), (3, 0)]
    route = Route.through([(0.0, 0.0), *waypoints[1:-3], *home], speed=1.4)
    return faulty_drive(World(trunks, diameters), route, seed)


def walkers(seed: int = 0) -> Drive:
    """The forest of the same seed, with people in it."""
    drive = forest(seed)
    people = crowd(drive.world, drive.route, np.random.default_rng([seed, 6]))
    return replace(drive, world=replace(drive.world, walkers=people))


def hills(
    seed: int = 0, slope: float = 0.15, *, has_imu: bool = False, is_skid_steer: bool = False
) -> Drive:
    """The forest of the same seed on hills, with bumps, leaning trunks, bushes and crowns."""
    return over_hills(forest(seed), slope, has_imu=has_imu, is_skid_steer=is_skid_steer)


def farm(seed: int = 0) -> Drive:
    """An orchard, an open headland, a yard and a barn, with GPS only under open sky."""
    world, route, receiver = buildings.farm(np.random.default_rng([seed, 8]))
    return replace(faulty_drive(world, route, seed), gps=receiver)


def corridor(seed: int = 0) -> Drive:
    """Between two smooth walls, which say nothing of how far the robot has come."""
    return faulty_drive(*buildings.corridor(), seed)


SCENARIOS: dict[str, Callable[[int], Drive]] = {
    "park": park,
    "forest": forest,
    "orchard": orchard,
    "walkers": walkers,
    "farm": farm,
    "corridor": corridor,
    "hills": hills,
    "hills-imu": partial(hills, has_imu=True),
    "hills-skid": partial(hills, is_skid_steer=True),
    "steep-imu": partial(hills, slope=0.25, has_imu=True),
}


def lidar_wood(seed: int = 0, **changes: Any) -> LidarDrive:
    """The hills of the same seed with its walkers, seen by a 3D lidar."""
    return lidar_scenarios.with_lidar(walkers(seed), **changes)


LIDAR_SCENARIOS: dict[str, Callable[[int], LidarDrive]] = {
    "lidar": lidar_wood,
    "lidar-64": partial(lidar_wood, lidar=lidar_scenarios.RINGS_64),
    "lidar-rosette": partial(lidar_wood, lidar=lidar_scenarios.ROSETTE),
    "lidar-carried": partial(lidar_wood, swing=lidar_scenarios.SWING_RAD, has_wheels=False),
    "lidar-bridge": lidar_scenarios.bridge,
}


def simulate(
    scenario: str,
    directory: Path,
    seed: int = 0,
    *,
    steps: int | None = None,
    linear: bool = False,
    sweep: bool = True,
) -> str:
    """Write a scenario with `truth.tum` and `truth_landmarks.csv`. Returns the input's name."""
    drives = {**SCENARIOS, **LIDAR_SCENARIOS}
    if scenario not in (names := [*drives, "fleet", *ROUTES]):
        raise InputError(f"unknown scenario {scenario!r}; use {', '.join(names)}")
    if seed < 0:
        raise InputError(f"the seed is {seed}; use a whole number from 0 up")
    if steps is not None and not STEP_LIMITS[0] <= steps <= STEP_LIMITS[1]:
        raise InputError(f"--steps is {steps}; use {STEP_LIMITS[0]} to {STEP_LIMITS[1]}")
    if scenario in ROUTES:
        if not sweep:
            raise InputError(f"--no-sweep is for {', '.join(drives)}; leave it out")
        _write_graph(simulate_graph(scenario, steps, linear=linear, seed=seed), directory)
        return "input.g2o"
    if steps or linear:
        raise InputError(f"--steps and --linear are for {', '.join(ROUTES)}; leave them out")
    if scenario == "fleet":
        tours = fleet_of_three(seed)
        _write_fleet(
            [t if sweep else replace(t, drive=t.drive.without_sweep()) for t in tours], directory
        )
        return "bag"
    drive = drives[scenario](seed)
    _write_drive(drive if sweep else drive.without_sweep(), directory)
    return "bag"


def _write_graph(simulated: SimulatedGraph, directory: Path) -> None:
    graph = simulated.graph
    with staged(directory) as scratch:
        write_g2o(scratch / "input.g2o", GraphFile(graph, np.arange(graph.variable_count)))
        write_tum(scratch / "truth.tum", range(len(simulated.poses)), simulated.poses)
        _write_truth(scratch, "id,x,y", graph.variables(Variable.POINT), simulated.landmarks)


@contextmanager
def _beside_bag(readings: Iterable[Reading], directory: Path) -> Iterator[Path]:
    """Writes the bag, and gives the folder for its truth. Only a simulated bag is replaced."""
    bag = directory / "bag"
    if not (bag / _MARKER).exists():
        refuse_existing(bag)
    with staged(directory) as scratch:
        write_bag(scratch / "bag", readings, keeps_topics=True)
        (scratch / "bag" / _MARKER).touch()
        yield scratch
        if bag.exists():
            with tempfile.TemporaryDirectory(dir=scratch) as discarded:
                bag.rename(Path(discarded, "bag"))


def _write_fleet(tours: list[Tour], directory: Path) -> None:
    """The truth is in the frame of the first robot's start."""
    with _beside_bag(all_readings(tours), directory) as scratch:
        for name, tour in zip(NAMES, tours, strict=True):
            stamps, poses = tour.truth()
            write_tum(
                scratch / f"truth-{name}.tum",
                stamps,
                se2.between_all(np.array(tours[0].start), poses),
            )
        world = tours[0].drive.world
        trunks = np.column_stack([world.trunks, world.diameters])
        _write_truth(scratch, "id,x,y,diameter", np.arange(len(trunks)), trunks)


def _write_drive(drive: Drive, directory: Path) -> None:
    world = drive.world
    with _beside_bag(drive.readings(), directory) as scratch:
        (stamps, poses), header = drive.truth(), "id,x,y,diameter"
        trunks = np.column_stack([world.trunks, world.diameters])
        if isinstance(drive, LidarDrive):
            poses, header = drive.poses_at(stamps), f"{header},z"
            trunks = np.column_stack([trunks, drive.wood.ground.height(world.trunks)])
        write_tum(scratch / "truth.tum", stamps, poses)
        _write_truth(scratch, header, np.arange(len(trunks)), trunks)


def _write_truth(directory: Path, header: str, ids: Ints, columns: Floats) -> None:
    rows, row_format = np.column_stack([ids, columns]), "%d" + ",%.4f" * columns.shape[1]
    np.savetxt(directory / "truth_landmarks.csv", rows, row_format, header=header, comments="")
