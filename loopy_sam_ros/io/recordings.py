"""Opening a recording: a bag, a log or a folder of clouds. Heavy imports wait until used."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.readings import Points, Reading

if TYPE_CHECKING:
    from loopy_sam_ros.io.bags.reader import Bag
    from loopy_sam_ros.io.clouds.folder import CloudFolder
    from loopy_sam_ros.io.text.carmen import CarmenLog
    from loopy_sam_ros.io.text.csv_log import CsvLog

_READ_AHEAD = 200


def is_recording(path: Path) -> bool:
    """True for a bag or a log, False for what may be a graph file. Refuses anything else."""
    from loopy_sam_ros.io.bags.storage.files import bag_paths
    from loopy_sam_ros.io.text.carmen import is_carmen_log
    from loopy_sam_ros.io.text.csv_log import log_files

    if not path.exists():
        raise InputError(f"{path}: no such file or folder; check the path")
    if bag_paths(path) or log_files(path) or is_carmen_log(path):
        return True
    if path.is_dir():
        from loopy_sam_ros.io.clouds.folder import cloud_files

        if cloud_files(path):
            return True
        inside = [entry for entry in sorted(path.iterdir()) if bag_paths(entry)]
        fix = f"did you mean {inside[0]}?" if inside else "give a bag, a log or a folder of clouds"
        raise InputError(f"{path}: has neither metadata.yaml nor odometry.csv; {fix}")
    if path.suffix.lower() == ".loopy":
        raise InputError(f"{path}: a map, not a recording; use `run INPUT --map {path}`")
    if path.suffix.lower() in (".zip", ".mat"):
        raise InputError(f"{path}: not a bag; unpack it, or see `loopy-sam convert --help`")
    return False


@dataclass
class OpenRecording:
    """An open bag or log. Its readings can be gone through once."""

    path: Path
    source: Bag | CsvLog | CarmenLog | CloudFolder
    readings: Iterator[Reading]

    @property
    def name(self) -> str:
        return "/".join(self.path.resolve().parts[1:][-2:])  # many a bag is just named "bag"


def _in_batches(readings: Iterator[Reading]) -> Iterator[Reading]:
    """Decoding a batch in one go is faster, since each step pushes the reader out of the cache."""
    batch = []
    for reading in readings:
        batch.append(reading)
        if len(batch) == _READ_AHEAD or isinstance(reading, Points):
            yield from batch
            batch = []
    yield from batch


@contextmanager
def open_recording(
    path: Path, config: Config, without: Collection[str] = ()
) -> Iterator[OpenRecording]:
    """Open a path for which `is_recording` holds. `without` names kinds of reading to skip."""
    from loopy_sam_ros.io.bags.reader import Bag
    from loopy_sam_ros.io.bags.storage.files import bag_paths
    from loopy_sam_ros.io.text.carmen import CarmenLog, is_carmen_log
    from loopy_sam_ros.io.text.csv_log import CsvLog, log_files

    if bag_paths(path):
        with Bag(path) as bag:
            yield OpenRecording(path, bag, _in_batches(bag.readings(config, without)))
    elif path.is_dir() and not log_files(path):
        from loopy_sam_ros.io.clouds.folder import CloudFolder

        folder = CloudFolder(path)
        yield OpenRecording(path, folder, folder.readings())
    else:
        log = CarmenLog(path) if is_carmen_log(path) else CsvLog(path, gps="fix" not in without)
        yield OpenRecording(path, log, log.readings())
