"""The node on a robot, with RViz if asked."""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare


def loopy_sam_node(context: LaunchContext) -> list[Node]:
    # An argument that is left empty must not override the parameter file.
    given = {
        name: ParameterValue(LaunchConfiguration(name), value_type=str)
        for name in ("mode", "map_file_name", "autostart")
        if LaunchConfiguration(name).perform(context)
    }
    node = Node(
        package="loopy_sam_ros",
        executable="loopy_sam_node",
        name="loopy_sam",
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            LaunchConfiguration("params_file"),
            {"use_sim_time": LaunchConfiguration("use_sim_time"), **given},
        ],
        remappings=[
            (name, LaunchConfiguration(f"{name}_topic")) for name in ("odom", "scan", "fix", "imu")
        ],
        output="screen",
        sigterm_timeout="60",  # time to write the result files of a large map
    )
    return [node]


def generate_launch_description() -> LaunchDescription:
    share = FindPackageShare("loopy_sam_ros")
    params_file = PathJoinSubstitution([share, "config", "loopy_sam.yaml"])
    arguments = [
        ("rviz", "false", "Start RViz."),
        ("namespace", "", "The namespace of the node and its topics."),
        ("params_file", params_file, "The node's settings."),
        ("use_sim_time", "false", "Take the time from /clock."),
        ("mode", "", "mapping or localization. Empty: as in params_file."),
        ("map_file_name", "", "The map to create, continue or localize in."),
        ("autostart", "", "false waits for a lifecycle manager. Empty: as in params_file."),
        ("odom_topic", "odom", "The Odometry topic."),
        ("scan_topic", "scan", "The LaserScan topic."),
        ("fix_topic", "fix", "The NavSatFix topic."),
        ("imu_topic", "imu", "The Imu topic."),
    ]
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=LaunchConfiguration("namespace"),
        arguments=["-d", PathJoinSubstitution([share, "rviz", "loopy_sam.rviz"])],
        parameters=[{"use_sim_time": LaunchConfiguration("use_sim_time")}],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=loopy_sam_node), rviz])
