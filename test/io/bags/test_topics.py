from loopy_sam_ros.config import Config
from support.topics import select


def test_the_nodes_own_fix_is_read_only_when_asked_for():
    types = {"/odom": "Odometry", "/robot/fused_fix": "NavSatFix"}
    assert select(types, Config()) == {"/odom": "odom"}
    assert select(types | {"/gps": "NavSatFix"}, Config())["/gps"] == "fix"
    assert select(types, Config(fix_topic="robot/fused_fix"))["/robot/fused_fix"] == "fix"


def test_of_two_robots_the_one_with_the_chosen_odometry_is_read():
    kinds = {"odom": "Odometry", "scan": "LaserScan", "fix": "NavSatFix", "tf": "TFMessage"}
    types = {f"/{robot}/{name}": kind for robot in "ab" for name, kind in kinds.items()}
    assert select(types, Config(odom_topic="/b/odom")) == {f"/b/{n}": n for n in kinds}
