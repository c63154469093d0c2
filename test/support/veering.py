"""A straight drive along x, whose odometry veers left, with a compass that knows better."""

import math

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.readings import Odometry

STORE = get_typestore(Stores.ROS2_HUMBLE)
HEADING = "geometry_msgs/msg/QuaternionStamped"
COUNT, LENGTH_M = 200, 19.9


def write_veering_bag(folder, compass_topic):
    """One compass message holds NaN."""
    poses = [se2.along_arc(se2.IDENTITY, (0.1, 0.0, 0.002), step) for step in range(COUNT)]
    stamps = 1.7e9 + np.arange(COUNT) / 10
    write_bag(folder / "wheels", map(Odometry, stamps, *np.transpose(poses)))
    with Bag(folder / "wheels") as wheels, Writer(folder / "bag", version=8) as bag:
        odom = bag.add_connection("/odom", "nav_msgs/msg/Odometry", typestore=STORE)
        compass = bag.add_connection(compass_topic, HEADING, typestore=STORE)
        for step, (_, time, data) in enumerate(wheels.raw()):
            bag.write(odom, time, data)
            header = STORE.deserialize_cdr(data, odom.msgtype).header
            w = math.nan if step == 50 else 1.0
            north = STORE.types["geometry_msgs/msg/Quaternion"](0.0, 0.0, 0.0, w)
            bag.write(
                compass, time, STORE.serialize_cdr(STORE.types[HEADING](header, north), HEADING)
            )
    return folder / "bag"
