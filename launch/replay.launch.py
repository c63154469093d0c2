"""A bag played to the node, with RViz."""

from importlib.util import find_spec

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import PathJoinSubstitution
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare

from loopy_sam_ros.ros import launching

SHARE = FindPackageShare("loopy_sam_ros")


def start(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    bag = launching.existing("bag", given["bag"])
    found = launching.topic_arguments(launching.bag_topics(bag), given["namespace"])
    topics = {name: topic for name, topic in found.items() if name not in given}
    robot = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(PathJoinSubstitution([SHARE, "launch", "robot.launch.py"])),
        launch_arguments={"use_sim_time": "true", **topics}.items(),
    )
    if find_spec("rosbags") is not None:  # this player waits for the node, and reads ROS 1 bags
        player = [ExecutableInPackage("loopy-sam", "loopy_sam_ros"), "play", "--wait", "60"]
    else:
        player = ["ros2", "bag", "play", "--clock", "40", "--delay", "5"]
    player += ["--loop"] if IfCondition(given["loop"]).evaluate(context) else []
    play = ExecuteProcess(
        cmd=[*player, "--rate", given["rate"], str(bag)],
        output="screen",
        on_exit=lambda event, context: launching.check_exit(
            "the player", event.returncode, is_stopping=context.is_shutdown
        ),
    )
    advice = [LogInfo(msg=launching.ZENOH_ADVICE)] if launching.uses_zenoh() else []
    return [*advice, robot, play]


def generate_launch_description() -> LaunchDescription:
    params_file = PathJoinSubstitution([SHARE, "config", "loopy_sam.yaml"])
    arguments = [
        ("bag", None, "The bag to play."),
        ("rate", "1.0", "Times real time."),
        ("loop", "false", "Play it again and again."),
        ("rviz", "true", "Start RViz."),
        ("namespace", "", "The namespace of the node and its outputs."),
        ("params_file", params_file, "The node's settings."),
        ("mode", "", "mapping or localization. Empty: as in params_file."),
        ("map_file_name", "", "The map to create, continue or localize in."),
    ]
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
