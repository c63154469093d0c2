"""Which of a bag's topics to read for each kind of reading."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role
from loopy_sam_ros.frontend.sensors.kinds.odometry import ODOMETRY
from loopy_sam_ros.frontend.sensors.kinds.points import POINTS
from loopy_sam_ros.frontend.sensors.kinds.scan import SCAN
from loopy_sam_ros.frontend.sensors.kinds.transform import TF
from loopy_sam_ros.frontend.sensors.registry import kinds_with


@dataclass
class Selection:
    """The kind of each chosen topic, and what the user should hear about the choice."""

    kinds: dict[str, ReadingKind] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _leaf(topic: str) -> str:
    return topic.rpartition("/")[2]


def _namespace(topic: str) -> str:
    return topic.strip("/").rpartition("/")[0]


class _Chooser:
    def __init__(self, types: Mapping[str, str], config: Config) -> None:
        self._types, self._config = types, config
        self.selection = Selection()
        self._notes = self.selection.notes
        self._odometry: str | None = None

    def _of_type(self, kind: ReadingKind) -> list[str]:
        return sorted(topic for topic, name in self._types.items() if name == kind.message_type)

    def _found(self, kind: ReadingKind) -> list[str]:
        """The topics that their type alone makes candidates."""
        topics = self._of_type(kind) if kind.is_found_by_type else []
        return [topic for topic in topics if _leaf(topic) not in kind.own_topics]

    def _named(self, kind: ReadingKind, wanted: str) -> str:
        name, candidates = kind.type_name, self._of_type(kind)
        for topic in candidates:
            if topic.strip("/") == wanted.strip("/"):
                return topic
        listed = ", ".join(candidates) or "none"
        raise InputError(
            f"no {name} messages on {wanted} ({kind.setting}); {name} topics: {listed}"
        )

    def _find(self, kind: ReadingKind) -> str | None:
        """Of several, the usual name wins: beside the odometry, or else at the top."""
        name, setting, candidates = kind.type_name, kind.setting, self._of_type(kind)
        listed = ", ".join(candidates) or "none"
        named = [topic for topic in candidates if _leaf(topic) == kind.topic]
        candidates = self._found(kind) if kind.is_found_by_type else named
        if len(candidates) <= 1:
            return next(iter(candidates), None)
        beside = [
            t for t in named if self._odometry and _namespace(t) == _namespace(self._odometry)
        ]
        best = beside or [topic for topic in named if not _namespace(topic)] or named
        found = f"{name} topics are {listed}"
        if len(best) == 1:
            self._notes.append(f"{found}; using {best[0]} (to change it, set {setting})")
            return best[0]
        if kind.role in (Role.MEASUREMENT, Role.ATTITUDE) or (kind is POINTS and self._odometry):
            self._notes.append(f"{found}; using none (to choose one, set {setting})")
            self.selection.warnings.append(f"input is ignored: {self._notes[-1]}")
            return None
        raise InputError(f"{found}; choose one with --set {setting}={candidates[0]}")

    def choose(self, kind: ReadingKind) -> str | None:
        named = [self._named(kind, wanted) for wanted in kind.chosen_topics(self._config)]
        topic = named[0] if named else self._find(kind)
        self.selection.kinds |= dict.fromkeys(filter(None, [topic, *named]), kind)
        return topic

    def choose_odometry(self) -> None:
        self._odometry = self.choose(ODOMETRY)
        if self._odometry:
            return
        if TF.topic not in map(_leaf, self._of_type(TF)):
            if self._found(POINTS) or (self._config.use_scan_matching and self._of_type(SCAN)):
                return
            listed = ", ".join(sorted(self._types)) or "none"
            raise InputError(
                f"no nav_msgs/Odometry topic and no TF; record /odom (topics: {listed})"
            )
        self._notes.append("no nav_msgs/Odometry topic; taking the odometry from TF")

    def choose_view(self) -> bool:
        """Of one kind, since two would count each landmark twice. A named one comes first."""
        kinds = kinds_with(Role.VIEW)
        kinds.sort(key=lambda kind: (not kind.chosen_topics(self._config), kind.is_found_by_type))
        for rank, kind in enumerate(kinds, 1):
            if topic := self.choose(kind):
                self._notes += [
                    f"using {topic} and no {other.label} "
                    f"(for {other.label}, set only {other.setting})"
                    for other in kinds[rank:]
                    if set(self._found(other)) - self.selection.kinds.keys()
                ]
                return True
        return False

    def note_missing_view(self) -> None:
        views, chosen = kinds_with(Role.VIEW), self.selection.kinds.values()
        names = " or ".join(
            kind.type_name if kind.is_found_by_type else kind.topic for kind in views
        )
        aids = [
            k.label for k in chosen if k.role is Role.MEASUREMENT and k.is_enabled(self._config)
        ]
        sources = " and ".join(["odometry", *aids]) if aids else "odometry alone"
        hints = "".join(
            f" ({kind.hint.format(', '.join(topics))})"
            for kind in views
            if kind.hint and (topics := self._of_type(kind))
        )
        self._notes.append(f"no {names} topic, so the path is {sources}{hints}")
        if hints:
            self.selection.warnings.append(f"input is ignored: {self._notes[-1]}")

    def choose_frames(self) -> None:
        """The global TF topics and the robot's own; failing those, any."""
        kinds = {kind.topic: kind for kind in kinds_with(Role.FRAMES)}
        topics = [topic for topic in self._of_type(TF) if _leaf(topic) in kinds]
        robot = "/" + next(iter(self.selection.kinds), "").lstrip("/")
        own = [t for t in topics if robot.startswith("/" + t.lstrip("/").removesuffix(_leaf(t)))]
        # A global /tf_static alone must not hide the only /tf, wherever that is.
        moving = [topic for topic in topics if _leaf(topic) == TF.topic]
        chosen = own if own and (len(moving) != 1 or moving[0] in own) else topics
        self.selection.kinds |= {topic: kinds[_leaf(topic)] for topic in chosen}


def select(types: Mapping[str, str], config: Config, without: Collection[str] = ()) -> Selection:
    """Choose among topics, given with their types. `without` holds the names of kinds to skip."""
    chooser = _Chooser(types, config)
    chooser.choose_odometry()
    has_view = chooser.choose_view()
    for kind in kinds_with(Role.MEASUREMENT, Role.ATTITUDE):
        if kind.name not in without:
            chooser.choose(kind)
    if not has_view:
        chooser.note_missing_view()
    chooser.choose_frames()
    return chooser.selection
