"""The thread that owns the SlamCore object, so that the executor never waits for a solve."""

from __future__ import annotations

import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.estimates import Step
from loopy_sam_ros.frontend.moment import MotionSource
from loopy_sam_ros.geometry import matrices
from loopy_sam_ros.io.reports.recorder import Recorder
from loopy_sam_ros.readings import Reading
from loopy_sam_ros.ros.fleet.worker import FleetWorker
from loopy_sam_ros.ros.inputs.inbox import Inbox
from loopy_sam_ros.ros.inputs.initial_pose import Hint
from loopy_sam_ros.ros.node.map_store import RETRY_PERIOD, MapStore
from loopy_sam_ros.slam import SlamCore

if TYPE_CHECKING:
    from loopy_sam_ros.fleet.network.member import Member

# The share of the thread's time that map updates may take, however large the map is.
MAP_TIME_SHARE = 0.08
# Seconds between rounds of saving and reporting, busy or idle.
UPKEEP_PERIOD = 0.1
QUEUE_FULL = "queue_full"
INTERNAL_ERROR = "internal_error"
_OWN_FRAME = "in this robot's own frame"

Answer = tuple[bool, str]  # success, and a sentence for the user


class Sink(Protocol):
    """Where estimates go. Its methods run on the solver's thread."""

    def publish_step(self, slam: SlamCore, step: Step) -> None: ...

    def publish_map(self, slam: SlamCore, step: Step | None) -> None: ...

    def catch_up(self, slam: SlamCore) -> None: ...


@dataclass(frozen=True)
class Status:
    """A snapshot that other threads may read."""

    state: str
    odom_frame: str
    waiting_for: str = ""
    steps: int = 0
    slowest_step: float = 0.0
    dropped: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    follows_laser: bool = False
    ignores_clouds: bool = False


def _frame_of(slam: SlamCore) -> str:
    if datum := slam.datum:
        return f"east and north of {datum.latitude:.8f}, {datum.longitude:.8f}"
    if (bend := slam.bend) and bend.is_foreign:
        return f"in the frame of the robot that started at {bend.frame.born:.0f} s"
    return _OWN_FRAME


