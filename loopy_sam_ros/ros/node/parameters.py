"""ROS parameters, made from the table of settings."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from loopy_sam_ros.config import SETTINGS, Config, Setting
from loopy_sam_ros.errors import InputError

_OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def declare_settings(node: Node) -> Config:
    """Check what the user gave, then declare every setting with its description and range.

    The node must have declared its overrides automatically: that is how unknown names are seen,
    and how 1 can stand for 1.0.
    """
    sim_time = node.get_parameter("use_sim_time").value
    if not isinstance(sim_time, bool):
        raise InputError(f"parameter use_sim_time is {sim_time!r}; use true or false")
    given = settings_in(node.get_parameters_by_prefix("").values())
    config = Config().updated(given)
    for name, setting in SETTINGS.items():
        if name in given:
            node.undeclare_parameter(name)
        value = getattr(config, name)
        value = (list(value) or None) if isinstance(value, tuple) else value
        node.declare_parameter(name, value, _descriptor(setting), ignore_override=True)
    return config


def settings_in(parameters: Iterable[Any]) -> dict[str, object]:
    # rcl cannot type an empty list, and hands it over with no value.
    return {
        parameter.name: () if parameter.value is None else parameter.value
        for parameter in parameters
        if not parameter.name.startswith(_OWNED_BY_ROS)
    }


def _descriptor(setting: Setting) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=f"{setting.help} [{setting.unit}]" if setting.unit else setting.help,
        additional_constraints=setting.allowed,
    )
    if setting.limits and type(setting.default) is int:
        low, high = map(int, setting.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    elif setting.limits and type(setting.default) is float:
        least, most = map(float, setting.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=least, to_value=most)]
    return descriptor
