"""ROS parameters, made from the table of settings."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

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
        if isinstance(setting.default, tuple):  # rclpy would take an empty list for one of bytes
            node.declare_parameter(name, Parameter.Type.DOUBLE_ARRAY, _descriptor(setting), True)
            Node.set_parameters_atomically(node, [_parameter(name, getattr(config, name))])
        else:
            node.declare_parameter(name, getattr(config, name), _descriptor(setting), True)
    return config


def settings_in(parameters: Iterable[Any]) -> dict[str, object]:
    return {
        parameter.name: _value(parameter)
        for parameter in parameters
        if not parameter.name.startswith(_OWNED_BY_ROS)
    }


def typed(parameter: Any) -> Any:
    """In its setting's type, if it fits. `ros2 param` sends 1e-05 as text, and [] as booleans."""
    try:
        return _parameter(parameter.name, SETTINGS[parameter.name].parse(_value(parameter)))
    except (KeyError, TypeError, ValueError, OverflowError):
        return parameter


def is_unchanged(node: Node, parameter: Any) -> bool:
    if not node.has_parameter(parameter.name):
        return False
    present = node.get_parameter(parameter.name)
    return bool(parameter.get_parameter_value() == present.get_parameter_value())


def _value(parameter: Any) -> object:
    # rcl cannot type an empty list, and hands it over with no value. Old dumps have null for one.
    is_list = parameter.name in SETTINGS and isinstance(SETTINGS[parameter.name].default, tuple)
    is_null = is_list and parameter.value in ("null", "None")
    return () if parameter.value is None or is_null else parameter.value


def _parameter(name: str, value: object) -> Any:
    if isinstance(value, tuple):
        return Parameter(name, Parameter.Type.DOUBLE_ARRAY, list(value))
    return Parameter(name, value=value)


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
