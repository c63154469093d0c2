"""A robot with a 3D lidar."""

import numpy as np
import pytest

rclpy = pytest.importorskip("rclpy")

from nav_msgs.msg import OccupancyGrid, Path
from sensor_msgs.msg import Imu, PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.geometry import matrices
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.process import node_process
from loopy_sam_ros.ros.runtime import ros_context
from loopy_sam_ros.sim.drive import START_STAMP
from support.robot import ParkRobot, seconds
from support.woods import during, wood


def test_the_pose_the_path_and_the_surfaces_come_in_3d(tmp_path):
    drive, readings = wood()
    write_bag(tmp_path / "bag", during(readings, 0, 9))
    with (
        ros_context(),
        node_process({"map_update_interval": 0.2, "output_directory": str(tmp_path)}),
    ):
        robot = ParkRobot(tmp_path / "bag", "")
        for name, kind in (("points", PointCloud2), ("imu", Imu)):
            robot.publishers[name] = robot.node.create_publisher(kind, name, qos.reliable(1000))
        robot.listen("/tf", TFMessage, qos.reliable(100))
        robot.listen("robot_markers", MarkerArray, qos.reliable(1))
        robot.listen("scan_points", PointCloud2, qos.reliable(1))
        robot.wait_for_match()
        robot.play(0, 9, ("tf_static", "odom", "imu", "points"), rate=1.5)
        pose = robot.wait_for_pose(8.0)
        for name, kind in (
            ("path", Path),
            ("surface_map", PointCloud2),
            ("occupancy", OccupancyGrid),
        ):
            robot.listen(name, kind, qos.latched())
            robot.wait(lambda name=name: robot.heard[name])
        robot.wait(lambda: any(each.width > 1000 for each in robot.heard["scan_points"]))
        robot.wait(lambda: robot.heard["/tf"] and len(robot.heard["path"][-1].poses) > 4)
        robot.close()
    start, truth = drive.poses_at(START_STAMP + np.array([0.0, seconds(pose)]))
    place, turn = pose.pose.pose.position, pose.pose.pose.orientation
    found = matrices.from_numbers(
        [place.x, place.y, place.z + start[2], turn.x, turn.y, turn.z, turn.w]
    )
    error = matrices.twist_of(matrices.inverse(matrices.from_numbers(truth)) @ found)
    assert (abs(error) < np.repeat([0.25, 0.02], 3)).all()
    assert np.reshape(pose.pose.covariance, (6, 6)).diagonal().min() > 0
    assert np.ptp([each.pose.position.z for each in robot.heard["path"][-1].poses]) > 0.2
    assert any(each.transforms[0].transform.rotation.x for each in robot.heard["/tf"])
    assert {0, 100} <= set(robot.heard["occupancy"][-1].data)
    assert (tmp_path / "cloud.ply").exists()


def test_clouds_from_a_best_effort_driver_are_heard(tmp_path):
    write_bag(tmp_path / "bag", during(wood()[1], 0, 4))
    with ros_context(), node_process({}):
        robot = ParkRobot(tmp_path / "bag", "")
        robot.publishers["points"] = robot.node.create_publisher(
            PointCloud2, "points", qos.sensor(10)
        )
        robot.wait_for_match()
        robot.play(0, 4, ("tf_static", "odom", "points"), rate=1)
        robot.wait(lambda: robot.heard["pose"])
        robot.close()
    assert robot.heard["pose"][-1].header.frame_id == "map"
