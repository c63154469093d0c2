"""The named simulations, and how one is saved."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.graph.kinds import Variable
from loopy_sam_ros.io.bag_writer import refuse_existing, write_bag
from loopy_sam_ros.io.graph_file import GraphFile, write_g2o
from loopy_sam_ros.io.output import staged, write_tum
from loopy_sam_ros.sim.drive import Drive
from loopy_sam_ros.sim.graphs import ROUTES, SimulatedGraph, simulate_graph
from loopy_sam_ros.sim.route import Route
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


SCENARIOS: dict[str, Callable[[int], Drive]] = {"park": park}


def simulate(
    scenario: str, directory: Path, seed: int = 0, *, steps: int | None = None, linear: bool = False
) -> str:
    """Write a scenario with `truth.tum` and `truth_landmarks.csv`. Returns the input's name."""
    if scenario not in SCENARIOS and scenario not in ROUTES:
        raise InputError(f"unknown scenario {scenario!r}; use {', '.join([*SCENARIOS, *ROUTES])}")
    if seed < 0:
        raise InputError(f"the seed is {seed}; use a whole number from 0 up")
    if steps is not None and not STEP_LIMITS[0] <= steps <= STEP_LIMITS[1]:
        raise InputError(f"--steps is {steps}; use {STEP_LIMITS[0]} to {STEP_LIMITS[1]}")
    if scenario in ROUTES:
        _write_graph(simulate_graph(scenario, steps, linear=linear, seed=seed), directory)
        return "input.g2o"
    if steps or linear:
        raise InputError(f"--steps and --linear are for {', '.join(ROUTES)}; leave them out")
    _write_drive(SCENARIOS[scenario](seed), directory)
    return "bag"


def _write_graph(simulated: SimulatedGraph, directory: Path) -> None:
    graph = simulated.graph
    with staged(directory) as scratch:
        write_g2o(scratch / "input.g2o", GraphFile(graph, np.arange(graph.variable_count)))
        write_tum(scratch / "truth.tum", range(len(simulated.poses)), simulated.poses)
        _write_truth(scratch, "id,x,y", graph.variables(Variable.POINT), simulated.landmarks)


def _write_drive(drive: Drive, directory: Path) -> None:
    """Only a simulated bag is replaced."""
    bag, world = directory / "bag", drive.world
    if not (bag / _MARKER).exists():
        refuse_existing(bag)
    with staged(directory) as scratch:
        write_bag(scratch / "bag", drive.readings())
        (scratch / "bag" / _MARKER).touch()
        write_tum(scratch / "truth.tum", *drive.truth())
        trunks = np.column_stack([world.trunks, world.diameters])
        _write_truth(scratch, "id,x,y,diameter", np.arange(len(trunks)), trunks)
        if bag.exists():
            with tempfile.TemporaryDirectory(dir=scratch) as discarded:
                bag.rename(Path(discarded, "bag"))


def _write_truth(directory: Path, header: str, ids: Ints, columns: Floats) -> None:
    rows, row_format = np.column_stack([ids, columns]), "%d" + ",%.4f" * columns.shape[1]
    np.savetxt(directory / "truth_landmarks.csv", rows, row_format, header=header, comments="")
