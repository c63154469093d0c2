"""A folder with one cloud file for each sweep."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from importlib.util import find_spec
from itertools import chain, pairwise
from pathlib import Path

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.kinds.points import from_columns
from loopy_sam_ros.io.clouds.formats import READERS, read_columns
from loopy_sam_ros.io.text.decoding import is_finite_number, read_blocks
from loopy_sam_ros.readings import Reading

PERIOD_S = 0.1
_TIME_FILES = "times.txt", "timestamps.txt"
_OWN_RESULTS = "cloud.ply", "surfaces.ply"
_UNIX_TIMES = 1e8, 1e10


def _by_number(path: Path) -> list[float | str]:
    parts = re.split(r"(\d+(?:\.\d+)?)", path.stem)
    return [float(part) if rank % 2 else part for rank, part in enumerate(parts)]


def _own_files(folder: Path) -> list[Path]:
    files = [
        each
        for each in folder.iterdir()
        if each.suffix.lower() in READERS and each.name[0] != "." and each.name not in _OWN_RESULTS
    ]
    usual = Counter(each.suffix.lower() for each in sorted(files)).most_common(1)
    return sorted((each for each in files if each.suffix.lower() == usual[0][0]), key=_by_number)


def cloud_files(path: Path) -> list[Path]:
    """Those of the commonest format in a folder, or else in its only subfolder that has any."""
    try:
        if files := _own_files(path):
            return files
        inner = [files for each in path.iterdir() if each.is_dir() and (files := _own_files(each))]
    except OSError:
        return []
    return inner[0] if len(inner) == 1 else []


def _seconds(text: str) -> float:
    """A number, or a date and a time as KITTI gives them."""
    if is_finite_number(text):
        return float(text)
    whole, _, fraction = text.partition(".")
    time = datetime.fromisoformat(whole).replace(tzinfo=timezone.utc)
    return time.timestamp() + float(f"0.{fraction}")


def _listed_stamps(path: Path, count: int) -> list[float]:
    stamps: list[float] = []
    for number, line in enumerate("".join(read_blocks(path)).split("\n"), 1):
        if text := line.partition("#")[0].strip():
            try:
                stamps.append(_seconds(text))
            except ValueError:
                raise InputError(f"{path}, line {number}: not a time; give seconds") from None
    if len(stamps) != count:
        raise InputError(f"{path}: has {len(stamps)} times for {count} clouds; give one for each")
    return stamps


def _named_stamps(files: list[Path]) -> list[float]:
    """From names that are Unix times in any unit. Empty if they are not."""
    if all(is_finite_number(each.stem) for each in files):
        for unit in (1.0, 1e-3, 1e-6, 1e-9):
            stamps = [unit * float(each.stem) for each in files]
            if _UNIX_TIMES[0] < stamps[0] <= stamps[-1] < _UNIX_TIMES[1]:
                return stamps
    return []


def _read(file: Path, stamp: float) -> Reading:
    return from_columns(read_columns(file), stamp)


class CloudFolder:
    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.dropped: Counter[str] = Counter()
        self.progress = 0.0
        self._files = files = cloud_files(path)
        needed = {".las": ["laspy"], ".laz": ["laspy", "lazrs"]}.get(files[0].suffix.lower(), [])
        if not all(map(find_spec, needed)):
            raise InputError(f"{path}: LAS and LAZ need laspy; run: pip install 'laspy[lazrs]'")
        lists = [folder / name for folder in files[0].parents[:2] for name in _TIME_FILES]
        listed = next((each for each in lists if each.is_file()), None)
        self._stamps = _listed_stamps(listed, len(files)) if listed else _named_stamps(files)
        if not self._stamps:
            self._stamps = [PERIOD_S * rank for rank in range(len(files))]
            self.notes.append(f"there is no times.txt, so the clouds are {PERIOD_S} s apart")

    def readings(self) -> Iterator[Reading]:
        """Unpacking a file takes as long as mapping it, so the next is read meanwhile."""
        fault, pairs = "", zip(self._files, self._stamps, strict=True)
        with ThreadPoolExecutor(1, "clouds") as reader:
            started = chain((reader.submit(_read, *pair) for pair in pairs), [None])
            for count, (sweep, _) in enumerate(pairwise(started), 1):
                assert sweep is not None
                self.progress = count / len(self._files)
                try:
                    yield sweep.result()
                except InputError as error:
                    self.dropped["malformed"] += 1
                    if not fault:
                        fault = f"{self._files[count - 1]}: {error}"
                        self.warnings.append(f"clouds are left out, the first being {fault}")
        if self.dropped["malformed"] == len(self._files):
            raise InputError(fault)
