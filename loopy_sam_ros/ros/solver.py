"""The thread that owns the Slam object, so that the executor never waits for a solve."""

from __future__ import annotations

import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

from loopy_sam_ros.config import Config
from loopy_sam_ros.io.results import Recorder
from loopy_sam_ros.readings import Fix
from loopy_sam_ros.results import Step
from loopy_sam_ros.ros.inbox import Inbox
from loopy_sam_ros.slam import Slam

# The share of the thread's time that map updates may take, however large the map is.
MAP_TIME_SHARE = 0.1
QUEUE_FULL = "queue_full"
INTERNAL_ERROR = "internal_error"


class Sink(Protocol):
    """Where estimates go. Both methods run on the solver's thread."""

    def publish_step(self, step: Step, base_frame: str) -> None: ...

    def publish_map(self, slam: Slam, step: Step) -> None: ...


@dataclass(frozen=True)
class Progress:
    """A snapshot that other threads may read."""

    step: Step | None = None
    steps: int = 0
    odom_frame: str = ""
    dropped: Mapping[str, int] = field(default_factory=dict)


class Solver:
    def __init__(self, config: Config, sink: Sink, logger: Any) -> None:
        self.inbox = Inbox(config.scan_queue_size)
        self.progress = Progress()
        self._config = config
        self._sink = sink
        self._logger = logger
        self._slam = Slam(config)
        self._recorder = Recorder() if config.output_directory else None
        self._notes_logged = 0
        self._datum_logged = False
        self._map_is_stale = False
        self._map_due = 0.0
        self._thread = threading.Thread(target=self._run, name="solver", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Solve what still waits, then end the thread."""
        self.inbox.close()
        self._thread.join()

    def dropped(self) -> Counter[str]:
        return Counter(self.progress.dropped) + Counter({QUEUE_FULL: self.inbox.dropped_scans})

    def calibration(self) -> dict[str, float]:
        """Call after `stop`."""
        return self._slam.calibration()

    def write_results(self, directory: Path, dropped_before: Mapping[str, int]) -> bool:
        """Call once, after `stop`. Without an estimate it leaves earlier results alone."""
        if self._recorder is None or self.progress.step is None:
            return False
        self._slam.dropped += Counter({**dropped_before, QUEUE_FULL: self.inbox.dropped_scans})
        self._recorder.write(self._slam, directory, report=find_spec("matplotlib") is not None)
        return True

    def _run(self) -> None:
        while not self.inbox.closed or len(self.inbox) > 0:
            wait = max(self._map_due - time.monotonic(), 0.0) if self._map_is_stale else None
            reading = self.inbox.get(wait)
            if isinstance(reading, Fix) and self._recorder is not None:
                self._recorder.add_fix(reading)
            if reading is not None:
                self._guarded(partial(self._slam.add, reading))
            if self._map_is_stale and time.monotonic() >= self._map_due:
                self._guarded(self._update_map)
        self._guarded(self._slam.finish)

    def _guarded(self, work: Callable[[], list[Step] | None]) -> None:
        step, steps = self.progress.step, self.progress.steps
        try:
            for step in work() or ():
                steps += 1
                self._map_is_stale = True
                if self._recorder is not None:
                    self._recorder.add(step)
                self._sink.publish_step(step, self._slam.base_frame)
        except Exception:  # noqa: BLE001 (a robot is better off with the node still running)
            self._slam.dropped[INTERNAL_ERROR] += 1
            self._logger.error(traceback.format_exc(), throttle_duration_sec=30.0)
        if self._slam.datum is not None and not self._datum_logged:
            self._datum_logged, datum = True, self._slam.datum
            place = f"{datum.latitude:.8f}, {datum.longitude:.8f}"
            self._logger.info(f"The map is now east and north of {place}")
        self.progress = Progress(step, steps, self._slam.odom_frame, dict(self._slam.dropped))
        for note in self._slam.notes[self._notes_logged :]:
            self._logger.warning(note)
        self._notes_logged = len(self._slam.notes)

    def _update_map(self) -> None:
        self._map_is_stale = False
        start, cpu_start = time.monotonic(), time.thread_time()
        self._map_due = start + self._config.map_update_interval
        if self.progress.step is not None:
            self._sink.publish_map(self._slam, self.progress.step)
        cost = time.thread_time() - cpu_start
        self._map_due = max(self._map_due, start + cost / MAP_TIME_SHARE)
