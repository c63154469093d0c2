"""Which of a bag's topics to read, found by message type."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError

# A role is also its topic's conventional name, and the stem of its setting.
ROLES = {"odom": "Odometry", "scan": "LaserScan", "detections": "PointCloud2", "fix": "NavSatFix"}
_OWN_FIX = "fused_fix"  # the node's estimate, which is no measurement


@dataclass
class Selection:
    """The role of each chosen topic, and what the user should hear about the choice."""

    roles: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _leaf(topic: str) -> str:
    return topic.rpartition("/")[2]


def _namespace(topic: str) -> str:
    return topic.strip("/").rpartition("/")[0]


def _choose(
    role: str, types: Mapping[str, str], config: Config, notes: list[str], odom: str | None = None
) -> str | None:
    """Of several, the conventional name wins: beside the odometry, or else at the top."""
    kind, setting = ROLES[role], f"{role}_topic"
    candidates = sorted(topic for topic in types if types[topic] == kind)
    listed = ", ".join(candidates) or "none"
    if wanted := getattr(config, setting):
        for topic in candidates:
            if topic.strip("/") == wanted.strip("/"):
                return topic
        raise InputError(f"no {kind} messages on {wanted} ({setting}); {kind} topics: {listed}")
    candidates = [topic for topic in candidates if _leaf(topic) != _OWN_FIX]
    named = [topic for topic in candidates if _leaf(topic) == role]
    if role == "detections":  # any other cloud is likely to be a raw lidar's
        candidates = named
    if len(candidates) <= 1:
        return next(iter(candidates), None)
    beside = [topic for topic in named if odom and _namespace(topic) == _namespace(odom)]
    best = beside or [topic for topic in named if not _namespace(topic)] or named
    if len(best) == 1:
        notes.append(f"{kind} topics are {listed}; using {best[0]} (to change it, set {setting})")
        return best[0]
    if role == "fix":  # a map can be made without it
        notes.append(f"{kind} topics are {listed}; using none (to choose one, set {setting})")
        return None
    raise InputError(f"{kind} topics are {listed}; choose one with --set {setting}={candidates[0]}")


def _tf_topics(types: Mapping[str, str], own_topic: str) -> list[str]:
    """The global TF topics and the robot's own; failing those, any."""
    topics = [t for t in types if types[t] == "TFMessage" and _leaf(t) in ("tf", "tf_static")]
    robot = "/" + own_topic.lstrip("/")
    own = [t for t in topics if robot.startswith("/" + t.lstrip("/").removesuffix(_leaf(t)))]
    # A global /tf_static alone must not hide the only /tf, wherever that is.
    moving = [topic for topic in topics if _leaf(topic) == "tf"]
    return own if own and (len(moving) != 1 or moving[0] in own) else topics


def select(types: Mapping[str, str], config: Config, *, gps: bool = True) -> Selection:
    """Choose among topics, given as name: message type without its package."""
    selection = Selection()
    notes = selection.notes
    odom = _choose("odom", types, config, notes)
    if odom:
        selection.roles[odom] = "odom"
    elif any(kind == "TFMessage" and _leaf(topic) == "tf" for topic, kind in types.items()):
        notes.append("no nav_msgs/Odometry topic; taking the odometry from TF")
    else:
        listed = ", ".join(sorted(types)) or "none"
        raise InputError(f"no nav_msgs/Odometry topic and no TF; record /odom (topics: {listed})")

    fix = _choose("fix", types, config, notes, odom) if gps else None
    asks_for_scans = config.scan_topic and not config.detections_topic
    if not asks_for_scans and (topic := _choose("detections", types, config, notes, odom)):
        selection.roles[topic] = "detections"
        if "LaserScan" in types.values():  # both would count each landmark twice
            notes.append(f"using {topic} and no scans (for scans, set only scan_topic)")
    elif topic := _choose("scan", types, config, notes, odom):
        selection.roles[topic] = "scan"
    else:
        clouds = ", ".join(sorted(t for t in types if types[t] == "PointCloud2"))
        hint = f" (if {clouds} holds landmark centres, set detections_topic)" if clouds else ""
        sources = "odometry and GPS" if fix and config.use_gps else "odometry alone"
        notes.append(f"no LaserScan or detections topic, so the path is {sources}{hint}")

    if fix:
        selection.roles[fix] = "fix"
    own_topic = next(iter(selection.roles), "")
    selection.roles.update({topic: _leaf(topic) for topic in _tf_topics(types, own_topic)})
    return selection
