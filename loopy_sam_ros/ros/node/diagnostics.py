"""The health of an active node, for /diagnostics and the log."""

from __future__ import annotations

import re
import time
from collections import Counter, deque

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node

from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role
from loopy_sam_ros.frontend.sensors.kinds.odometry import ODOMETRY
from loopy_sam_ros.frontend.sensors.registry import kinds_with, sensor_kinds
from loopy_sam_ros.ros.inputs.subscriptions import ODOMETRY_TF
from loopy_sam_ros.ros.node.session import Session
from loopy_sam_ros.ros.node.slam_thread import INTERNAL_ERROR

# How long a topic may be silent, and how long a drop is reported, in seconds.
PATIENCE = 5.0
RATE_REPORTS = 5  # rates are averaged over this many reports
# A larger gap between the clock and the stamps, in seconds, is not latency.
CLOCK_MISMATCH = 600.0
MOST_TOPICS_LISTED = 5
_UNSURE = {
    "searching": "searching for the robot in the map; drive on, or give a 2D Pose Estimate",
    "guessing": "guessing: nothing has confirmed the pose yet; drive on",
    "lost": "lost: what is seen does not match the map; drive on, or give a 2D Pose Estimate",
}

Report = tuple[bytes, str, dict[str, object]]  # level, summary, values


class Diagnostics:
    def __init__(self, node: Node, session: Session) -> None:
        self._node = node
        self._session = session
        self._inputs = session.inputs
        self._slam_thread = session.slam_thread
        self._counts = self._dropped() + self._inputs.received
        self._changed_at: dict[str, float] = {}
        self._started = time.monotonic()
        self._history = deque([(self._started, self._inputs.received.copy())], RATE_REPORTS + 1)
        self._logged = ""
        self._routine_drops = {reason for kind in sensor_kinds() for reason in kind.routine_drops}

    def report(self) -> Report:
        now, dropped = time.monotonic(), self._dropped()
        counts = dropped + self._inputs.received
        self._changed_at |= dict.fromkeys(counts - self._counts, now)
        self._counts = counts
        self._history.append((now, self._inputs.received.copy()))
        recent = {name for name, at in self._changed_at.items() if now - at < PATIENCE}
        level, summary = self._judge(recent, dropped)
        # A warning's figures change as the drive goes on, which makes it no new one.
        if (wording := re.sub(r"[\d.]+", "", summary)) != self._logged:
            if level == DiagnosticStatus.ERROR:
                self._node.get_logger().error(summary)
            elif now - self._started < PATIENCE:
                return level, summary, self._values(dropped)
            elif level == DiagnosticStatus.WARN:
                self._node.get_logger().warning(summary)
            self._logged = wording
        return level, summary, self._values(dropped)

    def _dropped(self) -> Counter[str]:
        return self._slam_thread.dropped() + self._inputs.dropped

    def _values(self, dropped: Counter[str]) -> dict[str, object]:
        slam_thread, status, latest = (
            self._slam_thread,
            self._slam_thread.status,
            self._slam_thread.latest,
        )
        step = latest[0] if latest else None
        datum = step.datum if step else None
        (then, before), (now, received) = self._history[0], self._history[-1]
        inputs = (*(kind.topic for kind in sensor_kinds()), ODOMETRY_TF)
        lag = max(self._inputs.odometry_stamp - step.stamp, 0.0) if step else 0.0
        return {
            "state": status.state,
            "paused": str(slam_thread.paused).lower(),
            "steps": status.steps,
            "landmarks": self._session.outputs.landmark_count,
            "step_ms": round(1e3 * step.seconds, 3) if step else 0.0,
            "slowest step_ms": round(1e3 * status.slowest_step, 3),
            "queued scans": slam_thread.inbox.waiting_scans,
            "queued readings": len(slam_thread.inbox),
            "backlog_s": round(lag, 3),
            "datum": f"{datum.latitude:.8f}, {datum.longitude:.8f}" if datum else "none",
            "map file": slam_thread.maps.path or "none",
            "map file health": slam_thread.maps.fault
            or ("ok" if slam_thread.maps.path else "not saved"),
            **{f"received: {name}": received[name] for name in inputs},
            **{f"Hz: {n}": round((received[n] - before[n]) / (now - then), 1) for n in inputs},
            **{f"warning {rank}": text for rank, text in enumerate(status.warnings, 1)},
            **(self._session.fleet.values() if self._session.fleet else {}),
            "dropped": dropped.total(),
            **{f"dropped: {reason}": count for reason, count in sorted(dropped.items())},
        }

    def _judge(self, recent: set[str], dropped: Counter[str]) -> tuple[bytes, str]:
        if fault := self._slam_thread.maps.fault:
            return DiagnosticStatus.ERROR, f"the map is not being saved: {fault}"
        if INTERNAL_ERROR in recent:
            return DiagnosticStatus.ERROR, "internal error; see the log"
        status = self._slam_thread.status
        clock = self._node.get_clock().now().nanoseconds / 1e9
        stamp = self._inputs.view_stamp if status.follows_laser else self._inputs.odometry_stamp
        odometry = "" if self._session.config.publish_odom_tf else self._silent_odometry(recent)
        if silent := ("" if status.follows_laser else odometry) or self._silent_sensors(recent):
            problem = f"waiting for {silent}"
        elif status.waiting_for:
            problem = f"waiting for {status.waiting_for}"
        elif self._slam_thread.paused:
            problem = "paused; call ~/pause again to resume"
        elif status.warnings:
            problem = status.warnings[0]
        elif reasons := sorted(recent & dropped.keys() - self._routine_drops):
            problem = f"dropping readings: {', '.join(reasons)}"
        elif status.state in _UNSURE:
            problem = _UNSURE[status.state]
        elif odometry:
            problem = f"following the laser alone; set publish_odom_tf, or publish {odometry}"
        elif abs(clock - stamp) > CLOCK_MISMATCH:
            problem = "stamps are far from the node's clock; check use_sim_time and /clock"
        else:
            return DiagnosticStatus.OK, status.state
        return DiagnosticStatus.WARN, problem

    def _silent_odometry(self, recent: set[str]) -> str:
        if recent & {ODOMETRY.topic, ODOMETRY_TF}:
            return ""
        topic, frame = self._inputs.topic(ODOMETRY.topic), self._slam_thread.odom_frame
        return f"odometry on {topic} or as TF from frame {frame}{self._other_topics(ODOMETRY)}"

    def _silent_sensors(self, recent: set[str]) -> str:
        """Views are expected once some have come. Until then any measurement will do."""
        wanted, config = kinds_with(Role.VIEW), self._session.config
        if not any(self._inputs.received[kind.topic] for kind in wanted):
            wanted += [kind for kind in kinds_with(Role.MEASUREMENT) if kind.is_enabled(config)]
        if any(kind.topic in recent for kind in wanted):
            return ""
        places = " or ".join(f"{kind.label} on {self._inputs.topic(kind.topic)}" for kind in wanted)
        return places + "".join(
            self._other_topics(kind) for kind in wanted if kind.is_found_by_type
        )

    def _other_topics(self, kind: ReadingKind) -> str:
        """Advice on the topics that are published with the type of a silent input."""
        found = sorted(
            topic
            for topic, types in self._node.get_topic_names_and_types()
            if kind.message_type in types
            and topic != self._inputs.topic(kind.topic)
            and topic.rpartition("/")[2] not in kind.own_topics
            and self._node.count_publishers(topic)
        )
        listed = ", ".join(found[:MOST_TOPICS_LISTED])
        return f"; {kind.type_name} is published on {listed} (set {kind.setting})" if found else ""
