"""Collects a run's steps, for its result files."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import State, Step
from loopy_sam_ros.frontend.opening import PARKED_S
from loopy_sam_ros.frontend.scans.occupancy import whole_raster
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.graphs.graph_file import GraphFile
from loopy_sam_ros.io.reports.files import write_results
from loopy_sam_ros.io.reports.grid_files import MOST_CELLS
from loopy_sam_ros.io.reports.results import Results
from loopy_sam_ros.io.reports.spool import Spool
from loopy_sam_ros.readings import Fix, Reading

if TYPE_CHECKING:
    from loopy_sam_ros.slam import SlamCore

_STEP_COLUMNS, _SPATIAL_COLUMNS = 13, 25


def _from_same_start(poses: Floats, start: Floats) -> Floats:
    if len(start) == 3:
        return se2.compose_all(start, se2.between_all(poses[0], poses))
    from loopy_sam_ros.geometry import se3  # it brings scipy

    return se3.compose_all(start, se3.between_all(poses[0], poses))


def map_fields(slam: SlamCore, notes: Sequence[str]) -> dict[str, Any]:
    """The fields of `Results` that come from the map alone."""
    graph, resolution = slam.active.engine.estimate(), slam.config.resolution
    occupancy = whole_raster(slam.mapper.scans.store, resolution, MOST_CELLS, slam.scan_poses())
    if occupancy and occupancy.resolution > resolution:
        coarse = (
            f"at {resolution:g} m the grid would have over {MOST_CELLS:,} cells, so map.pgm "
            f"has cells of {occupancy.resolution:g} m; for finer ones, map a smaller area"
        )
        notes = [*notes, coarse]
    surfaces = slam.lidar.surfaces(slam.path()[1]) if slam.lidar else None
    altitude = slam.lidar.antenna.altitude if slam.lidar else math.nan
    altitude -= bend.lift if (bend := slam.bend) else 0.0
    return {
        "landmarks": slam.landmarks(),
        "solution": GraphFile(graph, np.arange(graph.variable_count)),
        "datum": slam.datum,
        "occupancy": surfaces.occupancy() if surfaces else occupancy,
        "surfaces": surfaces,
        "altitude": None if math.isnan(altitude) else altitude,
        "notes": list(notes),
    }


class Recorder:
    """Spools about 100 bytes of each step and 24 of each fix, so it can follow a node for days.

    Steps taken while lost are only counted. `notes` go into summary.json.
    """

    def __init__(self, title: str = "Loopy SAM") -> None:
        self._title = title
        self._steps, self._fixes = Spool(_STEP_COLUMNS), Spool(3)
        self._is_spatial = False
        self.states: Counter[str] = Counter()
        self.notes: list[str] = []
        self.warnings: list[str] = []  # beside those of the core
        self.restamp: Callable[[Floats], Floats] | None = None  # undoes a reader's repairs

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def has_fixes(self) -> bool:
        return len(self._fixes) > 0

    def record_step(self, step: Step) -> None:
        if step.revised is not None:
            self._revise([*step.revised, step][0].stamp, step.revised)
        if step.spatial and not self._is_spatial:  # any steps so far were of odometry alone
            self._steps, self.states, self._is_spatial = Spool(_SPATIAL_COLUMNS), Counter(), True
        self.states[str(step.state)] += 1
        if step.state != State.LOST:
            scalars = (step.stamp, step.keyframe, step.seconds, step.engine_seconds)
            own = step.spatial or step
            self._steps.append((*scalars, *own.pose, *own.odom_from_base, *own.keyframe_from_base))

    def _revise(self, start: float, steps: list[Step]) -> None:
        """Only the steps of a robot that had not moved yet are older than those mapped again."""
        rows, self._steps = self._steps.rows(), Spool(_STEP_COLUMNS)
        for row in rows[(rows[:, 0] < start - PARKED_S / 2) & (rows[:, 1] == 0)].tolist():
            self._steps.append(row)
        self.states = +Counter({str(State.MAPPING): len(self._steps)})
        for step in steps:
            self.record_step(step)

    def record_reading(self, reading: Reading) -> None:
        """Keep the fixes, for the report to compare with."""
        if isinstance(reading, Fix):
            self._fixes.append((reading.stamp, reading.latitude, reading.longitude))

    def write(self, slam: SlamCore, directory: Path, *, report: bool) -> dict[str, Any]:
        """Write the result files and return the summary. A failure leaves earlier ones alone."""
        return write_results(self.results(slam), directory, report=report)

    def results(self, slam: SlamCore) -> Results:
        rows = self._steps.rows()
        stamps, keyframes, seconds, engine_seconds = rows[:, :4].T
        online, odometry, keyframe_from_base = np.hsplit(rows[:, 4:], 3)
        smoothed = online
        if len(rows):
            variables = keyframes.astype(np.int64)
            smoothed = slam.placed(
                variables, slam.active.keyframes.smooth(variables, keyframe_from_base)
            )
            odometry = _from_same_start(odometry, smoothed[0])
        if self.restamp:
            stamps = (
                self.restamp(stamps - slam.config.scan_time_offset) + slam.config.scan_time_offset
            )
        return Results(
            title=self._title,
            engine=slam.config.engine,
            stamps=stamps.tolist(),
            smoothed=smoothed,
            online=online,
            odometry=odometry,
            step_seconds=seconds,
            engine_seconds=float(engine_seconds.sum()),
            statistics=slam.active.statistics(),
            dropped=slam.dropped,
            fixes=self._fixes.rows(),
            calibration=slam.calibration(),
            undetermined={name: getattr(slam.config, name) for name in slam.mapper.calibration()},
            state=str(slam.state),
            states=dict(self.states),
            **map_fields(slam, self.notes or slam.notes),
            warnings=[*slam.warnings(), *self.warnings],
        )
