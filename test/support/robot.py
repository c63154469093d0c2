"""A ROS 2 node that plays the simulated park to the node under test, and watches it."""

import time
from collections import Counter, defaultdict

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.ros import qos
from loopy_sam_ros.sim.drive import START_STAMP

SENSORS = {"odom": Odometry, "scan": LaserScan, "tf": TFMessage, "tf_static": TFMessage}


def seconds(message):
    """Since the start of the drive."""
    return message.header.stamp.sec - START_STAMP + message.header.stamp.nanosec / 1e9


class ParkRobot:
    def __init__(self, bag_path, namespace):
        self.node = rclpy.create_node("robot", namespace=namespace)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.heard, self.sent, self._clients = defaultdict(list), Counter(), {}
        self.publishers = {
            name: self.node.create_publisher(
                kind,
                f"/{name}" if kind is TFMessage else name,
                qos.latched() if name == "tf_static" else qos.reliable(2000),
            )
            for name, kind in SENSORS.items()
        }
        self.publishers["initialpose"] = self.node.create_publisher(
            PoseWithCovarianceStamped, "initialpose", qos.reliable(5)
        )
        self.listen("/diagnostics", DiagnosticArray, qos.reliable(10))
        self.listen("pose", PoseWithCovarianceStamped, qos.reliable(2000))
        with Bag(bag_path) as bag:
            self.drive = [
                (entry.topic[1:], nanoseconds / 1e9 - START_STAMP, bytes(data))
                for entry, nanoseconds, data in bag.raw(bag.connections)
            ]

    def close(self):
        self.executor.shutdown()
        self.node.destroy_node()

    def listen(self, topic, kind, profile):
        def keep(message):
            self.heard[topic].append(message)

        return self.node.create_subscription(kind, topic, keep, profile)

    @property
    def status(self):
        return self.heard["/diagnostics"][-1].status[0]

    @property
    def health(self):
        if not self.heard["/diagnostics"]:
            return defaultdict(str)
        values = {entry.key: entry.value for entry in self.status.values}
        return defaultdict(str, values, summary=self.status.message)

    def wait(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline, dict(self.health)
            self.executor.spin_once(timeout_sec=0.02)

    def wait_for_match(self):
        self.wait(lambda: all(p.get_subscription_count() for p in self.publishers.values()))
        self.wait(lambda: self.node.count_publishers("pose"))

    def wait_for_pose(self, second):
        self.wait(lambda: self.heard["pose"] and 0 < seconds(self.heard["pose"][-1]) - second < 1)
        return self.heard["pose"][-1]

    def play(self, start, end, topics=("tf_static", "odom", "scan"), rate=20, edit=None):
        began = time.monotonic()
        for topic, second, data in self.drive:
            if topic in topics and (start <= second < end or topic == "tf_static"):
                time.sleep(max(began + (second - start) / rate - time.monotonic(), 0))
                message = edit(deserialize_message(data, SENSORS[topic])) if edit else data
                self.publishers[topic].publish(message)
                self.sent[topic] += 1

    def call(self, kind, name, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, f"loopy_sam/{name}")
            self.wait(self._clients[name].service_is_ready)
        answer = self._clients[name].call_async(kind.Request(**fields))
        self.wait(answer.done)
        return answer.result()

    def trigger(self, name):
        answer = self.call(Trigger, name)
        return answer.success, answer.message

    def change(self, label="", number=0):
        transition = Transition(id=number, label=label)
        return self.call(ChangeState, "change_state", transition=transition).success

    def state(self):
        return self.call(GetState, "get_state").current_state.label

    def set(self, **settings):
        parameters = [Parameter(k, value=v).to_parameter_msg() for k, v in settings.items()]
        answer = self.call(
            SetParametersAtomically, "set_parameters_atomically", parameters=parameters
        )
        return answer.result
