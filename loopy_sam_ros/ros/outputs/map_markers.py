"""The map for RViz, of bounded size however large it is."""

from __future__ import annotations

import numpy as np
from visualization_msgs.msg import Marker

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.estimates import Landmarks
from loopy_sam_ros.ros.outputs import shapes
from loopy_sam_ros.ros.outputs.shapes import TRUNK_HEIGHT, Drawing

# Beyond these counts only those nearest the robot are drawn. RViz has no list of cylinders, and
# draws single ones slowly, so the farther trunks are flat discs.
MAX_CYLINDERS, MAX_ELLIPSES, MAX_TRUNKS = 200, 400, 10_000
UNKNOWN_DIAMETER, LEAST_DIAMETER, DISC_DIAMETER = 0.3, 0.1, 0.5
FACTORS = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500])
# Ellipses are enlarged to about this radius. The factor stays while they are within this ratio.
ELLIPSE_RADIUS_M, ELLIPSE_LEEWAY = 1.0, 1.8
MAX_OLD_SEGMENTS, NEW_SEGMENTS = 1500, 500
MAX_LOOPS, LABELLED_LOOPS = 100, 5
ARCH_SEGMENTS, ARCH_HEIGHT = 24, 4.0
PATH_WIDTH, PATH_HEIGHT = 0.15, 0.05


def path_lines(poses: Floats, is_start: Flags) -> Floats:
    """Each drive apart from the others. All but the newest part is thinned."""
    rows = np.arange(len(poses))
    is_kept = (rows % (1 + len(rows) // MAX_OLD_SEGMENTS) == 0) | (rows >= len(rows) - NEW_SEGMENTS)
    rows = rows[is_kept | is_start | np.roll(is_start, -1)]
    pairs = np.column_stack([rows[:-1], rows[1:]])[~is_start[rows[1:]]]
    return shapes.raised(shapes.places_of(poses[pairs.ravel()]), PATH_HEIGHT)


def arches(ends: Floats) -> Floats:
    """Lines from each even row to the next. A loop's ends may all but coincide, so they bulge."""
    angles = shapes.segments(np.linspace(0.0, np.pi, ARCH_SEGMENTS + 1))
    first, second = (ends[side::2, :2][-MAX_LOOPS:] @ (1, 1j) for side in (0, 1))
    half = (first - second)[:, None] / 2
    bulge = np.exp(1j * np.angle(half)) * np.sin(2 * angles) * ARCH_HEIGHT / 3
    ground = (first + second)[:, None] / 2 + half * np.cos(angles) + bulge
    heights = ARCH_HEIGHT * np.sin(angles) + shapes.places_of(ends)[::2, 2:][-MAX_LOOPS:]
    return np.stack([ground.real, ground.imag, heights], axis=-1).reshape(-1, 3)


class MapMarkers:
    def __init__(self, frame: str) -> None:
        self.factor = 1  # by which the ellipses are enlarged
        self._frame = frame
        self._cylinders: list[Marker] = []  # reused, since making one takes long

    def landmarks(self, landmarks: Landmarks, here: Floats) -> list[Drawing]:
        order = np.argsort(np.linalg.norm(landmarks.positions - here, axis=1))[:MAX_TRUNKS]
        positions = np.column_stack([landmarks.positions, shapes.ground_of(landmarks)])[order]
        covariances = landmarks.covariances[order]
        diameters = np.nan_to_num(landmarks.diameters[order], nan=UNKNOWN_DIAMETER)
        far = shapes.raised(positions[MAX_CYLINDERS:], TRUNK_HEIGHT / 2)
        self._choose_factor(covariances[:MAX_ELLIPSES])
        outlines = shapes.ellipse_lines(
            positions[:MAX_ELLIPSES], covariances[:MAX_ELLIPSES], self.factor
        )
        return [
            shapes.balls(self._frame, "trunks", far, shapes.BARK, DISC_DIAMETER),
            *self._trunks(positions[:MAX_CYLINDERS], diameters.clip(LEAST_DIAMETER)),
            shapes.lines(self._frame, "landmark_ellipses", outlines, shapes.GREEN, 0.07),
        ]

    def route(self, path: Floats, loops: Floats, fixes: Floats) -> list[Drawing]:
        """The first two are ends of lines. The newest loops get labels."""
        places = loops[ARCH_SEGMENTS // 2 :: 2 * ARCH_SEGMENTS][::-1] + np.array([0.0, 0.0, 1.0])
        labels = []
        for rank in range(LABELLED_LOOPS):
            text, place = ("loop closure", places[rank]) if rank < len(places) else ("", (0, 0, 0))
            labels.append(shapes.label(self._frame, "loop_closures", text, place, shapes.MAGENTA))
            labels[-1][0].id = rank + 1
        return [
            *labels,
            shapes.lines(self._frame, "path", path, shapes.BLUE, PATH_WIDTH),
            shapes.lines(self._frame, "loop_closures", loops, shapes.MAGENTA, 0.15),
            shapes.balls(self._frame, "gps_fixes", fixes, shapes.YELLOW, 0.3),
        ]

    def _choose_factor(self, covariances: Floats) -> None:
        variances = covariances.trace(axis1=1, axis2=2) / 2
        if len(variances := variances[np.isfinite(variances) & (variances > 0)]):
            radius = np.sqrt(shapes.CHI2_95 * np.quantile(variances, 0.75))
            if abs(np.log(self.factor * radius / ELLIPSE_RADIUS_M)) > np.log(ELLIPSE_LEEWAY):
                self.factor = int(
                    FACTORS[abs(np.log(FACTORS * radius / ELLIPSE_RADIUS_M)).argmin()]
                )

    def _trunks(self, positions: Floats, diameters: Floats) -> list[Drawing]:
        while len(self._cylinders) < len(positions):
            size = (0.0, 0.0, TRUNK_HEIGHT)
            marker = shapes.plain(self._frame, "trunks", Marker.CYLINDER, shapes.BARK, size)
            marker.id = len(self._cylinders) + 1
            self._cylinders.append(marker)
        for marker in self._cylinders[len(positions) :]:
            marker.action = Marker.DELETE
        for marker, (x, y, z), diameter in zip(
            self._cylinders, positions.tolist(), diameters.tolist(), strict=False
        ):
            marker.action, marker.pose.position.x, marker.pose.position.y = Marker.ADD, x, y
            marker.pose.position.z = z + TRUNK_HEIGHT / 2
            marker.scale.x = marker.scale.y = diameter
        return [(marker, shapes.NOWHERE) for marker in self._cylinders]
