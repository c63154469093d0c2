"""A 3D map's cloud, its surfaces and its ground, for viewers and GIS programs."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry.geodesy import LocalFrame

if TYPE_CHECKING:
    from loopy_sam_ros.frontend.lidar.surfaces import SurfaceMap
    from loopy_sam_ros.frontend.lidar.trees.ground import Ground

NAMES = "cloud.ply", "surfaces.ply", "ground.asc", "ground.prj"
NO_DATA = -9999


def _write_ply(path: Path, names: tuple[str, ...], rows: Floats) -> None:
    properties = "".join(f"property float {name}\n" for name in names)
    head = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(rows)}\n{properties}"
    with path.open("wb") as file:
        file.write(f"{head}end_header\n".encode())
        file.write(rows.astype("<f4", order="C").data)


def _write_ground(path: Path, ground: Ground, altitude: float) -> None:
    """As an ESRI ASCII grid."""
    (rows, columns), (x, y) = ground.heights.shape, ground.corner - ground.cell / 2
    head = f"ncols {columns}\nnrows {rows}\nxllcorner {x}\nyllcorner {y}\ncellsize {ground.cell}"
    heights = np.nan_to_num(ground.heights[::-1] + altitude, nan=NO_DATA)
    np.savetxt(path, heights, "%.3f", header=f"{head}\nNODATA_value {NO_DATA}", comments="")


def _projection(datum: LocalFrame) -> str:
    longitude = (datum.longitude + 180) % 360 - 180
    return (
        'PROJCS["Map",GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984",'
        'SPHEROID["WGS_1984",6378137.0,298.257223563]],PRIMEM["Greenwich",0.0],'
        'UNIT["Degree",0.0174532925199433]],PROJECTION["Azimuthal_Equidistant"],'
        'PARAMETER["False_Easting",0.0],PARAMETER["False_Northing",0.0],'
        f'PARAMETER["Central_Meridian",{longitude:.9f}],'
        f'PARAMETER["Latitude_Of_Origin",{datum.latitude:.9f}],UNIT["Meter",1.0]]\n'
    )


def write_surfaces(
    directory: Path, surfaces: SurfaceMap, datum: LocalFrame | None, altitude: float | None
) -> None:
    cloud, levels, ground, projection = (directory / name for name in NAMES)
    patches = surfaces.patches
    _write_ply(cloud, ("x", "y", "z"), surfaces.points)
    rows = np.column_stack([patches.places, patches.heights, patches.variances, patches.depths])
    _write_ply(levels, ("x", "y", "z", "variance", "depth"), rows)
    _write_ground(ground, surfaces.ground, altitude or 0.0)
    if datum:
        projection.write_text(_projection(datum), "ascii")
