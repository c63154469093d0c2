"""A robot with a laser alone, as Nav2 meets the node."""

import math
import time

import numpy as np
import pytest

rclpy = pytest.importorskip("rclpy")

from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from loopy_sam_ros.frontend.scans.occupancy import Raster
from loopy_sam_ros.readings import Scan
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.outputs.messages import header
from loopy_sam_ros.ros.process import node_process
from loopy_sam_ros.ros.runtime import ros_context
from loopy_sam_ros.sim.drive import START_STAMP
from support.robot import ParkRobot, seconds
from support.rooms import LASER, centres_of, distances_to_walls, lap


def message_of(scan):
    return LaserScan(
        header=header(scan.stamp, "laser"),
        angle_min=scan.angle_min,
        angle_increment=scan.angle_increment,
        time_increment=scan.time_increment,
        range_min=scan.range_min,
        range_max=scan.range_max,
        ranges=scan.ranges.tolist(),
    )


def test_a_laser_alone_gives_a_latched_grid_and_the_whole_tf_chain(park_drive):
    drive, readings = lap(corners=4)
    settings = {"publish_odom_tf": True, "map_update_interval": 0.2, "sensor_mount": [*LASER.mount]}
    with ros_context(), node_process(settings):
        robot = ParkRobot(park_drive / "bag", "")
        robot.listen("/tf", TFMessage, qos.reliable(1000))
        robot.wait_for_match()
        for scan in (each for each in readings if isinstance(each, Scan)):
            robot.publishers["scan"].publish(message_of(scan))
            robot.executor.spin_once(timeout_sec=0)
            time.sleep(0.02)
        pose = robot.wait_for_pose(scan.stamp - START_STAMP - 0.5)
        truth, place = drive.route.at(np.array([seconds(pose)]))[0], pose.pose.pose.position
        assert math.dist((place.x, place.y), truth[:2]) < 0.1

        def links():
            sent = [each for message in robot.heard["/tf"] for each in message.transforms]
            return {(each.header.frame_id, each.child_frame_id) for each in sent}

        robot.wait(lambda: links() >= {("map", "odom"), ("odom", "base_link")})
        robot.listen("occupancy", OccupancyGrid, qos.latched())
        grids = robot.heard["occupancy"]
        robot.wait(lambda: grids and grids[-1].data.count(100) > 1000)
        grid = grids[-1]
        robot.close()
    info, cells = grid.info, np.array(grid.data)
    corner = info.origin.position.x, info.origin.position.y
    raster = Raster(cells.reshape(info.height, info.width), info.resolution, corner)
    assert (grid.header.frame_id, set(cells)) == ("map", {-1, 0, 100})
    assert np.percentile(distances_to_walls(centres_of(raster, 100)), 99) < 0.1
