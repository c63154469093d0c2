"""Decides which maps are joined, and gives each a first pose in the joint frame."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.fleet.merging.agreement import contradicted
from loopy_sam_ros.fleet.merging.links import Link, LinkFinder, by_gps, gap_between
from loopy_sam_ros.fleet.merging.survey import Survey
from loopy_sam_ros.geometry import matrices

# An overlap that contradicts the others casts doubt on a map if it has this share of their support.
RIVAL_SHARE = 0.25
# Paths that GPS puts this near each other, with this many trees in both, must have an overlap.
SAME_GROUND_M, SAME_GROUND_TREES, SEEN_M = 6.0, 8, 10.0

_NO_OVERLAP = (
    "it overlaps no other map enough to be sure; drive farther into their ground, or add GPS"
)
_REGULAR = (
    "its trees fit in several places, as regular rows do, and in none clearly best; it may be of "
    "another block; add GPS, or drive both past something irregular"
)
_CONTRADICTORY = (
    "it fits in several places that contradict one another; one of the maps may be bent or hold a "
    "place twice, so look at their own reports"
)
_AGAINST_GPS = (
    "GPS puts it on another map's ground, but nothing there fits beyond doubt; check both "
    "receivers, or drive both past something irregular"
)


@dataclass
class Plan:
    """Maps are numbered from 0, in the order given."""

    frames: dict[int, Floats]  # the joint frame from each joined map's own
    links: list[Link]
    leaders: list[int]  # of each group that overlaps join, the one whose anchor holds it
    left_out: dict[int, str] = field(default_factory=dict)  # and why
    warnings: list[str] = field(default_factory=list)


def _span(root: int, frame: Floats, links: list[Link]) -> tuple[dict[int, Floats], list[Link]]:
    """The frames of all that links lead to, by the strongest; and the links, with those first."""
    frames, used, rest = {root: frame}, [], sorted(links, key=lambda link: -link.support)
    while link := next((k for k in rest if (k.first in frames) != (k.second in frames)), None):
        if link.first in frames:
            frames[link.second] = frames[link.first] @ link.first_from_second
        else:
            frames[link.first] = frames[link.second] @ matrices.inverse(link.first_from_second)
        used.append(link)
    return frames, used + [link for link in rest if link.first in frames and link not in used]


def _between(links: list[Link], pair: tuple[int, int]) -> list[Link]:
    return [link for link in links if (link.first, link.second) == pair]


def _find_links(surveys: list[Survey], finder: LinkFinder) -> list[Link]:
    # Successive drives come first, since they are the likeliest to overlap.
    pairs = sorted(combinations(range(len(surveys)), 2), key=lambda pair: pair[1] - pair[0])
    links = [link for pair in pairs for link in finder.by_trees(*pair)]
    for first, second in pairs:
        if not _between(links, (first, second)):
            known = _span(first, np.eye(4), links)[0].get(second)
            guess = by_gps(surveys[first], surveys[second]) if known is None else known
            links += finder.by_scenery(first, second, guess)
    for first, second in pairs:
        if (guess := _span(first, np.eye(4), links)[0].get(second)) is not None:
            links += finder.by_nearby_trees(first, second, guess, _between(links, (first, second)))
    return links


def _trees_passed_by(ours: Survey, theirs: Survey, ours_from_theirs: Floats) -> int:
    """How many of their trees are near both paths."""
    near = theirs.path.nearest(theirs.stand.points)[0] < SEEN_M
    places = matrices.apply(ours_from_theirs, theirs.places[near])
    return int((ours.path.nearest(places[:, 0] + 1j * places[:, 1])[0] < SEEN_M).sum())


def _share_ground(ours: Survey, theirs: Survey, ours_from_theirs: Floats) -> bool:
    back = matrices.inverse(ours_from_theirs)
    trees = _trees_passed_by(ours, theirs, ours_from_theirs), _trees_passed_by(theirs, ours, back)
    is_near = gap_between(ours, theirs, ours_from_theirs) < SAME_GROUND_M
    return is_near and min(trees) >= SAME_GROUND_TREES


class _Planner:
    def __init__(self, surveys: list[Survey], links: list[Link]) -> None:
        self._surveys, self._links = surveys, links
        self.left_out: dict[int, str] = {}

    def group(self, root: int, frame: Floats) -> Plan:
        """All that overlaps join to one map, but for those that fit in several places."""
        while True:
            links = [k for k in self._links if not {k.first, k.second} & self.left_out.keys()]
            frames, links = _span(root, frame, links)
            refused = contradicted(self._surveys, frames, links)
            plan = Plan(frames, [link for link in links if link not in refused], [root])
            if (doubted := self._doubted(plan, refused)) is None:
                plan.warnings = [self._warning(link, frames) for link in refused]
                return plan
            self.left_out[doubted] = _CONTRADICTORY

    @staticmethod
    def _doubted(plan: Plan, refused: list[Link]) -> int | None:
        for link in refused:
            later = max(link.first, link.second, key=list(plan.frames).index)
            support = sum(k.support for k in plan.links if later in (k.first, k.second))
            if link.support > RIVAL_SHARE * support:
                return later
        return None

    def _warning(self, link: Link, frames: dict[int, Floats]) -> str:
        x, y, _ = matrices.apply(frames[link.second], link.place)
        return (
            f"near x {x:.0f}, y {y:.0f} an overlap of {self._surveys[link.first].name} and "
            f"{self._surveys[link.second].name} contradicts the others and is not used, so things "
            "there may be mapped twice; look at those maps' own reports"
        )

    def on_earth(self, numbers: Iterable[int]) -> Plan | None:
        """The groups of these maps with GPS, around the datum of the first."""
        plan, surveys = None, self._surveys
        for number in numbers:
            if plan is None:
                plan, owner = self.group(number, np.eye(4)), surveys[number]
            elif number not in {*plan.frames, *self.left_out}:
                frame = by_gps(owner, surveys[number])
                assert frame is not None
                self._add(plan, self.group(number, frame))
        return plan

    def _add(self, plan: Plan, group: Plan) -> None:
        surveys = self._surveys
        if any(
            _share_ground(surveys[ours], surveys[theirs], matrices.inverse(frame) @ other)
            for ours, frame in plan.frames.items()
            for theirs, other in group.frames.items()
        ):
            self.left_out |= dict.fromkeys(group.frames, _AGAINST_GPS)
        else:
            plan.frames |= group.frames
            plan.links += group.links
            plan.leaders += group.leaders
            plan.warnings += group.warnings


def place(surveys: list[Survey]) -> Plan:
    """The group with the most maps that belong together; of equal ones, that with the earliest."""
    finder, numbers = LinkFinder(surveys), range(len(surveys))
    planner = _Planner(surveys, _find_links(surveys, finder))
    earth = planner.on_earth(number for number in numbers if surveys[number].datum)
    plans = [earth] if earth else []
    for number in numbers:
        if number not in planner.left_out and all(number not in each.frames for each in plans):
            plans.append(planner.group(number, np.eye(4)))
    has_moved = [len(survey.keyframes) > 2 for survey in surveys]
    plan = max(plans, key=lambda each: (sum(has_moved[n] for n in each.frames), -min(each.frames)))
    for number in sorted(set(numbers) - plan.frames.keys()):
        is_regular = any(tuple(sorted((number, each))) in finder.regular for each in plan.frames)
        reason = _REGULAR if is_regular else _NO_OVERLAP
        plan.left_out[number] = planner.left_out.get(number, reason)
    plan.frames = dict(sorted(plan.frames.items()))
    return plan
