"""Collects a run's steps, for its result files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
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

_STEP_COLUMNS = 13


class Recorder:
    """Spools about 100 bytes of each step and 24 of each fix, so it can follow a node for days.

    Steps taken while lost are only counted. `notes` go into summary.json.
    """

    def __init__(self, title: str = "Loopy SAM") -> None:
        self._title = title
        self._steps, self._fixes = Spool(_STEP_COLUMNS), Spool(3)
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
        self.states[str(step.state)] += 1
        if step.state != State.LOST:
            scalars = (step.stamp, step.keyframe, step.seconds, step.engine_seconds)
            self._steps.append(
                (*scalars, *step.pose, *step.odom_from_base, *step.keyframe_from_base)
            )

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
        graph = slam.mapper.engine.estimate()
        smoothed = online
        if len(rows):
            smoothed = slam.mapper.keyframes.smooth(keyframes.astype(np.int64), keyframe_from_base)
            odometry = se2.compose_all(smoothed[0], se2.between_all(odometry[0], odometry))
        if self.restamp:
            stamps = (
                self.restamp(stamps - slam.config.scan_time_offset) + slam.config.scan_time_offset
            )
        notes, resolution = list(self.notes or slam.notes), slam.config.resolution
        occupancy = whole_raster(slam.mapper.scans.store, resolution, MOST_CELLS)
        if occupancy and occupancy.resolution > resolution:
            notes.append(
                f"at {resolution:g} m the grid would have over {MOST_CELLS:,} cells, so map.pgm "
                f"has cells of {occupancy.resolution:g} m; for finer ones, map a smaller area"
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
            landmarks=slam.landmarks(),
            solution=GraphFile(graph, np.arange(graph.variable_count)),
            statistics=slam.mapper.statistics(),
            dropped=slam.dropped,
            fixes=self._fixes.rows(),
            datum=slam.mapper.datum,
            calibration=slam.calibration(),
            undetermined={name: getattr(slam.config, name) for name in slam.mapper.calibration()},
            state=str(slam.handover.state),
            states=dict(self.states),
            occupancy=occupancy,
            notes=notes,
            warnings=[*slam.warnings(), *self.warnings],
        )
