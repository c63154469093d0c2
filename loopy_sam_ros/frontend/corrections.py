"""Decides when a wrong clock, sweep or mount is put right by mapping the drive again."""

from __future__ import annotations

import math

from loopy_sam_ros.frontend.calibration.setup import CAUSES, Changes, clock_change, within_limits
from loopy_sam_ros.frontend.evidence import Estimate
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.frontend.opening import Opening
from loopy_sam_ros.frontend.sensors.intake import Intake
from loopy_sam_ros.readings import Reading

MOST_RESTARTS = 8
# A log has one clock, so there an offset below this is put down to the odometry's own lag or lead.
LONGEST_LAG_S = 0.28
# Once it is too late to start again, a smaller offset is not worth a warning.
LEAST_LATE_OFFSET_S = 0.15


class Corrections:
    def __init__(self, notes: list[str], *, may_restart: bool) -> None:
        self._notes, self._opening = notes, Opening(is_kept=may_restart)
        self.found: Changes = {}
        self._unmade: Changes = {}
        self._restarts = 0

    @property
    def readings(self) -> list[Reading]:
        return self._opening.readings

    def close(self) -> None:
        self._opening.close()

    def note(self, reading: Reading, intake: Intake, mapper: Mapper) -> None:
        if intake.is_paused or intake.time_has_restarted or self._restarts >= MOST_RESTARTS:
            self._opening.close()
        self._opening.add(reading, intake.odometry.newest, has_moved=len(mapper.keyframes) > 1)

    def due(self, mapper: Mapper) -> dict[str, float]:
        """The settings to start again with, if any."""
        mapper.has_news = False
        arrival_offset = self._opening.arrival_offset
        changes = mapper.setup.changes(set(self.found), arrival_offset)
        scan, odom = "scan_time_offset", "odom_time_offset"
        if scan in changes and scan not in self.found:
            lag = changes[scan].value - mapper.config.scan_time_offset
            is_odometrys = math.isnan(arrival_offset) and abs(lag) < LONGEST_LAG_S
            if is_odometrys or odom in self.found:
                changes = {
                    odom: Estimate(mapper.config.odom_time_offset - lag, changes[scan].sigma)
                }
        if not changes and (profile := mapper.gps.agreement.clock):
            name = "gps_time_offset"
            if change := clock_change(profile, name in self.found):
                changes = {
                    name: Estimate(mapper.config.gps_time_offset + change.value, change.sigma)
                }
        if not (self._opening.is_kept and within_limits(changes)):
            self._unmade = {
                name: each
                for name, each in changes.items()
                if abs(each.value - getattr(mapper.config, name)) > LEAST_LATE_OFFSET_S
                and not (mapper.scans.carries_the_map and name in (scan, odom))
            }
            return {}
        for name in changes.keys() - self.found.keys():
            self._notes.append(f"{CAUSES[name]}; mapped the drive again with {name} calibrated")
        self._restarts += bool(changes)
        self.found |= {name: Estimate(float(a), float(b)) for name, (a, b) in changes.items()}
        return {name: each.value for name, each in changes.items()}

    def warnings(self) -> list[str]:
        return [
            f"the map is distorted: {CAUSES[name]}; set {name} to {each.value:.3g}"
            for name, each in self._unmade.items()
        ]
