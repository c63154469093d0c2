"""What the launch files decide. `launch` itself has no wheel."""

from pathlib import Path

import pytest
import yaml

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.ros import launching
from loopy_sam_ros.ros.params_files import unused_files

VIEW = Path(__file__).parents[2] / "rviz" / "loopy_sam.rviz"
ODOMETRY, SCAN = "nav_msgs/msg/Odometry", "sensor_msgs/msg/LaserScan"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path


def params(home, node):
    text = f"{node}:\n  ros__parameters:\n    use_sim_time: true\n    map_frame: farm\n"
    (home / "robot.yaml").write_text(text)
    return "~/robot.yaml"


def test_a_missing_file_is_refused_by_its_full_name(home):
    with pytest.raises(InputError, match=f"params_file: {home}/no.yaml does not exist"):
        launching.node_settings("~/no.yaml", "", "")


@pytest.mark.parametrize(("argument", "expected"), [("", True), ("False", False), ("true", True)])
def test_the_file_sets_sim_time_unless_the_argument_does(home, argument, expected):
    found = launching.node_settings(params(home, "/**"), "", argument)
    assert found == launching.NodeSettings(home / "robot.yaml", expected, "farm")


@pytest.mark.parametrize(
    ("key", "namespace", "applies"),
    [
        ("loopy_sam", "", True),
        ("/loopy_sam", "robot1", False),
        ("/robot1/loopy_sam", "/robot1", True),
        ("/**/loopy_sam", "", True),
        ("/*/loopy_sam", "a", True),
        ("/*/loopy_sam", "a/b", False),
        ("slam_toolbox", "", False),
    ],
)
def test_a_file_for_another_node_is_not_used_and_says_so(home, key, namespace, applies):
    assert launching.node_settings(params(home, key), namespace, "").use_sim_time == applies
    node = str(Path("/", namespace, "loopy_sam"))
    warnings = list(unused_files(["--params-file", str(home / "robot.yaml")], node))
    assert [key in text and node in text for text in warnings] == [True] * (not applies)


def test_a_replay_in_a_namespace_finds_the_topics_of_the_bag(park_drive, monkeypatch):
    expected = {"odom_topic": "/odom", "scan_topic": "/scan", "tf_static_topic": "/tf_static"}
    types = launching.bag_topics(park_drive / "bag")
    assert expected.items() <= launching.topic_arguments(types, "robot1").items()
    monkeypatch.setattr(launching, "find_spec", lambda _: None)  # as on a robot without rosbags
    assert launching.bag_topics(park_drive / "bag") == types


def test_the_own_namespace_comes_first_and_a_doubtful_topic_is_left_alone():
    types = {"/odom": ODOMETRY, "/r1/odom": ODOMETRY, "/front": SCAN, "/rear": SCAN}
    assert launching.topic_arguments(types, "r1") == {"odom_topic": "/r1/odom"}
    types = {"/lidar": SCAN, "/points": "sensor_msgs/msg/PointCloud2"}
    assert launching.topic_arguments(types, "") == {"scan_topic": "/lidar"}


def test_every_view_follows_the_robot_of_its_namespace():
    views = yaml.safe_load(launching.rviz_config(VIEW, "r1"))["Visualization Manager"]["Views"]
    frames = {view["Target Frame"] for view in (views["Current"], *views["Saved"])}
    assert frames == {launching.camera_frame("/r1")} == {"r1/loopy_sam_camera"}
    assert any("TopDown" in view["Class"] for view in views["Saved"])


def test_the_view_of_a_fleet_starts_farther_out():
    views = yaml.safe_load(launching.rviz_config(VIEW, "", is_fleet=True))["Visualization Manager"][
        "Views"
    ]
    assert views["Current"]["Distance"] > 2 * views["Saved"][0]["Distance"]


def test_only_a_failure_before_ctrl_c_fails_the_launch():
    launching.check_exit("the node", 0, is_stopping=False)
    launching.check_exit("the node", -2, is_stopping=True)
    with pytest.raises(InputError, match="the player ended with code 1"):
        launching.check_exit("the player", 1, is_stopping=False)


def test_the_command_line_expands_a_home_that_no_shell_did(home):
    assert main(["simulate", "eight", "--steps", "50", "--out=~/graph"]) == 0
    assert list((home / "graph").iterdir())
