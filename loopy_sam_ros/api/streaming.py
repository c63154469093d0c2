"""The Python interface to live mapping: readings in, steps and landmarks out."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from loopy_sam_ros.api.arguments import checked_numbers, own_copy
from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.estimates import Landmarks, State, Step
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.maps.autosave import MapAutosaver
from loopy_sam_ros.io.maps.map_file import load_map, save_map
from loopy_sam_ros.io.recordings import is_recording, open_recording
from loopy_sam_ros.io.text.settings_file import load_config
from loopy_sam_ros.readings import Reading
from loopy_sam_ros.slam import HINT_SIGMAS, SlamCore

FileName = str | os.PathLike[str]

_RESTARTED = "time has gone back for good, so readings are no longer used; make a new Slam"


def _config(settings_file: FileName | None, settings: dict[str, Any]) -> Config:
    named = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in settings.items()}
    return load_config(None if settings_file is None else Path(settings_file)).updated(named)


class Slam:
    """Maps or localizes, one reading at a time. Use it from one thread at a time.

    Keywords are settings, and override those of the file.
    """

    def __init__(self, settings_file: FileName | None = None, **settings: Any) -> None:
        config = _config(settings_file, settings)
        saved = config.map_file_name
        self._core = load_map(Path(saved).expanduser(), config) if saved else SlamCore(config)

    @classmethod
    def load(cls, path: FileName, settings_file: FileName | None = None, **settings: Any) -> Slam:
        """Look for the robot in a saved map, then extend it, or with mode="localization" track."""
        if not os.fspath(path):
            raise InputError("the map's path is empty; give a .loopy file")
        return cls(settings_file, **{**settings, "map_file_name": path})

    def add(self, reading: Reading) -> list[Step]:
        """The steps that this reading completes. One that is unusable is counted in `dropped`."""
        return self._core.add(own_copy(reading))

    def finish(self) -> list[Step]:
        """Call when the input ends. Returns the steps that were still waiting."""
        return self._core.finish()

    def landmarks(self) -> Landmarks:
        return self._core.landmarks()

    def trajectory(self) -> tuple[Floats, Floats]:
        """The stamps of the graph's poses, and their x, y and yaw as now estimated.

        With a 3D lidar each pose is x, y, z, qx, qy, qz, qw.
        """
        return self._core.active.keyframes.path()

    def set_pose(self, pose: Sequence[float], sigmas: Sequence[float] = HINT_SIGMAS) -> None:
        """Say roughly where the robot is in a loaded map."""
        place = se2.as_pose(checked_numbers(pose, "pose", (3,)).tolist())
        spread = checked_numbers(sigmas, "sigmas", (3,)).tolist()
        if not self._core.take_hint(place, spread):
            raise InputError("set_pose needs a place in a saved map; use Slam.load")

    def save(self, path: FileName) -> None:
        """Write the map, whole or not at all. A file of that name is replaced."""
        target = Path(path).expanduser()
        lock = MapAutosaver(target)  # refuses a file that a node is saving to
        try:
            save_map(self._core, target)
        finally:
            lock.release()

    @property
    def state(self) -> State:
        return self._core.state

    @property
    def datum(self) -> tuple[float, float] | None:
        """The latitude and longitude of the map's origin, once GPS has shown which way north is."""
        datum = self._core.active.datum
        return (datum.latitude, datum.longitude) if datum else None

    @property
    def dropped(self) -> dict[str, int]:
        return dict(self._core.dropped)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the result as it stands, each with its likely cause and the fix."""
        return tuple(self._core.warnings())

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._core.notes, *[_RESTARTED] * self._core.intake.time_has_restarted)


class Recording:
    """A bag or a CSV log. Iterating gives its readings in the recorded order.

    The settings choose among a bag's topics. `notes` says what was chosen, salvaged or skipped.
    """

    def __init__(
        self, path: FileName, settings_file: FileName | None = None, **settings: Any
    ) -> None:
        self._path, self._config = Path(path).expanduser(), _config(settings_file, settings)
        if not is_recording(self._path):
            raise InputError(f"{path}: not a bag or a log; for a graph file, use Graph.load")
        self.notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Reading]:
        with open_recording(self._path, self._config) as opened:
            try:
                yield from opened.readings
            finally:
                skipped = (f"{n} dropped as {why}" for why, n in opened.source.dropped.items())
                self.notes = (*opened.source.notes, *skipped)
