"""The node on a robot, with RViz if asked."""

import tempfile
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler, Shutdown
from launch.conditions import IfCondition
from launch.event_handlers import OnShutdown
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from loopy_sam_ros.ros import launching

SHARE = FindPackageShare("loopy_sam_ros")
TF_TOPICS = [(f"/{name}", LaunchConfiguration(f"{name}_topic")) for name in ("tf", "tf_static")]


def note_sim_time(context: LaunchContext) -> None:
    """Run before the defaults are filled in: only a value that was given overrides the file."""
    given = context.launch_configurations
    given["given_sim_time"] = given.get("use_sim_time", "")


def end_launch(event: ProcessExited, context: LaunchContext) -> list[Action]:
    launching.check_exit("the node", event.returncode, is_stopping=context.is_shutdown)
    return [] if context.is_shutdown else [Shutdown(reason="the node has ended")]


def start(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    settings = launching.node_settings(
        given["params_file"], given["namespace"], given["given_sim_time"]
    )
    # An argument that is left empty must not override the parameter file.
    overrides = {
        name: ParameterValue(LaunchConfiguration(name), value_type=str)
        for name in ("mode", "map_file_name", "autostart", "fleet", "robot_name")
        if given[name]
    }
    sensors = ("odom", "scan", "detections", "points", "fix", "imu")
    node = Node(
        package="loopy_sam_ros",
        executable="loopy_sam_node",
        name="loopy_sam",
        namespace=given["namespace"],
        parameters=[settings.params_file, {"use_sim_time": settings.use_sim_time, **overrides}],
        remappings=[*((name, given[f"{name}_topic"]) for name in sensors), *TF_TOPICS],
        output="screen",
        sigterm_timeout="60",  # time to write the result files of a large map
        on_exit=end_launch,
    )
    shows_rviz = IfCondition(given["rviz"]).evaluate(context)
    return [node, *(viewer(context, settings) if shows_rviz else [])]


def viewer(context: LaunchContext, settings: launching.NodeSettings) -> list[Action]:
    given, scratch = context.launch_configurations, tempfile.TemporaryDirectory()
    template = Path(SHARE.perform(context), "rviz", "loopy_sam.rviz")
    config = Path(scratch.name, template.name)
    is_fleet = given["fleet"].lower() == "true"
    config.write_text(
        launching.rviz_config(template, given["namespace"], is_fleet=is_fleet), "utf-8"
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"],
        arguments=["-d", str(config), "-f", settings.map_frame],
        parameters=[{"use_sim_time": settings.use_sim_time}],
        remappings=[("scan", given["scan_topic"]), *TF_TOPICS],
    )
    return [rviz, RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: scratch.cleanup()))]


def generate_launch_description() -> LaunchDescription:
    params_file = PathJoinSubstitution([SHARE, "config", "loopy_sam.yaml"])
    arguments = [
        ("rviz", "false", "Start RViz."),
        ("namespace", "", "The namespace of the node and its topics."),
        ("params_file", params_file, "The node's settings."),
        ("use_sim_time", "false", "Take the time from /clock. Not given: as in params_file."),
        ("mode", "", "mapping or localization. Empty: as in params_file."),
        ("map_file_name", "", "The map to create, continue or localize in."),
        ("autostart", "", "false waits for a lifecycle manager. Empty: as in params_file."),
        ("fleet", "", "true shares a frame and a map with other robots. Empty: as in params_file."),
        ("robot_name", "", "The robot's name in a fleet. Empty: as in params_file."),
        ("odom_topic", "odom", "The Odometry topic."),
        ("scan_topic", "scan", "The LaserScan topic."),
        ("detections_topic", "detections", "The PointCloud2 topic of landmark centres."),
        ("points_topic", "points", "The PointCloud2 topic of a 3D lidar."),
        ("fix_topic", "fix", "The NavSatFix topic."),
        ("imu_topic", "imu", "The Imu topic."),
        ("tf_topic", "/tf", "The topic of moving transforms."),
        ("tf_static_topic", "/tf_static", "The topic of static transforms."),
    ]
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    return LaunchDescription(
        [OpaqueFunction(function=note_sim_time), *declared, OpaqueFunction(function=start)]
    )
