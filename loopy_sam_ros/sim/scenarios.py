"""The named simulations, and how one is saved."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.bag_writer import refuse_existing, write_bag
from loopy_sam_ros.io.output import staged, write_tum
from loopy_sam_ros.sim.drive import Drive
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.world import World, hedge, scatter_trunks, wall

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


def simulate(scenario: str, directory: Path, seed: int = 0) -> None:
    """Write `bag`, `truth.tum` and `truth_landmarks.csv`. Only a simulated bag is replaced."""
    if scenario not in SCENARIOS:
        raise InputError(f"unknown scenario {scenario!r}; use {' or '.join(SCENARIOS)}")
    if seed < 0:
        raise InputError(f"the seed is {seed}; use a whole number from 0 up")
    bag = directory / "bag"
    if not (bag / _MARKER).exists():
        refuse_existing(bag)
    drive = SCENARIOS[scenario](seed)
    world = drive.world
    with staged(directory) as scratch:
        write_bag(scratch / "bag", drive.readings())
        (scratch / "bag" / _MARKER).touch()
        write_tum(scratch / "truth.tum", *drive.truth())
        np.savetxt(
            scratch / "truth_landmarks.csv",
            np.column_stack([np.arange(len(world.trunks)), world.trunks, world.diameters]),
            fmt="%d,%.4f,%.4f,%.4f",
            header="id,x,y,diameter",
            comments="",
        )
        if bag.exists():
            with tempfile.TemporaryDirectory(dir=scratch) as discarded:
                bag.rename(Path(discarded, "bag"))
