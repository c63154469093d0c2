"""map.loopy among a run's results. No other map is ever overwritten."""

from __future__ import annotations

import filecmp
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from loopy_sam_ros.cli.progress import note
from loopy_sam_ros.io.maps.autosave import MapAutosaver, free_name
from loopy_sam_ros.io.maps.map_file import save_map
from loopy_sam_ros.slam import SlamCore


class RunMap:
    """The map grows under a free name, and takes its own only once the results are written."""

    def __init__(self, directory: Path, loaded: Sequence[Path]) -> None:
        self._target = target = directory / "map.loopy"
        self._is_input = target.exists() and any(map(target.samefile, loaded))
        self._new_folders = [p for p in (directory, *directory.parents) if not p.exists()]
        self._path = free_name(target)
        self._autosaver: MapAutosaver | None = None

    def update(self, slam: SlamCore) -> None:
        self._autosaver = self._autosaver or MapAutosaver(self._path)
        self._autosaver.update(slam)

    def save(self, slam: SlamCore) -> None:
        if self._is_input and slam.config.mode == "localization":
            return
        self._autosaver = self._autosaver or MapAutosaver(self._path)
        try:
            save_map(slam, self._path)
        finally:
            self.release()

    def release(self) -> None:
        if self._autosaver:
            self._autosaver.release()

    def discard(self) -> None:
        if self._autosaver:
            self.release()
            self._path.unlink(missing_ok=True)
            with suppress(OSError):
                for folder in self._new_folders:
                    folder.rmdir()

    def take_name(self) -> None:
        path, target = self._path, self._target
        if path == target or self._autosaver is None:
            return
        if self._is_input:
            note(f"{target} is the map that was loaded, so the new map is {path}")
        elif target.is_file() and filecmp.cmp(path, target, shallow=False):
            path.unlink()
        else:  # at every moment, both maps have a name
            aside = target.rename(free_name(target))
            path.rename(target)
            aside.rename(path)
            note(f"the earlier {target} is kept as {path.name}")
