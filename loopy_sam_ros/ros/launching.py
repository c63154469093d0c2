"""What the launch files work out before they start anything. Imports nothing of ROS."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from loopy_sam_ros.config import SETTINGS
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.registry import KINDS
from loopy_sam_ros.ros.params_files import parameters_for

FLEET_VIEW_M = 150  # from the camera to the robot, so that the others are in the picture
ZENOH_ADVICE = (
    "Under rmw_zenoh, nodes find one another only through a router; "
    "keep `ros2 run rmw_zenoh_cpp rmw_zenohd` running in another terminal"
)


def camera_frame(namespace: str) -> str:
    """The frame that RViz follows. A robot's own may have any name, or not be in TF at all."""
    return f"{namespace}/loopy_sam_camera".lstrip("/")


def uses_zenoh() -> bool:
    return "zenoh" in os.environ.get("RMW_IMPLEMENTATION", "")


def existing(argument: str, text: str) -> Path:
    """No shell expands the ~ of `name:=~/file`."""
    path = Path(text).expanduser().absolute()
    if not (text and path.exists()):
        raise InputError(f"{argument}: {path} does not exist; check the path")
    return path


def _in_namespace(namespace: str, name: str) -> str:
    return "/" + f"{namespace.strip('/')}/{name}".lstrip("/")


@dataclass(frozen=True)
class NodeSettings:
    params_file: Path
    use_sim_time: bool
    map_frame: str


def node_settings(params_file: str, namespace: str, use_sim_time: str) -> NodeSettings:
    """An empty `use_sim_time` leaves it to the file."""
    path = existing("params_file", params_file)
    given = parameters_for(path, _in_namespace(namespace, "loopy_sam"))
    text = use_sim_time or given.get("use_sim_time", "false")
    try:
        is_simulated = SETTINGS["autostart"].parse(text)  # as any other truth value
    except ValueError:
        raise InputError(f"use_sim_time is {text!r}; use true or false") from None
    return NodeSettings(path, is_simulated, given.get("map_frame", "map").lstrip("/"))


def rviz_config(template: Path, namespace: str, *, is_fleet: bool = False) -> str:
    """The view of a node in a namespace. Topics follow that by themselves, but frames do not."""
    text = template.read_text("utf-8").replace(camera_frame(""), camera_frame(namespace.strip("/")))
    return re.sub(r"(?<= Distance: )\d+", str(FLEET_VIEW_M), text, count=1) if is_fleet else text


def bag_topics(bag: Path) -> dict[str, str]:
    """The type of each topic, or nothing if there is no way to tell."""
    if find_spec("rosbags") is not None:
        from loopy_sam_ros.io.bags.reader import Bag

        with Bag(bag) as opened:
            return {"/" + c.topic.lstrip("/"): c.msgtype for c in opened.connections if c.msgcount}
    import yaml

    try:
        about = yaml.safe_load((bag / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
        topics = [each["topic_metadata"] for each in about["topics_with_message_count"]]
        return {each["name"]: each["type"] for each in topics}
    except (OSError, KeyError, TypeError, yaml.YAMLError):
        return {}


def topic_arguments(types: Mapping[str, str], namespace: str) -> dict[str, str]:
    """Where a bag has each input: in the namespace, or else at the top, or else by its type."""
    found = {}
    for kind in KINDS:
        candidates = [topic for topic, name in types.items() if name == kind.message_type]
        usual = [_in_namespace(namespace, kind.topic), f"/{kind.topic}"]
        others = [topic for topic in candidates if topic.split("/")[-1] not in kind.own_topics]
        if not kind.is_found_by_type or kind.topic.startswith("tf"):
            others = [topic for topic in candidates if topic.split("/")[-1] == kind.topic]
        if chosen := [each for each in usual if each in candidates] or others * (len(others) == 1):
            found[kind.setting] = chosen[0]
    if found.keys() & {"scan_topic", "detections_topic"}:  # these come first, as offline
        found.pop("points_topic", None)
    return found


def check_exit(what: str, code: int, *, is_stopping: bool) -> None:
    """Raising is the one way to end a launch with a code that says that it failed."""
    if code and not is_stopping:
        raise InputError(f"{what} ended with code {code}; see its messages above")
