"""The node's health, on /diagnostics and in the log."""

from __future__ import annotations

import time
from collections import Counter

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from loopy_sam_ros.config import Config
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.inputs import TOPICS, Inputs
from loopy_sam_ros.ros.outputs import Outputs
from loopy_sam_ros.ros.solver import INTERNAL_ERROR, Solver

# How long a topic may be silent, and how long a drop is reported, in seconds.
PATIENCE = 5.0
# A larger gap between the clock and the stamps, in seconds, is not latency.
CLOCK_MISMATCH = 600.0
# Multipath is normal near trees, and turning it away is no fault.
ROUTINE_DROPS = {"fix_jump"}


class Diagnostics:
    def __init__(
        self, node: Node, config: Config, inputs: Inputs, solver: Solver, outputs: Outputs
    ) -> None:
        self._node = node
        self._uses_gps = config.use_gps
        self._inputs = inputs
        self._solver = solver
        self._outputs = outputs
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", qos.reliable(10))
        self._counts: Counter[str] = Counter()
        self._changed_at: dict[str, float] = {}
        self._started = time.monotonic()
        self._logged = ""

    def publish(self) -> None:
        dropped = self._solver.dropped() + self._inputs.dropped
        self._note_changes(dropped + self._inputs.received)
        level, summary = self._judge(dropped)
        settled = time.monotonic() - self._started > PATIENCE
        if settled and summary != self._logged:
            self._logged = summary
            if level != DiagnosticStatus.OK:
                self._node.get_logger().warning(summary)

        progress = self._solver.progress
        datum = progress.step.datum if progress.step else None
        values = {
            "steps": progress.steps,
            "landmarks": self._outputs.landmark_count,
            "step_ms": round(1e3 * progress.step.seconds, 3) if progress.step else 0.0,
            "queued scans": self._solver.inbox.waiting_scans,
            "datum": f"{datum.latitude:.8f}, {datum.longitude:.8f}" if datum else "none",
            **{f"received: {name}": self._inputs.received[name] for name in TOPICS},
            "dropped": dropped.total(),
            **{f"dropped: {reason}": count for reason, count in sorted(dropped.items())},
        }
        status = DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: mapping",
            message=summary,
            hardware_id="none",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _note_changes(self, counts: Counter[str]) -> None:
        self._changed_at |= dict.fromkeys(counts - self._counts, time.monotonic())
        self._counts = counts

    def _silent_sensors(self, recent: set[str]) -> str:
        """Landmarks are expected once some have come. Until then GPS will do in their place."""
        wanted = {"scan": "scans", "detections": "detections"}
        if self._uses_gps and not any(self._inputs.received[name] for name in wanted):
            wanted["fix"] = "GPS"
        if recent & wanted.keys():
            return ""
        return " or ".join(f"{what} on {self._inputs.topic(name)}" for name, what in wanted.items())

    def _judge(self, dropped: Counter[str]) -> tuple[bytes, str]:
        now = time.monotonic()
        recent = {name for name, at in self._changed_at.items() if now - at < PATIENCE}
        topic = self._inputs.topic
        clock = self._node.get_clock().now().nanoseconds / 1e9
        if INTERNAL_ERROR in recent:
            return DiagnosticStatus.ERROR, "internal error; see the log"
        if "odom" not in recent:
            problem = f"waiting for odometry on {topic('odom')}"
        elif silent := self._silent_sensors(recent):
            problem = f"waiting for {silent}"
        elif reasons := sorted(recent & dropped.keys() - ROUTINE_DROPS):
            problem = f"dropping readings: {', '.join(reasons)}"
        elif abs(clock - self._inputs.odometry_stamp) > CLOCK_MISMATCH:
            problem = "stamps are far from the node's clock; check use_sim_time and /clock"
        else:
            return DiagnosticStatus.OK, "mapping"
        return DiagnosticStatus.WARN, problem
