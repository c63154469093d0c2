"""Finding and opening the storage files of a bag."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path, PurePath

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.bags.storage import db3, mcap, ros1
from loopy_sam_ros.io.bags.storage.base import CUT_OFF, Storage
from loopy_sam_ros.io.bags.storage.db3_file import with_log_applied
from loopy_sam_ros.io.bags.storage.fallback import open_with_fallback
from loopy_sam_ros.io.bags.storage.salvage.db3_sql import salvage_db3
from loopy_sam_ros.io.bags.storage.salvage.mcap import SalvagedMcap
from loopy_sam_ros.io.bags.storage.salvage.ros1 import SalvagedRos1
from loopy_sam_ros.io.bags.storage.unpacking import ZSTD_MAGIC, unpack_file
from loopy_sam_ros.io.text.decoding import read_text

_METADATA = "metadata.yaml"
_MAX_METADATA_BYTES = 2**20
_ROS2 = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
_ROS1 = (".bag", ".bag.active")
_ROS1_PART = re.compile(r"(.*?)[-\d_]*_(\d+)\.bag(?:\.active)?")  # as from `record --split`


def _in_folder(folder: Path, endings: tuple[str, ...]) -> list[Path]:
    """In the order of their numbers. macOS leaves a hidden twin beside each file."""
    found = [p for p in folder.iterdir() if p.name.lower().endswith(endings) and p.name[0] != "."]
    return sorted((p for p in found if p.is_file()), key=lambda p: (len(p.name), p.name))


def _is_one_recording(paths: list[Path]) -> bool:
    parts = [part for path in paths if (part := _ROS1_PART.fullmatch(path.name))]
    stems, numbers = {part[1] for part in parts}, {part[2] for part in parts}
    return len(paths) == 1 or (len(stems) == 1 and len(numbers) == len(paths))


def bag_paths(path: Path) -> list[Path]:
    """The storage files at `path`, or a lone metadata.yaml; nothing if it is not a bag."""
    if path.name == _METADATA:
        path = path.parent
    if not path.is_dir():
        return [path] if path.name.lower().endswith(_ROS2 + _ROS1) else []
    if files := _in_folder(path, _ROS2):
        # A recorder that was killed while it compressed a file leaves both forms.
        return [p for p in files if not (p.suffix == ".zstd" and p.with_suffix("") in files)]
    if (path / _METADATA).is_file():
        return [path / _METADATA]
    files = _in_folder(path, _ROS1)
    return files if _is_one_recording(files) else []


def _listed_names(metadata: Path) -> set[str]:
    import yaml

    try:
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        text = read_text(metadata, _MAX_METADATA_BYTES)
        if text.count("[") + text.count("{") > 2000:  # the C parser has no limit on depth
            loader = yaml.SafeLoader
        listed = yaml.load(text, loader)["rosbag2_bagfile_information"]["relative_file_paths"]
        return {PurePath(name).name.removesuffix(".zstd") for name in listed}
    except (InputError, yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
        return set()


def storage_files(path: Path, notes: list[str]) -> list[Path]:
    """The files to read. metadata.yaml only says which of them belong to the bag."""
    if not path.exists():
        raise InputError(f"{path}: no such bag; check the path")
    files = bag_paths(path)
    if not files:
        raise InputError(f"{path}: not a bag; give a bag's folder, .db3, .mcap or .bag")
    if files[0].name == _METADATA:
        raise InputError(f"{path}: has no .db3 or .mcap file; copy the bag's whole folder")
    if files == [path] or files[0].name.lower().endswith(_ROS1):
        return files
    listed = _listed_names(files[0].with_name(_METADATA))
    names = {file.name.removesuffix(".zstd"): file for file in files}
    if not listed & names.keys():
        notes.append(f"no usable {_METADATA}; reading every storage file in the folder")
        return files
    if missing := sorted(listed - names.keys()):
        notes.append(f"the bag lacks {', '.join(missing)}; using the rest")
    if strays := sorted(names.keys() - listed):
        notes.append(f"ignored {', '.join(strays)}, which {_METADATA} does not list")
    return [file for name, file in names.items() if name in listed]


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(db3.MAGIC))


def open_storage(path: Path, scratch: Path) -> Storage | None:
    """By content. None if it is no storage file. `scratch` is a free name for a temporary file."""
    is_whole = True
    if _head(path).startswith(ZSTD_MAGIC):
        is_whole, path = unpack_file(path, scratch), scratch
    head = _head(path)
    if head.startswith(db3.MAGIC):
        path = with_log_applied(path, scratch)
        storage = open_with_fallback(partial(db3.IntactDb3, path), partial(salvage_db3, path))
    elif head.startswith(mcap.MAGIC):
        storage = open_with_fallback(partial(mcap.IntactMcap, path), partial(SalvagedMcap, path))
    elif head.startswith(ros1.MAGIC):
        storage = open_with_fallback(partial(ros1.IntactRos1, path), partial(SalvagedRos1, path))
    else:
        return None
    if not is_whole:
        storage.faults.add(CUT_OFF)
    return storage
