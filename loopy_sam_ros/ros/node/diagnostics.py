"""The health of an active node, for /diagnostics and the log."""

from __future__ import annotations

import time
from collections import Counter, deque

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node

from loopy_sam_ros.ros.inputs.subscriptions import ODOMETRY_TF, TOPICS
from loopy_sam_ros.ros.node.session import Session
from loopy_sam_ros.ros.node.slam_thread import INTERNAL_ERROR

# How long a topic may be silent, and how long a drop is reported, in seconds.
PATIENCE = 5.0
RATE_REPORTS = 5  # rates are averaged over this many reports
# A larger gap between the clock and the stamps, in seconds, is not latency.
CLOCK_MISMATCH = 600.0
# Multipath is normal near trees, and turning it away is no fault.
ROUTINE_DROPS = {"fix_jump"}
MOST_TOPICS_LISTED = 5
_UNSURE = {
    "searching": "searching for the robot in the map; drive on, or give a 2D Pose Estimate",
    "guessing": "guessing: no trees have confirmed the pose yet; drive on",
    "lost": "lost: the trees do not match the map; drive on, or give a 2D Pose Estimate",
}

Report = tuple[bytes, str, dict[str, object]]  # level, summary, values


class Diagnostics:
    def __init__(self, node: Node, session: Session) -> None:
        self._node = node
        self._session = session
        self._inputs = session.inputs
        self._solver = session.solver
        self._counts = self._dropped() + self._inputs.received
        self._changed_at: dict[str, float] = {}
        self._started = time.monotonic()
        self._history = deque([(self._started, self._inputs.received.copy())], RATE_REPORTS + 1)
        self._logged = ""

    def report(self) -> Report:
        now, dropped = time.monotonic(), self._dropped()
        counts = dropped + self._inputs.received
        self._changed_at |= dict.fromkeys(counts - self._counts, now)
        self._counts = counts
        self._history.append((now, self._inputs.received.copy()))
        recent = {name for name, at in self._changed_at.items() if now - at < PATIENCE}
        level, summary = self._judge(recent, dropped)
        if summary != self._logged:
            if level == DiagnosticStatus.ERROR:
                self._node.get_logger().error(summary)
            elif now - self._started < PATIENCE:
                return level, summary, self._values(dropped)
            elif level == DiagnosticStatus.WARN:
                self._node.get_logger().warning(summary)
            self._logged = summary
        return level, summary, self._values(dropped)

    def _dropped(self) -> Counter[str]:
        return self._solver.dropped() + self._inputs.dropped

    def _values(self, dropped: Counter[str]) -> dict[str, object]:
        solver, status, latest = self._solver, self._solver.status, self._solver.latest
        step = latest[0] if latest else None
        datum = step.datum if step else None
        (then, before), (now, received) = self._history[0], self._history[-1]
        inputs = (*TOPICS, ODOMETRY_TF)
        lag = max(self._inputs.odometry_stamp - step.stamp, 0.0) if step else 0.0
        return {
            "state": status.state,
            "paused": str(solver.paused).lower(),
            "steps": status.steps,
            "landmarks": self._session.outputs.landmark_count,
            "step_ms": round(1e3 * step.seconds, 3) if step else 0.0,
            "slowest step_ms": round(1e3 * status.slowest_step, 3),
            "queued scans": solver.inbox.waiting_scans,
            "queued readings": len(solver.inbox),
            "backlog_s": round(lag, 3),
            "datum": f"{datum.latitude:.8f}, {datum.longitude:.8f}" if datum else "none",
            "map file": solver.maps.path or "none",
            "map file health": solver.maps.fault or ("ok" if solver.maps.path else "not saved"),
            **{f"received: {name}": received[name] for name in inputs},
            **{f"Hz: {n}": round((received[n] - before[n]) / (now - then), 1) for n in inputs},
            "dropped": dropped.total(),
            **{f"dropped: {reason}": count for reason, count in sorted(dropped.items())},
        }

    def _judge(self, recent: set[str], dropped: Counter[str]) -> tuple[bytes, str]:
        if fault := self._solver.maps.fault:
            return DiagnosticStatus.ERROR, f"the map is not being saved: {fault}"
        if INTERNAL_ERROR in recent:
            return DiagnosticStatus.ERROR, "internal error; see the log"
        status = self._solver.status
        clock = self._node.get_clock().now().nanoseconds / 1e9
        if silent := self._silent_odometry(recent) or self._silent_sensors(recent):
            problem = f"waiting for {silent}"
        elif status.waiting_for:
            problem = f"waiting for {status.waiting_for}"
        elif self._solver.paused:
            problem = "paused; call ~/pause again to resume"
        elif reasons := sorted(recent & dropped.keys() - ROUTINE_DROPS):
            problem = f"dropping readings: {', '.join(reasons)}"
        elif status.state in _UNSURE:
            problem = _UNSURE[status.state]
        elif abs(clock - self._inputs.odometry_stamp) > CLOCK_MISMATCH:
            problem = "stamps are far from the node's clock; check use_sim_time and /clock"
        else:
            return DiagnosticStatus.OK, status.state
        return DiagnosticStatus.WARN, problem

    def _silent_odometry(self, recent: set[str]) -> str:
        if recent & {"odom", ODOMETRY_TF}:
            return ""
        topic, frame = self._inputs.topic("odom"), self._solver.status.odom_frame
        return f"odometry on {topic} or as TF from frame {frame}{self._other_topics(['odom'])}"

    def _silent_sensors(self, recent: set[str]) -> str:
        """Landmarks are expected once some have come. Until then GPS will do in their place."""
        wanted = {"scan": "scans", "detections": "detections"}
        if self._session.config.use_gps and not any(self._inputs.received[n] for n in wanted):
            wanted["fix"] = "GPS"
        if recent & wanted.keys():
            return ""
        places = " or ".join(f"{what} on {self._inputs.topic(n)}" for n, what in wanted.items())
        # A point cloud of another name is likely to be a raw lidar's.
        return places + self._other_topics([name for name in wanted if name != "detections"])

    def _other_topics(self, names: list[str]) -> str:
        """The topics that are published with the type of a silent input."""
        graph, advice = self._node.get_topic_names_and_types(), ""
        for name in names:
            kind = TOPICS[name].__name__
            found = sorted(
                topic
                for topic, types in graph
                if any(entry.endswith(f"/{kind}") for entry in types)
                and topic != self._inputs.topic(name)
                and not topic.endswith("/fused_fix")
                and self._node.count_publishers(topic)
            )
            if found:
                listed = ", ".join(found[:MOST_TOPICS_LISTED])
                advice += f"; {kind} is published on {listed} (set {name}_topic)"
        return advice
