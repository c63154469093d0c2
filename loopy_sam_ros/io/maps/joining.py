"""Lays the tables of several maps end to end, as one map in one frame. Nothing ties them yet."""

from __future__ import annotations

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.fleet.merging.links import by_gps
from loopy_sam_ros.fleet.merging.placing import Plan
from loopy_sam_ros.fleet.merging.survey import Survey
from loopy_sam_ros.frontend.lidar import keyframes as spatial_keyframes
from loopy_sam_ros.frontend.scans import store
from loopy_sam_ros.geometry import matrices, se2, se3
from loopy_sam_ros.io.maps.graph_tables import Mark, Tables
from loopy_sam_ros.io.maps.map_file import record_since, restore
from loopy_sam_ros.io.maps.records import Record
from loopy_sam_ros.slam import SlamCore

LEAST_SAME_SHARE = 0.7
_FACTORS = "anchor", "edge", "sighting", "fix", "up"


def _moved_poses(frame: Floats, poses: Floats) -> Floats:
    if poses.shape[1] == 3:
        return se2.compose_all(np.array(matrices.planar(frame)), poses)
    return se3.compose_all(np.array(matrices.numbers_of(frame)), poses) if len(poses) else poses


def _moved_points(frame: Floats, points: Floats, size: int) -> Floats:
    """Further columns stay as they are."""
    return np.hstack([points[:, :size] @ frame[:size, :size].T + frame[:size, 3], points[:, size:]])


def _keep(tables: Tables, group: str, is_kept: Flags) -> None:
    counts = tables[f"{group}.ids"][:, -1]
    for name, table in tables.items():
        if name.startswith(f"{group}."):
            tables[name] = table[is_kept.repeat(counts) if name.endswith(".points") else is_kept]


def _fingerprints(tables: Tables) -> list[bytes]:
    """Of each pose: its stamp and what it measured. Copies of a drive agree in them."""
    ids, marks = tables["pose.ids"][:, 0], np.zeros((len(tables["pose.ids"]), 4))
    marks[:, 0] = tables["pose.stamp"]
    edges, motions = tables["edge.ids"][:, 1:], tables["edge.measurement"]
    rows = np.searchsorted(ids, edges)
    is_driven = rows[:, 1] == rows[:, 0] + 1
    for end in (0, 1):  # so the edge that leads to it counts, if it has one
        marks[rows[is_driven, end][::-1], 1:3] = motions[is_driven, :2][::-1]
    steps = np.searchsorted(ids, tables["step.ids"][:, 0])
    marks[:, 3] = np.bincount(steps, tables["step.place"][:, 1], len(ids))
    return [row.tobytes() for row in marks]


def _contents(tables: Tables) -> Floats:
    """Of each pose: a sum of its sightings and fixes. Later drives may withdraw a few."""
    ids = tables["pose.ids"][:, 0]
    sums = np.zeros(len(ids))
    for group in ("sighting", "fix"):
        rows = np.searchsorted(ids, tables[f"{group}.ids"][:, 1])
        sums += np.bincount(rows, tables[f"{group}.measurement"].sum(axis=1), len(ids))
    return sums


