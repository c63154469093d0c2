"""Three simulated robots that find one another, with RViz. Needs `pip install rosbags`."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
)
from launch.events.process import ProcessExited
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare

from loopy_sam_ros.ros import launching
from loopy_sam_ros.sim.fleet.grounds import NAMES

SHARE = FindPackageShare("loopy_sam_ros")
COMMAND = ExecutableInPackage("loopy-sam", "loopy_sam_ros")
SEED, OUT = LaunchConfiguration("seed"), LaunchConfiguration("out")


def robot(name: str, rviz: str) -> Action:
    """In a group, so that one robot's arguments do not reach the next."""
    source = PathJoinSubstitution([SHARE, "launch", "robot.launch.py"])
    passed_on = {"namespace": name, "fleet": "true", "use_sim_time": "true", "rviz": rviz}
    included = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(source), launch_arguments=passed_on.items()
    )
    return GroupAction([included])


def drive(event: ProcessExited, context: LaunchContext) -> list[Action]:
    launching.check_exit("the simulation", event.returncode, is_stopping=context.is_shutdown)
    given = context.launch_configurations
    robots = [robot(name, given["rviz"] if name == NAMES[0] else "false") for name in NAMES]
    bag = PathJoinSubstitution([OUT, "bag"])
    play = ExecuteProcess(
        cmd=[COMMAND, "play", "--wait", "60", "--rate", given["rate"], bag],
        output="screen",
        on_exit=lambda event, context: launching.check_exit(
            "the player", event.returncode, is_stopping=context.is_shutdown
        ),
    )
    advice = [LogInfo(msg=launching.ZENOH_ADVICE)] if launching.uses_zenoh() else []
    return [] if context.is_shutdown else [*advice, *robots, play]


def generate_launch_description() -> LaunchDescription:
    params_file = PathJoinSubstitution([SHARE, "config", "loopy_sam.yaml"])
    arguments = [
        ("seed", "0", "Picks the trees, the starts and the robots' faults."),
        ("rate", "1.0", "Times real time."),
        ("rviz", "true", "Start RViz, on the first robot."),
        ("params_file", params_file, "The nodes' settings."),
        ("out", str(Path.home() / ".ros" / "loopy_sam_fleet"), "Where the simulated bag goes."),
    ]
    simulate = ExecuteProcess(
        cmd=[COMMAND, "simulate", "fleet", "--seed", SEED, "--out", OUT],
        output="screen",
        on_exit=drive,
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    return LaunchDescription([*declared, simulate])
