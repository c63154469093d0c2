"""The fields of a PointCloud2."""

from __future__ import annotations

from typing import Any

import numpy as np

from loopy_sam_ros.errors import InputError

# sensor_msgs/PointField datatypes; 9 and 10 are the 64-bit integers of newer releases.
_FIELD_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"], 1))


def column_of(cloud: Any, data: bytes, field: Any) -> Any:
    """One field of every point, whatever the cloud's padding and byte order."""
    if field.datatype not in _FIELD_TYPES:
        raise InputError(f"PointCloud2 field {field.name} has unknown datatype {field.datatype}")
    dtype = np.dtype((">" if cloud.is_bigendian else "<") + _FIELD_TYPES[field.datatype])
    row_step = max(cloud.row_step, cloud.width * cloud.point_step)  # often left at zero
    needed = (cloud.height - 1) * row_step + cloud.width * cloud.point_step
    if field.offset + dtype.itemsize > cloud.point_step or len(data) < needed:
        raise InputError(
            f"PointCloud2 has too few bytes for field {field.name}; "
            "check its width, height, point_step and offsets"
        )
    shape, strides = (cloud.height, cloud.width), (row_step, cloud.point_step)
    return np.ndarray(shape, dtype, data, field.offset, strides).ravel()