class _Joiner:
    def __init__(self, *, is_spatial: bool) -> None:
        self.parts: list[Tables] = []
        self.serials = self._variables = self._factors = 0
        self._size, self._travel = 3 if is_spatial else 2, 0.0
        self._poses: list[dict[bytes, tuple[int, float]]] = []  # of each map: ids and contents
        self._labels: Ints = np.empty(0, int)

    def add(self, survey: Survey, record: Record, frame: Floats, earth: Floats | None) -> Ints:
        """Returns the id that each of its variables has now. `earth` moves its fixes."""
        tables = {name: np.array(table) for name, table in record.tables.items()}
        graph = survey.mapper.engine.graph
        ids = np.append(self._variables + np.arange(graph.variable_count), -1)
        self._leave_out_copies(tables, ids)
        self._renumber(tables, ids)
        for name in ("pose.value", "anchor.measurement"):
            tables[name] = _moved_poses(frame, tables[name])
        tables["landmark.value"] = _moved_points(
            frame, tables["landmark.value"].reshape(-1, self._size), self._size
        )
        if earth is not None:
            tables["fix.measurement"] = _moved_points(earth, tables["fix.measurement"], self._size)
        travels = tables["pose.travel"] if self._size == 3 else tables["scan.place"][:, 5]
        travels += self._travel
        gap = (spatial_keyframes if self._size == 3 else store).BETWEEN_DRIVES_M
        self._travel = travels.max(initial=self._travel) + gap
        self._variables += graph.variable_count
        self._factors += graph.factor_count
        self.serials += record.facts["serials"]
        self.parts.append(tables)
        return ids[:-1]

    def _leave_out_copies(self, tables: Tables, ids: Ints) -> None:
        """Maps that went on from one saved map share its drives, which must count once."""
        poses, prints = tables["pose.ids"][:, 0], _fingerprints(tables)
        contents, earlier = _contents(tables), np.full(len(poses), -1)
        for known in self._poses:
            rows = [row for row, each in enumerate(prints) if each in known]
            found, sums = np.reshape([known[prints[row]] for row in rows], (-1, 2)).T
            # Exact odometry, as from a simulator, repeats on another drive. What is seen does not.
            if rows and np.mean(abs(sums - contents[rows]) < 1e-6) > LEAST_SAME_SHARE:
                earlier[rows] = found
        copies = poses[earlier >= 0]
        ids[copies] = earlier[earlier >= 0]
        entries = zip(ids[poses].tolist(), contents.tolist(), strict=True)
        self._poses.append(dict(zip(prints, entries, strict=True)))
        for group in ("edge", "sighting", "fix", "up", "scan", "cloud", "step", "pose"):
            if f"{group}.ids" in tables:
                ends = tables[f"{group}.ids"][:, int(group in _FACTORS) :]
                owners = ends[:, :2] if group == "edge" else ends[:, :1]
                _keep(tables, group, np.asarray(~np.isin(owners, copies).all(axis=1)))
        is_seen = np.isin(tables["landmark.ids"][:, 0], tables["sighting.ids"][:, 2])
        _keep(tables, "landmark", is_seen)

    def _renumber(self, tables: Tables, ids: Ints) -> None:
        for name, table in tables.items():
            group, _, column = name.partition(".")
            if column == "ids" and group in _FACTORS:
                table[:, 0], table[:, 1:] = table[:, 0] + self._factors, ids[table[:, 1:]]
            elif column == "ids":
                table[:, 0] = ids[table[:, 0]]
        tables["landmark.ids"][:, 1] += self.serials
        if self._size == 2:  # an id names the tree of the first map that has it
            labels = tables["landmark.ids"][:, 2]
            first = self.parts[0]["landmark.ids"][:, 2] if self.parts else np.empty(0)
            # Trees without one are numbered after the highest, so a higher one would rename them.
            is_higher = (labels > first.max(initial=-1)) & (2 * (first < 0).sum() > len(first))
            labels[np.isin(labels, self._labels) | is_higher] = -1
            self._labels = np.append(self._labels, labels)


def join_maps(
    surveys: list[Survey], plan: Plan, config: Config
) -> tuple[SlamCore, dict[int, Ints]]:
    """Also returns, for each map, the joint graph's number for each of its variables, or -1."""
    owner = surveys[plan.leaders[0]]
    joiner, ids, facts = _Joiner(is_spatial=owner.is_spatial), {}, {}
    for number, frame in plan.frames.items():
        survey = surveys[number]
        record = record_since(survey.mapper, Mark())[0]
        _keep(
            record.tables,
            "anchor",
            np.full(len(record.tables["anchor.ids"]), number in plan.leaders),
        )
        ids[number] = joiner.add(survey, record, frame, by_gps(owner, survey))
        facts[number] = record.facts
    parts = joiner.parts
    tables = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    earth = {name: facts[plan.leaders[0]].get(name) for name in ("datum", "altitude")}
    record = Record(facts[min(facts)] | earth | {"serials": joiner.serials}, tables)
    kept = np.union1d(tables["pose.ids"][:, 0], tables["landmark.ids"][:, 0])
    variables = {
        number: np.where(np.isin(each, kept), np.searchsorted(kept, each), -1)
        for number, each in ids.items()
    }
    return restore([record], config), variables
