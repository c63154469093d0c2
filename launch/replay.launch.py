"""A bag played to the node, with RViz."""

from importlib.util import find_spec

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare


def generate_launch_description() -> LaunchDescription:
    share = FindPackageShare("loopy_sam_ros")
    params_file = PathJoinSubstitution([share, "config", "loopy_sam.yaml"])
    arguments = [
        ("bag", None, "The bag to play."),
        ("rate", "1.0", "Times real time."),
        ("rviz", "true", "Start RViz."),
        ("namespace", "", "The namespace of the node and its topics."),
        ("params_file", params_file, "The node's settings."),
        ("mode", "", "mapping or localization. Empty: as in params_file."),
        ("map_file_name", "", "The map to create, continue or localize in."),
    ]
    bag, rate = LaunchConfiguration("bag"), LaunchConfiguration("rate")
    if find_spec("rosbags") is not None:  # this player waits for the node, and reads ROS 1 bags
        player = [ExecutableInPackage("loopy-sam", "loopy_sam_ros"), "play", bag, "--wait", "60"]
    else:
        player = ["ros2", "bag", "play", bag, "--clock", "--delay", "5"]
    robot = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(PathJoinSubstitution([share, "launch", "robot.launch.py"])),
        launch_arguments={"use_sim_time": "true"}.items(),
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    play = ExecuteProcess(cmd=[*player, "--rate", rate], output="screen")
    return LaunchDescription([*declared, robot, play])
