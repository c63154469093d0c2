"""Everything that the result files and the report say about a run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.estimates import Landmarks
from loopy_sam_ros.frontend.scans.occupancy import Raster
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.graphs.graph_file import GraphFile

if TYPE_CHECKING:
    from loopy_sam_ros.fleet.merging.changes import Change
    from loopy_sam_ros.frontend.lidar.surfaces import SurfaceMap


@dataclass
class BatchStory:
    before: Floats  # each variable's x, y and z at the start
    costs: Sequence[float]
    converged: bool
    outliers: Ints  # the variables of each removed measurement


@dataclass
class MergeStory:
    """Maps are numbered from 0."""

    names: Sequence[str]
    paths: Mapping[int, tuple[Floats, Floats]]  # of the joined maps: stamps and poses
    shared: Mapping[int, tuple[int, int]]  # each one's trees that another has too, and its ties
    left_out: Mapping[int, str]  # and why
    changes: Sequence[Change]

    def summary(self) -> dict[str, Any]:
        maps: list[dict[str, Any]] = []
        for number, name in enumerate(self.names):
            trees, ties = self.shared.get(number, (0, 0))
            maps.append(
                {"file": name, "joined": number in self.paths, "shared": trees, "ties": ties}
            )
        kinds = Counter(change.kind for change in self.changes)
        return {"maps": maps, "changes": {kind: kinds[kind] for kind in ("gone", "new", "thicker")}}


@dataclass(kw_only=True)
class Results:
    """`stamps` and the three paths have one row for each step. So has `step_seconds`, except in
    a batch solve, where it has one for each iteration."""

    title: str
    engine: str
    stamps: Sequence[float]
    smoothed: Floats
    online: Floats | None
    odometry: Floats
    step_seconds: Floats
    engine_seconds: float
    landmarks: Landmarks
    solution: GraphFile
    statistics: Mapping[str, int]
    dropped: Mapping[str, int] = field(default_factory=dict)
    fixes: Floats = field(default_factory=lambda: np.empty((0, 3)))  # stamp, latitude, longitude
    datum: LocalFrame | None = None
    calibration: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # with sigmas
    undetermined: Mapping[str, float] = field(default_factory=dict)  # as the settings have them
    occupancy: Raster | None = None
    surfaces: SurfaceMap | None = None
    altitude: float | None = None  # of z = 0 in a 3D map, by GPS
    batch: BatchStory | None = None
    merge: MergeStory | None = None
    state: str = "mapping"
    states: Mapping[str, int] = field(default_factory=dict)  # empty for a graph file
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def summary(self) -> dict[str, Any]:
        milliseconds = 1000 * self.step_seconds if len(self.step_seconds) else np.zeros(1)
        percentiles = np.percentile(milliseconds, [50, 99, 100]).round(4).tolist()
        datum = self.datum
        return {
            "engine": self.engine,
            "steps": len(self.stamps),
            "landmarks": len(self.landmarks.ids),
            "chi2": float(self.solution.graph.chi2()),
            "engine_seconds": round(self.engine_seconds, 6),
            "step_ms": dict(zip(("median", "p99", "max"), percentiles, strict=True)),
            "dropped": {reason: int(count) for reason, count in sorted(self.dropped.items())},
            "state": self.state,
            "steps_by_state": dict(self.states) or {self.state: len(self.stamps)},
            "notes": list(self.notes),
            "datum": datum and {"latitude": datum.latitude, "longitude": datum.longitude},
            **({} if self.altitude is None else {"altitude": self.altitude}),
            "warnings": list(self.warnings),
            "calibration": {
                **self.undetermined,
                **{name: value for name, (value, _) in self.calibration.items()},
            },
            "calibration_sigmas": {
                name: sigma for name, (_, sigma) in self.calibration.items() if sigma
            },
            **({"converged": self.batch.converged} if self.batch else {}),
            **(self.merge.summary() if self.merge else {}),
            **{name: int(count) for name, count in self.statistics.items()},
        }
