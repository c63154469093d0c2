"""A simulated drive played to the node, with RViz. Needs `pip install rosbags`."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription
from launch.events.process import ProcessExited
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare

from loopy_sam_ros.ros import launching

SHARE = FindPackageShare("loopy_sam_ros")
SCENARIO = LaunchConfiguration("scenario")
OUT = LaunchConfiguration("out")


def replay(event: ProcessExited, context: LaunchContext) -> list[Action]:
    launching.check_exit("the simulation", event.returncode, is_stopping=context.is_shutdown)
    included = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(PathJoinSubstitution([SHARE, "launch", "replay.launch.py"])),
        launch_arguments={"bag": PathJoinSubstitution([OUT, "bag"])}.items(),
    )
    return [] if context.is_shutdown else [included]


def generate_launch_description() -> LaunchDescription:
    params_file = PathJoinSubstitution([SHARE, "config", "loopy_sam.yaml"])
    arguments = [
        ("scenario", "park", "The simulated drive, such as park, farm or lidar."),
        ("rate", "2.0", "Times real time."),
        ("rviz", "true", "Start RViz."),
        ("namespace", "", "The namespace of the node and its outputs."),
        ("params_file", params_file, "The node's settings."),
        ("out", str(Path.home() / ".ros" / "loopy_sam_demo"), "Where the simulated bag goes."),
    ]
    simulate = ExecuteProcess(
        cmd=[ExecutableInPackage("loopy-sam", "loopy_sam_ros"), "simulate", SCENARIO, "--out", OUT],
        output="screen",
        on_exit=replay,
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    return LaunchDescription([*declared, simulate])
