"""CARMEN logs: a front laser with the odometry at each scan."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.io.text.decoding import is_finite_number, plain_numbers, read_blocks
from loopy_sam_ros.readings import MAX_BEAMS, Odometry, Reading, Scan, Transform

MAX_BYTES = 2**29
# A stamp that is ahead of a later line's by less than this is jitter; by more, the clock restarted.
LONGEST_JITTER_S = 5.0
LEAST_PERIOD_S = 1e-4
# A scanner gives its largest range for no return, and values just under it for its errors.
LEAST_SCANNER_RANGE_M, ERROR_CODES_FROM, LEAST_REPEATS = 20.0, 0.97, 0.005
MOST_MOUNT_SPREAD = 0.02
_FARTHEST = 1e7
_USED = ("ROBOTLASER1", "FLASER", "ODOM")  # the first that a log has gives its steps
_OTHER_LASERS = ("RLASER", "ROBOTLASER2")
_NO_RANGES: Floats = np.empty(0)


class _Line(NamedTuple):
    stamp: float
    robot: se2.Pose
    laser: se2.Pose = se2.IDENTITY
    ranges: Floats = _NO_RANGES
    geometry: tuple[float, float, float] | None = None  # first angle, step and largest range


def is_carmen_log(path: Path) -> bool:
    name = path.name.lower().removesuffix(".gz").removesuffix(".bz2")
    if not (name.endswith(".log") and path.is_file()):
        return name.endswith(".clf") and not path.is_dir()
    with closing(read_blocks(path)) as blocks:
        head = next(blocks, "")
    return any(f"\n{tag} " in f"\n{head}" for tag in _USED)


def _numbers(words: list[str], start: int, count: int) -> list[float]:
    if len(words) < start + count:
        raise ValueError("it has too few fields")
    for word in words[start : start + count]:
        if not (is_finite_number(word) and abs(float(word)) < 1e11):
            raise ValueError(f"{word[:20]!r} is no usable number")
    return [float(word) for word in words[start : start + count]]


def _pose(words: list[str], start: int) -> se2.Pose:
    pose = se2.as_pose(_numbers(words, start, 3))
    if max(map(abs, pose)) > _FARTHEST:
        raise ValueError("a pose is too far away to be in metres")
    return pose


def _counted(words: list[str], at: int) -> tuple[Floats, int]:
    """The values that follow their count, and where the next field is."""
    (count,) = _numbers(words, at, 1)
    if not (count.is_integer() and 0 <= count <= MAX_BEAMS):
        raise ValueError(f"it counts {count:g} beams, and the limit is {MAX_BEAMS}")
    end = at + 1 + int(count)
    try:
        with np.errstate(over="ignore"):
            return np.array(words[at + 1 : end], np.float32), end
    except ValueError:
        raise ValueError("a range is no number") from None


def _parse(words: list[str]) -> _Line:
    """Each line ends with its stamp, a host's name and the logger's time."""
    if words[0] == "ODOM":
        line, end = _Line(0.0, _pose(words, 1)), 7
    elif words[0] == "FLASER":
        ranges, at = _counted(words, 1)
        line, end = _Line(0.0, _pose(words, at + 3), _pose(words, at), ranges), at + 6
    else:
        start, _, step, farthest = _numbers(words, 2, 4)
        if not (0 < abs(step) < 1 and abs(start) < 100):
            raise ValueError("its angles are not in radians")
        ranges, at = _counted(words, 8)
        at = _counted(words, at)[1]
        line = _Line(0.0, _pose(words, at + 3), _pose(words, at), ranges, (start, step, farthest))
        end = at + (10 if len(words) == at + 13 else 11)  # early logs have no turn axis
    if len(words) != end + 3:
        raise ValueError(f"it has {len(words)} fields where {end + 3} are due")
    _numbers(words, end + 2, 1)
    return line._replace(stamp=_numbers(words, end, 1)[0])


def in_order(stamps: Floats) -> Floats:
    """A logger stamps lines as they arrive, but their order in the file is the true one."""
    repaired = stamps.tolist()
    for at in range(len(repaired) - 2, -1, -1):
        if -LEAST_PERIOD_S < repaired[at] - repaired[at + 1] < LONGEST_JITTER_S:
            repaired[at] = repaired[at + 1] - LEAST_PERIOD_S
    return np.array(repaired)


class CarmenLog:
    """A whole log, checked on construction."""

    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.dropped: Counter[str] = Counter()
        self.progress = 0.0
        self._parameters: dict[str, float] = {}
        lines = self._read(path)
        self._lines = next((lines[tag] for tag in _USED if lines[tag]), [])
        if not self._lines:
            raise InputError(f"{path}: has no FLASER, ROBOTLASER1 or ODOM line; give a CARMEN log")
        if self._lines is lines["ODOM"]:
            self.notes.append("the log has no scans, so the path is odometry alone")
        elif lines["ODOM"] and len({line.robot for line in self._lines}) == 1:
            self._take_poses_from(lines["ODOM"])
        self._given = np.array([line.stamp for line in self._lines])
        self._stamps = in_order(self._given)

    def _read(self, path: Path) -> dict[str, list[_Line]]:
        lines: dict[str, list[_Line]] = {tag: [] for tag in _USED}
        number, fault, has_others = 0, "", False
        for block in read_blocks(path, MAX_BYTES):
            for text in plain_numbers(block).removesuffix("\n").split("\n") if block else ():
                number, words = number + 1, text.partition("#")[0].split()
                if words and fault:
                    raise InputError(f"{fault}; mend or remove that line")
                tag = words[0] if words else ""
                has_others |= tag in _OTHER_LASERS
                if tag == "PARAM" and len(words) > 2 and is_finite_number(words[2]):
                    self._parameters[words[1]] = float(words[2])
                elif tag in lines:
                    try:
                        lines[tag].append(_parse(words))
                    except ValueError as error:
                        fault = f"{path}, line {number}: not a valid {tag} line, as {error}"
        if fault and not any(lines.values()):
            raise InputError(f"{fault}; mend it, or copy the log again")
        if fault:
            self.warnings.append(f"{fault}; the log is cut off there, so copy it again if you can")
        if has_others:
            self.notes.append("only the front laser is used")
        return lines

    def _take_poses_from(self, odometry: list[_Line]) -> None:
        stamps = np.maximum.accumulate([line.stamp for line in odometry])
        x, y, yaw = np.array([line.robot for line in odometry]).T
        columns, mount = (x, y, np.unwrap(yaw)), self._mount()
        at = np.array([line.stamp for line in self._lines])
        poses = np.column_stack([np.interp(at, stamps, column) for column in columns]).tolist()
        self._lines = [
            line._replace(robot=pose, laser=se2.compose(pose, mount))
            for line, pose in zip(self._lines, map(se2.as_pose, poses), strict=True)
        ]

    def _mount(self) -> se2.Pose:
        """In a log that some mapper has corrected, the two poses are in different frames."""
        mounts = np.array([se2.between(line.robot, line.laser) for line in self._lines])
        usual = np.median(mounts, axis=0)
        is_rigid = np.percentile(abs(mounts - usual), 90, axis=0).max() < MOST_MOUNT_SPREAD
        if is_rigid and abs(usual).max() > 1e-4:
            return se2.as_pose(usual.round(4).tolist())
        x, y, yaw = (
            self._parameters.get(f"robot_frontlaser_{name}offset", 0.0)
            for name in ("", "side_", "angular_")
        )
        return x, y, yaw

    def _largest_range(self) -> float:
        ranges = np.concatenate([line.ranges for line in self._lines])
        largest = float(ranges[np.isfinite(ranges)].max(initial=0.0))
        if largest >= LEAST_SCANNER_RANGE_M:
            return ERROR_CODES_FROM * largest
        return largest if (ranges == largest).sum() > LEAST_REPEATS * len(ranges) else math.inf

    def _front_geometry(self, beams: int, farthest: float) -> tuple[float, float, float]:
        """An even count lacks the last beam of the half turn."""
        steps = max(beams - beams % 2, 1)
        given = math.radians(self._parameters.get("laser_front_laser_resolution", 0.0))
        step = given if 0 < given * steps <= math.pi * 1.001 else math.pi / steps
        return -step * steps / 2, step, farthest

    def readings(self) -> Iterator[Reading]:
        (x, y, yaw), farthest = self._mount(), self._largest_range()
        turn, first = rigid.from_angles(0.0, 0.0, yaw), float(self._stamps[0])
        yield Transform(first, "base_link", "laser", (x, y, 0.0), turn, static=True)
        for count, (line, stamp) in enumerate(zip(self._lines, self._stamps.tolist(), strict=True)):
            self.progress = (count + 1) / len(self._lines)
            yield Odometry(stamp, *line.robot, "odom", "base_link")
            if beams := len(line.ranges):
                start, step, stated = line.geometry or self._front_geometry(beams, farthest)
                limit = min(stated, farthest) if stated > 0 else farthest
                yield Scan(stamp, line.ranges.astype(float), start, step, 0.0, limit, frame="laser")

    def given_stamps(self, stamps: Floats) -> Floats:
        """The log's own stamps, for those that `readings` gave."""
        order = np.argsort(self._stamps, kind="stable")
        rows = order[np.searchsorted(self._stamps[order], stamps - 1e-5).clip(max=len(order) - 1)]
        return np.asarray(stamps + (self._given - self._stamps)[rows])
