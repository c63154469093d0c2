"""Which file the node's map is in, and how its saving goes. No other map is ever overwritten."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.maps.autosave import MapAutosaver, free_name
from loopy_sam_ros.io.maps.map_file import load_map, save_map
from loopy_sam_ros.slam import SlamCore

DEFAULT_NAME = "map.loopy"
RETRY_PERIOD = 1.0  # seconds between attempts on a full disk
RETRY_SHARE = 0.1  # of the time, however large the map is


class MapStore:
    """Use it on one thread. Others may read `path` and `fault`."""

    def __init__(self, config: Config, directory: Path | None) -> None:
        self.path: Path | None = None
        self.fault = ""  # why the map on disk is out of date
        self.saved_keyframes = 0  # of a map with no file, when it was last saved on request
        self._config = config
        self._is_fixed = config.mode == "localization"
        self._autosaver: MapAutosaver | None = None
        self._retry_at = 0.0
        self._first_choice = directory / DEFAULT_NAME if directory else None
        if config.map_file_name:
            self._first_choice = Path(config.map_file_name).expanduser().absolute()
        elif self._is_fixed:
            raise InputError("mode is localization, which needs a map; set map_file_name")

    def open(self) -> SlamCore:
        path = self._first_choice
        if path is None:
            return SlamCore(self._config)
        self.path = path = path if self._config.map_file_name else free_name(path)
        if self._is_fixed:
            return load_map(path, self._config)
        self._autosaver = MapAutosaver(path)  # first, so that no other node adds to what is loaded
        try:
            return load_map(path, self._config) if path.exists() else SlamCore(self._config)
        except BaseException:
            self._autosaver.release()
            raise

    def update(self, slam: SlamCore) -> None:
        """Keep the file up to date. A failure is left in `fault`."""
        start = time.monotonic()
        if self._autosaver is None or start < self._retry_at:
            return
        try:
            # An update may have nothing to write, so only a save shows that a fault is over.
            self._attempt(self._autosaver.save if self.fault else self._autosaver.update, slam)
        except InputError:
            self._retry_at = start + max(RETRY_PERIOD, (time.monotonic() - start) / RETRY_SHARE)

    def flush(self, slam: SlamCore) -> None:
        """Bring the file up to date now, if the map has one."""
        if self._autosaver is not None and len(slam.active.keyframes):
            slam.active.complete_graph()
            self._attempt(self._autosaver.save, slam)

    def save(self, slam: SlamCore) -> str:
        """Save the map, wherever it has to go. Returns a sentence that says where."""
        if self._is_fixed:
            return f"The map is fixed, and is in {self.path}"
        if not len(slam.active.keyframes):
            raise InputError("there is no map yet; see /diagnostics for what the node waits for")
        if self._autosaver is not None:
            self.flush(slam)
            return f"Saved the map to {self.path}"
        home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser().absolute()
        try:
            home.mkdir(parents=True, exist_ok=True)
            path = free_name(home / DEFAULT_NAME)
        except OSError as error:
            raise InputError(f"{home}: {error.strerror}; set map_file_name") from None
        save_map(slam, path)
        self.saved_keyframes = len(slam.active.keyframes)
        return f"Saved the map to {path}"

    def start_afresh(self, old: SlamCore, *, at_start_pose: bool) -> tuple[SlamCore, str]:
        """A new SlamCore, and what was done. After an InputError the old one is still in use."""
        config = self._config if at_start_pose else replace(self._config, map_start_pose=())
        if self._is_fixed and self.path is not None:
            return load_map(self.path, config), f"Searching for the robot in {self.path} again"
        if not len(old.active.keyframes):
            return SlamCore(config), "Started a new map; the old one was empty"
        saved, self.saved_keyframes = self.save(old), 0
        if self._autosaver is None or self._first_choice is None:
            return SlamCore(config), f"{saved}, and started a new one"
        path = free_name(self._first_choice)
        autosaver = MapAutosaver(path)
        self._autosaver.release()
        self._autosaver, self.path = autosaver, path
        return SlamCore(config), f"{saved}, and started a new one in {path}"

    def close(self, slam: SlamCore) -> None:
        if self._autosaver is not None:
            try:
                self.flush(slam)
            finally:
                self._autosaver.release()

    def _attempt(self, write: Callable[[SlamCore], object], slam: SlamCore) -> None:
        try:
            write(slam)
        except InputError as error:
            self.fault = str(error)
            raise
        self.fault = ""