class SlamThread:
    """Readings and commands take their turn in one queue. Other threads only read attributes."""

    def __init__(
        self, config: Config, maps: MapStore, sink: Sink, logger: Any, member: Member | None = None
    ) -> None:
        self.member, self._fleet = member, FleetWorker(member) if member else None
        self.inbox = Inbox(config.scan_queue_size)
        self.maps = maps
        self._config = config
        self._sink = sink
        self._logger = logger
        self._steps, self._slowest_step = 0, 0.0
        self._dropped_earlier: Counter[str] = Counter()
        self._map_is_stale = self._is_showing = False
        self.on_odometry: Callable[[float, Sequence[float], str, str], None] | None = None
        self._map_due = self._upkeep_due = self._restart_due = 0.0
        self._begin(maps.open())
        self._thread = threading.Thread(target=self._run, name="solver", daemon=True)

    def _begin(self, slam: SlamCore) -> None:
        self.latest: tuple[Step, str] | None = None  # with the odometry's frame
        self._slam, slam.fleet = slam, self.member
        self._recorder = Recorder() if self._config.output_directory else None
        slam.intake.listener = None if self._recorder is None else self._recorder.record_reading
        self._notes_logged = 0
        self._frame_logged = _OWN_FRAME
        self.status = self._status()

    @property
    def paused(self) -> bool:
        return self._slam.intake.is_paused

    @property
    def odom_frame(self) -> str:
        return self.status.odom_frame

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Solve what still waits, then end the thread."""
        self.inbox.close()
        self._thread.join()

    def dropped(self) -> Counter[str]:
        return Counter(self.status.dropped) + self._dropped_waiting()

    def _dropped_waiting(self) -> Counter[str]:
        inbox = self.inbox
        counts = Counter({QUEUE_FULL: inbox.dropped_scans, "backlog_full": inbox.dropped_others})
        return counts + self.member.dropped() if self.member else counts

    def show_map(self) -> None:
        self.inbox.put([self._show_map])

    def set_pose(self, hint: Hint) -> None:
        self.inbox.put([partial(self._set_pose, hint)])

    def save(self) -> Future[Answer]:
        return self._ask(lambda: self.maps.save(self._slam))

    def flush(self) -> Future[Answer]:
        """Done once all that waits is solved, and is in the map's file if there is one."""
        return self._ask(self._flush)

    def reset(self) -> Future[Answer]:
        return self._ask(partial(self._start_afresh, at_start_pose=False))

    def toggle_pause(self) -> Future[Answer]:
        return self._ask(self._toggle_pause)

    def close_map(self) -> bool:
        """Call after `stop`. True if a map was saved."""
        self.maps.close(self._slam)
        is_mapping = self._config.mode == "mapping"
        return is_mapping and self.maps.path is not None and len(self._slam.active.keyframes) > 0

    @property
    def has_unsaved_map(self) -> bool:
        """Of a map with no file of its own. Read it after `stop`."""
        return self._config.mode == "mapping" and len(self._slam.active.keyframes) > max(
            self.maps.saved_keyframes, 1
        )

    def calibration(self) -> dict[str, tuple[float, float]]:
        """Call after `stop`."""
        return self._slam.calibration()

    def write_results(self, directory: Path, dropped_before: Mapping[str, int]) -> bool:
        """Call once, after `stop`. Without an estimate it leaves earlier results alone."""
        if self._recorder is None or self.latest is None:
            return False
        self._slam.dropped += Counter(dropped_before) + self._dropped_waiting()
        self._recorder.write(self._slam, directory, report=find_spec("matplotlib") is not None)
        return True

    def _ask(self, command: Callable[[], str]) -> Future[Answer]:
        future: Future[Answer] = Future()

        def run() -> None:
            answer = False, "internal error; see the log"
            try:
                answer = True, command()
            except InputError as error:
                answer = False, str(error)
            finally:
                future.set_result(answer)

        self.inbox.put([run])
        return future

    def _run(self) -> None:
        while not self.inbox.closed or len(self.inbox) > 0:
            due = min(self._upkeep_due, self._map_due) if self._map_is_stale else self._upkeep_due
            entry = self.inbox.get(max(due - time.monotonic(), 0.0))
            if entry is not None:
                self._guarded(entry if callable(entry) else partial(self._add, entry))
            now = time.monotonic()
            if self._map_is_stale and now >= self._map_due:
                self._guarded(self._update_map)
            if now >= self._upkeep_due:
                self._upkeep_due = now + UPKEEP_PERIOD
                self._guarded(self._upkeep)
        self._guarded(self._finish)
        self._guarded(self._upkeep)

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception:  # noqa: BLE001 (a robot is better off with the node still running)
            self._slam.dropped[INTERNAL_ERROR] += 1
            self._logger.error(traceback.format_exc(), throttle_duration_sec=30.0)

    def _add(self, reading: Reading) -> None:
        before = self._slam.moment
        self._publish(steps := self._slam.add(reading))
        if steps:
            self._update_fleet(is_after_step=True)
        if self.on_odometry and (moment := self._slam.moment) and moment is not before:
            lidar, intake = self._slam.lidar, self._slam.intake
            pose = (
                matrices.numbers_of(lidar.latest.pose)
                if lidar and lidar.latest
                else moment.odom_from_base
            )
            self.on_odometry(moment.stamp, pose, intake.odom_frame, intake.base_frame)
        if self._slam.intake.time_has_restarted and time.monotonic() >= self._restart_due:
            self._follow_time_back()

    def _finish(self) -> None:
        for step in self._slam.finish():
            self._record(step)
        if self._fleet:
            self._fleet.finish(self._slam)

    def _update_fleet(self, *, is_after_step: bool) -> None:
        if self._fleet and self._fleet.update(self._slam, is_after_step=is_after_step):
            self._map_is_stale |= self._is_showing and self._slam.bend is not None

    def _publish(self, steps: list[Step]) -> None:
        for step in steps:
            self._record(step)
            self._map_is_stale = True
            self._sink.publish_step(self._slam, step)

    def _record(self, step: Step) -> None:
        self.latest = step, self._slam.intake.odom_frame
        self._steps += 1
        self._slowest_step = max(self._slowest_step, step.seconds)
        if self._recorder is not None:
            self._recorder.record_step(step)

    def _follow_time_back(self) -> None:
        carried = self._slam.intake.since_restart
        try:
            done = self._start_afresh(at_start_pose=True)
        except InputError as error:
            self._restart_due = time.monotonic() + RETRY_PERIOD
            message = f"Time has gone back, but the node cannot start afresh: {error}"
            self._logger.error(message, throttle_duration_sec=30.0)
        else:
            self._logger.warning(f"Time has gone back, as when a bag loops. {done}")
            for reading in carried:
                self._publish(self._slam.add(reading))

    def _start_afresh(self, *, at_start_pose: bool) -> str:
        old = self._slam
        slam, done = self.maps.start_afresh(old, at_start_pose=at_start_pose)
        slam.intake.inherit(old.intake)
        self._dropped_earlier += old.dropped
        self._begin(slam)
        self._show_map()
        return done

    def _flush(self) -> str:
        self._map_is_stale = self._is_showing = False
        self.maps.flush(self._slam)
        return ""

    def _toggle_pause(self) -> str:
        self._slam.intake.is_paused = not self.paused
        return "Paused: the pose follows the odometry alone" if self.paused else "Resumed"

    def _set_pose(self, hint: Hint) -> None:
        if self._slam.take_hint(hint.pose, sigmas=hint.sigmas):
            x, y, yaw = hint.pose
            self._logger.info(f"Looking for the robot near x {x:.1f}, y {y:.1f}, yaw {yaw:.2f}")
        else:
            self._logger.warning("Ignoring initialpose, since this map began in this run")

    def _show_map(self) -> None:
        self._is_showing = True
        if len(self._slam.active.keyframes) or self._steps:  # an empty map wipes the one before it
            self._update_map()

    def _update_map(self) -> None:
        self._map_is_stale = False
        start, cpu_start = time.monotonic(), time.thread_time()
        self._map_due = start + self._config.map_update_interval
        self._sink.publish_map(self._slam, self.latest[0] if self.latest else None)
        cost = time.thread_time() - cpu_start
        self._map_due = max(self._map_due, start + cost / MAP_TIME_SHARE)

    def _status(self) -> Status:
        slam = self._slam
        sweep = slam.moment.lidar if slam.moment else None
        return Status(
            state=slam.state,
            odom_frame=slam.intake.odom_frame or "odom",
            waiting_for=slam.intake.waiting_for,
            steps=self._steps,
            slowest_step=self._slowest_step,
            dropped=self._dropped_earlier + slam.dropped,
            warnings=tuple(slam.warnings()),
            follows_laser=slam.tracker.source is MotionSource.LASER
            or bool(sweep and sweep.wheels is None),
            ignores_clouds=slam.intake.clouds.are_used is False,
        )

    def _upkeep(self) -> None:
        slam, state, fault = self._slam, self.status.state, self.maps.fault
        self.status = self._status()
        if self.status.state != state:
            self._logger.info(f"Tracking: {self.status.state}")
        if (frame := _frame_of(slam)) != self._frame_logged:
            self._frame_logged = frame
            self._logger.info(f"The map is now {frame}")
        for note in slam.notes[self._notes_logged :]:
            self._logger.warning(note)
        self._notes_logged = len(slam.notes)
        self.maps.update(slam)
        if self._is_showing:
            self._sink.catch_up(slam)
            self._update_fleet(is_after_step=False)
        if fault and not self.maps.fault:
            self._logger.info(f"Saving to {self.maps.path} works again")
