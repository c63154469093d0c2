"""Checks what callers pass in, so that a mistake is named where it is made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.registry import KINDS
from loopy_sam_ros.readings import Reading

LARGEST = 1e12


def checked_numbers(given: ArrayLike, name: str, *shapes: tuple[int, ...]) -> Floats:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape not in shapes or not (abs(numbers) < LARGEST).all():
        sizes = " or ".join(" x ".join(map(str, shape)) for shape in shapes)
        raise InputError(f"the {name} is {given!r:.80}; give {sizes} finite numbers")
    if numbers.shape == (7,) and not numbers[3:].any():
        raise InputError(f"the {name} has a quaternion of zero; use 0, 0, 0, 1 for no rotation")
    return numbers


def _array(given: Any, dimensions: int, dtype: type = float) -> Any:
    array: Any = np.array(given, dtype)
    if dimensions == 2 and not array.size:
        return array.reshape(0, 2)
    if array.ndim != dimensions:
        raise ValueError(given)
    return array


def _text(given: Any) -> str:
    if not isinstance(given, str):
        raise TypeError(given)
    return given


def _tuple(size: int) -> tuple[Callable[[Any], Any], str]:
    return lambda given: tuple(np.array(given, float).reshape(size).tolist()), f"{size} numbers"


# By field, or else by its type: how to convert a value, and what is expected.
_FORMS: dict[object, tuple[Callable[[Any], Any], str]] = {
    "float": (float, "a number"),
    "bool": (bool, "True or False"),
    "str": (_text, "text"),
    "ranges": (partial(_array, dimensions=1), "a list of numbers"),
    "diameters": (partial(_array, dimensions=1), "a list of numbers"),
    "times": (partial(_array, dimensions=1), "a list of numbers"),
    "ids": (partial(_array, dimensions=1, dtype=np.int64), "a list of whole numbers"),
    "points": (partial(_array, dimensions=2), "a row of x, y or x, y, z for each"),
    "covariance": (lambda given: np.array(given, float).reshape(2, 2), "2 x 2 numbers"),
    "intensities": (partial(_array, dimensions=1), "a list of numbers"),
    "int": (int, "a whole number"),
    "twist": _tuple(6),
    "turn_rates": _tuple(3),
    "accelerations": _tuple(3),
    "translation": _tuple(3),
    "q_xyzw": _tuple(4),
}


def own_copy(reading: Reading) -> Reading:
    """With the types that the core expects. A reading may wait, and drivers reuse their buffers."""
    kind = type(reading)
    if not any(kind is each.reading for each in KINDS):
        names = ", ".join(dict.fromkeys(each.reading.__name__ for each in KINDS))
        raise InputError(f"{reading!r:.80} is not a reading; give one of {names}")
    values = {}
    for field in fields(reading):
        value, form = getattr(reading, field.name), _FORMS.get(field.name, _FORMS.get(field.type))
        if form and not (value is None and str(field.type).endswith("| None")):
            try:
                value = form[0](value)
            except (TypeError, ValueError, OverflowError):
                message = f"{kind.__name__}.{field.name} is {value!r:.80}; give {form[1]}"
                raise InputError(message) from None
        values[field.name] = value
    return kind(**values)
