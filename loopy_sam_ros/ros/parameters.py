"""ROS parameters, made from the table of settings."""

from __future__ import annotations

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.errors import InputError

_OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def declare_settings(node: Node) -> Config:
    """Check what the user gave, then declare every setting, read-only, with its description.

    The node must have declared its overrides automatically: that is how unknown names are seen,
    and how 1 can stand for 1.0.
    """
    sim_time = node.get_parameter("use_sim_time").value
    if not isinstance(sim_time, bool):
        raise InputError(f"parameter use_sim_time is {sim_time!r}; use true or false")
    given = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if not name.startswith(_OWNED_BY_ROS)
    }
    # rcl cannot type an empty list, and hands it over with no value.
    config = Config().updated({name: () if v is None else v for name, v in given.items()})
    for name, setting in SETTINGS.items():
        if name in given:
            node.undeclare_parameter(name)
        value = getattr(config, name)
        descriptor = ParameterDescriptor(
            description=f"{setting.help} [{setting.unit}]" if setting.unit else setting.help,
            additional_constraints=setting.allowed,
            read_only=True,
        )
        value = (list(value) or None) if isinstance(value, tuple) else value
        node.declare_parameter(name, value, descriptor, ignore_override=True)
    return config
