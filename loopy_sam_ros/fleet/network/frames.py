"""Which frame a robot publishes in: its own, or the most senior one that it is tied to."""

from __future__ import annotations

import math
import zlib
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.fleet.network.messages import (
    FREE,
    LONGEST_PATH,
    ON_EARTH,
    PINNED,
    Belief,
    Datum,
    Frame,
)
from loopy_sam_ros.fleet.network.posterior import Posterior
from loopy_sam_ros.fleet.network.snapshot import Snapshot
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame

FARTHEST_DATUM_M, MOST_MISFIT_M, LEAST_KEYS = 20e3, 0.5, 3
MOST_DOUBTS = np.array([100.0, 100.0, 0.5]) ** 2  # a vaguer frame is of no use


class Placement(NamedTuple):
    frame: Frame
    path: tuple[int, ...] = ()
    motion: se2.Pose = se2.IDENTITY  # that frame from the own
    lift: float = 0.0


class Offer(NamedTuple):
    """A neighbour's frame, and for each of its keys the row among the posterior's, or -1."""

    session: int
    belief: Belief
    rows: Ints


def on_earth(ours: Datum, theirs: Datum) -> se2.Pose | None:
    """Their frame in ours, if both are known."""
    if math.isnan(ours[0] + theirs[0]):
        return None
    return LocalFrame(*ours[:2]).from_other(LocalFrame(*theirs[:2]))


def own_frame(own: Snapshot, name: str) -> Frame:
    """Of robots that start at once, the first by name leads."""
    text = name.encode()
    founder = int.from_bytes(text[:4].ljust(4, b"\0"), "big") << 32 | zlib.crc32(text)
    saved = (
        1 + zlib.crc32(own.stamps[: own.inherited][:8].tobytes(), own.trail_mark)
        if own.inherited
        else 0
    )
    firmness = PINNED if own.is_pinned else FREE if math.isnan(own.datum[0]) else ON_EARTH
    return Frame(firmness, float(own.stamps[0]), founder, own.datum, saved)


def by_gps(frame: Frame, others: Collection[Frame]) -> Placement:
    """A robot with GPS only takes another's datum."""
    for other in sorted(others, key=lambda each: each.seniority, reverse=True):
        if other.seniority <= frame.seniority:
            break
        motion = on_earth(other.datum, frame.datum)
        if motion and math.hypot(*motion[:2]) < FARTHEST_DATUM_M:
            return Placement(
                other, (), motion, float(np.nan_to_num(frame.datum[2] - other.datum[2]))
            )
    return Placement(frame)


def by_trees(
    frame: Frame, offers: Sequence[Offer], posterior: Posterior, places: Floats, shunned: set[int]
) -> Placement:
    """`places` are the x, y and z of the posterior's keys. No frame may come through `shunned`."""
    for session, belief, rows in sorted(
        offers, key=lambda each: (each.belief.frame.seniority, -len(each.belief.path)), reverse=True
    ):
        if belief.frame.seniority <= frame.seniority:
            break
        if len(belief.path) >= LONGEST_PATH or shunned.intersection(belief.path):
            continue
        group = int(np.bincount(belief.groups, rows >= 0).argmax())
        is_used = (belief.groups == group) & (rows >= 0)
        if is_used.sum() < LEAST_KEYS or (belief.doubts[group].diagonal() > MOST_DOUBTS).any():
            continue
        ours, theirs = places[rows[is_used]], belief.places[is_used]
        motion = se2.fit_rigid(ours[:, :2], theirs[:, :2])
        if abs(se2.transform_points(motion, ours[:, :2]) - theirs[:, :2]).mean() > MOST_MISFIT_M:
            continue
        lever = theirs[:, :2].mean(axis=0) - belief.places[belief.groups == group, :2].mean(axis=0)
        back = se2.turn_of_pose(-motion[2])
        posterior.hang_from(
            rows[is_used], back @ se2.carry_covariance(belief.doubts[group], *lever) @ back.T
        )
        lift = float(np.nan_to_num(np.median(theirs[:, 2] - ours[:, 2])))
        return Placement(belief.frame, (*belief.path, session), motion, lift)
    return Placement(frame)
