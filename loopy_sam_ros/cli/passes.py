"""Feeds a bag or a log to SlamCore. Each time its clock restarts, a new pass begins."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from loopy_sam_ros.cli.interruption import Interruption
from loopy_sam_ros.cli.progress import note, progress_bar, warn
from loopy_sam_ros.cli.run_map import RunMap
from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.estimates import State
from loopy_sam_ros.io.maps.map_file import load_map
from loopy_sam_ros.io.recordings import OpenRecording, open_recording
from loopy_sam_ros.io.reports.files import write_results
from loopy_sam_ros.io.reports.recorder import Recorder
from loopy_sam_ros.io.reports.results import Results
from loopy_sam_ros.io.text.carmen import CarmenLog
from loopy_sam_ros.readings import Reading
from loopy_sam_ros.slam import SlamCore

MOST_LOST = 0.05


class Pass:
    def __init__(self, config: Config, directory: Path, title: str) -> None:
        self._loaded = loaded = (
            Path(config.map_file_name).expanduser() if config.map_file_name else None
        )
        self.directory = directory
        self.slam = load_map(loaded, config) if loaded else SlamCore(config)
        self.recorder = Recorder(title)
        self.slam.intake.listener = self.recorder.record_reading
        self.map = RunMap(directory, [loaded] if loaded else [])

    def feed(self, reading: Reading) -> bool:
        """True if it completed a step."""
        steps = self.slam.add(reading)
        for step in steps:
            self.recorder.record_step(step)
        return bool(steps)

    def finish(self, dropped: Counter[str], notes: Sequence[str]) -> None:
        slam, recorder = self.slam, self.recorder
        for step in slam.finish():
            recorder.record_step(step)
        slam.dropped.update(dropped)
        recorder.notes = [*notes, *slam.notes]
        if (
            recorder.has_fixes
            and slam.config.use_gps
            and slam.active.datum is None
            and not self._loaded
        ):
            recorder.notes.append(
                "GPS never showed which way north is, so the map is not georeferenced; "
                "drive farther"
            )
            if not slam.active.gps.warnings():  # which would say why
                recorder.warnings.append(recorder.notes[-1])
        states = recorder.states
        # Mapping goes on from a guess that nothing confirms, so it proves nothing after one.
        was_found = states[State.LOCALIZED] or (
            states[State.MAPPING] and not states[State.GUESSING]
        )
        if len(recorder) and not was_found:
            recorder.notes.append(
                f"the robot never found itself in {self._loaded}: nothing confirms its poses"
            )
        elif states[State.LOST]:
            recorder.notes.append(f"lost for {states[State.LOST]} steps, which have no pose")
        if len(recorder) and (not was_found or states[State.LOST] > MOST_LOST * len(recorder)):
            recorder.warnings.append(
                f"the map {self._loaded} does not confirm much of this path; check that it is "
                "the right map, or set map_start_pose"
            )

    def why_empty(self) -> str:
        slam = self.slam
        if self._loaded and not slam.intake.waiting_for:
            return (
                f"the robot never found itself in {self._loaded}; check that it drives through "
                "mapped ground, or say where it starts with --set map_start_pose=X,Y,YAW"
            )
        causes = [*self.recorder.notes, *(f"{n} dropped as {r}" for r, n in slam.dropped.items())]
        if slam.intake.waiting_for:
            causes.append(f"still waiting for {slam.intake.waiting_for}")
        return (
            f"no pose could be estimated ({'; '.join(causes) or 'too few readings'}); "
            "check that odometry and sightings share one clock"
        )

    def write(self, results: Results, *, report: bool) -> dict[str, Any]:
        """The map comes first, since it is what a failure would cost most."""
        self.map.save(self.slam)
        summary = write_results(results, self.directory, report=report)
        self.map.take_name()
        for text in results.notes[len(self.recorder.notes) :]:
            note(text)
        for text in results.warnings:
            warn(text)
        return summary


def _feed(
    current: Pass, recording: OpenRecording, stop: Interruption, *, keep_saving: bool
) -> list[Reading]:
    """Until the end, a request to stop or a restart. Returns the readings since the restart."""
    with progress_bar(recording.name) as advance:
        while not stop.is_requested:
            try:
                reading = next(recording.readings, None)
            except InputError:
                current.map.discard()
                raise
            if reading is None:
                break
            if current.feed(reading):
                stop.arm()
                advance(recording.source.progress)
                if keep_saving:
                    current.map.update(current.slam)
            if current.slam.intake.time_has_restarted:
                return list(current.slam.intake.since_restart)
    return []


def map_passes(
    args: argparse.Namespace, config: Config, stop: Interruption, *, keep_saving: bool
) -> Iterator[Pass]:
    """Each pass that has a pose, for the caller to write. There is at least one."""
    with open_recording(args.input, config, () if args.gps else ("fix",)) as recording:
        source, count, told = recording.source, 0, set[str]()
        current = Pass(config, args.out, recording.name)
        while True:
            try:
                carried = _feed(current, recording, stop, keep_saving=keep_saving)
            finally:
                current.map.release()
            current.finish(source.dropped, source.notes)
            current.recorder.warnings += source.warnings
            if isinstance(source, CarmenLog):
                current.recorder.restamp = source.given_stamps
            source.dropped.clear()
            if stop.is_requested:
                current.recorder.notes.append("interrupted; the results end there")
            if len(current.recorder):
                count += 1
                for text in current.recorder.notes:
                    if text not in told:
                        told.add(text)
                        note(text)
                yield current
            elif count:
                note(f"after time restarted, {current.why_empty()}")
            elif not carried:
                raise InputError(f"{args.input}: {current.why_empty()}")
            if not carried or stop.is_requested:
                return
            directory = args.out / f"pass-{count + 1}" if count else args.out
            note(f"time goes back to {carried[0].stamp:.3f}; starting afresh in {directory}")
            earlier, current = current, Pass(config, directory, recording.name)
            current.slam.intake.inherit(earlier.slam.intake)
            for reading in carried:
                current.feed(reading)
