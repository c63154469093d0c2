import signal
import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy")

from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.ros.player import open_player
from support import compass
from support.robot import ParkRobot
from support.veering import COUNT, LENGTH_M, write_veering_bag


def test_one_module_and_one_registration_give_the_node_a_new_sensor(tmp_path):
    path = write_veering_bag(tmp_path, "/heading")
    command = [
        sys.executable,
        compass.__file__,
        "--ros-args",
        "-p",
        f"output_directory:={tmp_path}",
    ]
    with subprocess.Popen(command) as node, Bag(path) as bag, open_player(bag) as player:
        watcher = ParkRobot(path, "")
        try:
            watcher.wait(lambda: watcher.health["received: heading"] == "0")
            assert player.wait_for_subscribers(30, lambda: node.poll() is None)
            player.play(10)
            watcher.wait(lambda: watcher.health["received: heading"] == str(COUNT))
            watcher.wait(lambda: watcher.health["dropped: compass_invalid"] == "1")
        finally:
            watcher.close()
            node.send_signal(signal.SIGINT)
    end = np.loadtxt(tmp_path / "trajectory.tum")[-1, 1:3]
    np.testing.assert_allclose(end, (LENGTH_M, 0), atol=0.2)
