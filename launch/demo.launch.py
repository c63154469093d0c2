"""The simulated park played to the node, with RViz. Needs `pip install rosbags`."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare


def generate_launch_description() -> LaunchDescription:
    share = FindPackageShare("loopy_sam_ros")
    params_file = PathJoinSubstitution([share, "config", "loopy_sam.yaml"])
    arguments = [
        ("rate", "2.0", "Times real time."),
        ("rviz", "true", "Start RViz."),
        ("namespace", "", "The namespace of the node and its outputs."),
        ("params_file", params_file, "The node's settings."),
        ("out", str(Path.home() / ".ros" / "loopy_sam_demo"), "Where the simulated bag goes."),
    ]
    out = LaunchConfiguration("out")
    replay = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(PathJoinSubstitution([share, "launch", "replay.launch.py"])),
        launch_arguments={
            "bag": PathJoinSubstitution([out, "bag"]),
            "odom_topic": "/odom",
            "scan_topic": "/scan",
        }.items(),
    )
    simulate = ExecuteProcess(
        cmd=[ExecutableInPackage("loopy-sam", "loopy_sam_ros"), "simulate", "park", "--out", out],
        output="screen",
        on_exit=lambda event, _context: [replay] if event.returncode == 0 else None,
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    return LaunchDescription([*declared, simulate])
