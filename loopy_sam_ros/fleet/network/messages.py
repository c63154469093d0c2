"""What robots tell one another. A newer message replaces an older one, so loss does no harm."""

from __future__ import annotations

import math
from typing import NamedTuple

from loopy_sam_ros.arrays import Floats, Ints

PAGE_TREES, MOST_KEYS, MOST_GROUPS, LONGEST_PATH = 64, 32, 8, 48
# How firmly a robot holds on to its frame.
FREE, ON_EARTH, PINNED = 0, 1, 2

Datum = tuple[float, float, float]  # latitude, longitude and the altitude of z = 0; NaN if unknown


class Frame(NamedTuple):
    """A map frame. Robots take the most senior one that they can relate theirs to."""

    firmness: int
    born: float  # the stamp of its first pose
    founder: int
    datum: Datum
    saved: int = 0  # a mark of the saved map that it comes from, if any

    @property
    def seniority(self) -> tuple[int, float, int]:
        return self.firmness, -self.born, -self.founder

    def is_same(self, other: Frame) -> bool:
        if math.isnan(self.datum[0]) and math.isnan(other.datum[0]):
            is_one_map = self.saved == other.saved != 0
            return self.born == other.born and (is_one_map or self.founder == other.founder)
        return self.datum[:2] == other.datum[:2]


class Beacon(NamedTuple):
    """Who and where a robot is. Everyone in range hears it."""

    frame: Frame
    span: tuple[float, float]  # the first and the latest stamp of this drive
    mark: int  # by which a saved map that holds this drive is known
    pose: tuple[float, ...]  # x, y, yaw and z in that frame; NaN while it is unknown
    covariance: Floats  # of x and y
    bounds: tuple[float, ...]  # left, bottom, right and top of its trees in that frame
    own_datum: Datum  # of its own frame, which its pages are in
    neighbours: tuple[int, ...]  # the sessions that it shares trees with


class Page(NamedTuple):
    """A robot's trees with successive serial numbers, as it has them by itself."""

    number: int
    serials: Ints
    labels: Ints
    positions: Floats


class Belief(NamedTuple):
    """A joint Gaussian over a few shared trees, the keys, from one drive's own readings."""

    serials: Ints
    means: Floats  # in its own frame
    root: Floats  # the covariance's Cholesky factor
    datum: Datum  # known if its own fixes have placed the means; else only their shape counts
    # Each key was chosen for one neighbour, which has it under another serial number.
    groups: Ints
    aliases: Ints
    sessions: tuple[int, ...]  # of each group's neighbour
    # For robots that take their frame from this one:
    frame: Frame
    path: tuple[int, ...]  # the sessions through which it has that frame
    places: Floats  # each key's x, y and z there, with the neighbours' help; z is NaN in a plane
    doubts: Floats  # for each group, the covariance there of its keys' shift and turn


class Message(NamedTuple):
    name: str
    session: int  # a random number for each drive
    sequence: int
    content: Beacon | Page | Belief
