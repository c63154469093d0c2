"""Collects a run's steps and writes its result files."""

from __future__ import annotations

import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io import geojson
from loopy_sam_ros.io.graph_file import GraphFile, write_g2o, write_toro
from loopy_sam_ros.io.outcome import Outcome
from loopy_sam_ros.io.output import staged, write_tum
from loopy_sam_ros.io.settings_file import write_calibration
from loopy_sam_ros.io.spool import Spool
from loopy_sam_ros.readings import Fix
from loopy_sam_ros.results import Landmarks, State, Step

if TYPE_CHECKING:
    from loopy_sam_ros.slam import Slam

_STEP_COLUMNS = 13
_LANDMARKS_GEOJSON, _TRACK_GEOJSON = "landmarks.geojson", "trajectory.geojson"
_OPTIONAL = (_LANDMARKS_GEOJSON, _TRACK_GEOJSON, "online.tum", "outliers.csv", "graph.toro")


def _write_landmarks(path: Path, landmarks: Landmarks, datum: LocalFrame | None) -> None:
    covariances = landmarks.covariances.reshape(-1, 4)[:, [0, 1, 3]]
    columns = (landmarks.ids, landmarks.positions, covariances, landmarks.sightings)
    rows = zip(*(column.tolist() for column in (*columns, landmarks.diameters)), strict=True)
    with path.open("w", encoding="utf-8") as file:
        file.write("id,x,y,cov_xx,cov_xy,cov_yy,sightings,diameter")
        file.write(",latitude,longitude\n" if datum else "\n")
        for key, (x, y), (xx, xy, yy), count, diameter in rows:
            file.write(
                f"{key},{x:.6f},{y:.6f},{xx:.12g},{xy:.12g},{yy:.12g},{count},{diameter:.4f}"
            )
            file.write(",{:.8f},{:.8f}\n".format(*datum.to_geodetic(x, y)) if datum else "\n")


def _draw(path: Path, outcome: Outcome, summary: dict[str, Any]) -> None:
    if outcome.batch:
        from loopy_sam_ros.io.batch_report import write_batch_report

        write_batch_report(path, outcome, summary)
    else:
        from loopy_sam_ros.io.report import write_report

        write_report(path, outcome, summary)


def write_outcome(
    outcome: Outcome, directory: Path, *, report: bool, toro: bool = False
) -> dict[str, Any]:
    """Replace the files in `directory` once all are ready. Returns the summary."""
    summary, datum = outcome.summary(), outcome.datum
    # An earlier calibration.yaml is not outdated: it may be the settings of this very run.
    with staged(directory, outdated=_OPTIONAL) as scratch:
        write_tum(scratch / "trajectory.tum", outcome.stamps, outcome.smoothed)
        if outcome.online is not None:
            write_tum(scratch / "online.tum", outcome.stamps, outcome.online)
        if outcome.batch and len(outcome.batch.outliers):
            ends = outcome.solution.ids[outcome.batch.outliers]
            np.savetxt(scratch / "outliers.csv", ends, "%d,%d", header="from,to", comments="")
        if toro:
            write_toro(scratch / "graph.toro", outcome.solution)
        _write_landmarks(scratch / "landmarks.csv", outcome.landmarks, datum)
        if datum:
            geojson.write_landmarks(scratch / _LANDMARKS_GEOJSON, outcome.landmarks, datum)
            geojson.write_track(scratch / _TRACK_GEOJSON, outcome.stamps, outcome.smoothed, datum)
        if outcome.calibration:
            write_calibration(scratch / "calibration.yaml", outcome.calibration)
        write_g2o(scratch / "graph.g2o", outcome.solution)
        (scratch / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        if report:
            _draw(scratch / "report.png", outcome, summary)
    return summary


class Recorder:
    """Spools about 100 bytes of each step and 24 of each fix, so it can follow a node for days.

    Steps taken while lost are only counted. `notes` go into summary.json.
    """

    def __init__(self, title: str = "Loopy SAM") -> None:
        self._title = title
        self._steps, self._fixes = Spool(_STEP_COLUMNS), Spool(3)
        self.states: Counter[str] = Counter()
        self.notes: list[str] = []

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def has_fixes(self) -> bool:
        return len(self._fixes) > 0

    def add(self, step: Step) -> None:
        self.states[str(step.state)] += 1
        if step.state != State.LOST:
            scalars = (step.stamp, step.keyframe, step.seconds, step.engine_seconds)
            self._steps.add((*scalars, *step.pose, *step.odom_from_base, *step.keyframe_from_base))

    def add_fix(self, fix: Fix) -> None:
        """Keep a fix for the report to compare with."""
        on_earth = abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360
        if fix.has_fix and on_earth and (fix.latitude or fix.longitude):
            self._fixes.add((fix.stamp, fix.latitude, fix.longitude))

    def write(self, slam: Slam, directory: Path, *, report: bool) -> dict[str, Any]:
        """Write the result files and return the summary. A failure leaves earlier ones alone."""
        return write_outcome(self.outcome(slam), directory, report=report)

    def outcome(self, slam: Slam) -> Outcome:
        rows = self._steps.rows()
        stamps, keyframes, seconds, engine_seconds = rows[:, :4].T
        online, odometry, keyframe_from_base = np.hsplit(rows[:, 4:], 3)
        graph = slam.engine.estimate()
        smoothed = online
        if len(rows):
            smoothed = slam.smooth(keyframes.astype(np.int64), keyframe_from_base)
            odometry = se2.compose_all(smoothed[0], se2.between_all(odometry[0], odometry))
        return Outcome(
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
            statistics=slam.statistics(),
            dropped=slam.dropped,
            fixes=self._fixes.rows(),
            datum=slam.datum,
            calibration=slam.calibration(),
            state=str(slam.state),
            states=dict(self.states),
            notes=self.notes or slam.notes,
        )
