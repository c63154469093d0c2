"""The occupancy grid as Nav2's map server reads it."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from loopy_sam_ros.frontend.scans.occupancy import FREE, OCCUPIED, Raster

MOST_CELLS = 100_000_000
# Unknown's grey is 0.19608 of black, which is just over the threshold for free.
_GREYS = np.full(256, 205, np.uint8)
_GREYS[[FREE, OCCUPIED]] = 254, 0


def greys(raster: Raster) -> np.ndarray:
    """Rows from the top, as in a picture."""
    return np.asarray(_GREYS[raster.cells[::-1].view(np.uint8)])


def write_grid(directory: Path, raster: Raster) -> None:
    (height, width), (x, y) = raster.cells.shape, raster.corner
    with (directory / "map.pgm").open("wb") as file:
        file.write(b"P5\n%d %d\n255\n" % (width, height))
        file.write(greys(raster).data)
    lines = [
        "image: map.pgm",
        "mode: trinary",
        f"resolution: {raster.resolution:.6f}",
        f"origin: [{x:.6f}, {y:.6f}, 0.0]",
        "negate: 0",
        "occupied_thresh: 0.65",
        "free_thresh: 0.196",
    ]
    (directory / "map.yaml").write_text("\n".join(lines) + "\n", "utf-8")
