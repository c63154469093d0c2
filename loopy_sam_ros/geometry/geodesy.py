"""Latitude and longitude to metres east and north, and back."""

from __future__ import annotations

import math

from geographiclib.geodesic import Geodesic

from loopy_sam_ros.geometry import se2


class LocalFrame:
    """Metres east and north of an origin on WGS 84. Angles are in degrees.

    The projection is azimuthal equidistant, so it has no zones and no seam at the date line.
    Within 5 km it agrees with the tangent plane to a millimetre.
    """

    def __init__(self, latitude: float, longitude: float) -> None:
        self.latitude = latitude
        self.longitude = longitude

    def to_local(self, latitude: float, longitude: float) -> tuple[float, float]:
        line = Geodesic.WGS84.Inverse(self.latitude, self.longitude, latitude, longitude)
        azimuth = math.radians(line["azi1"])
        return (line["s12"] * math.sin(azimuth), line["s12"] * math.cos(azimuth))

    def to_geodetic(self, east: float, north: float) -> tuple[float, float]:
        azimuth = math.degrees(math.atan2(east, north))
        end = Geodesic.WGS84.Direct(self.latitude, self.longitude, azimuth, math.hypot(east, north))
        return (end["lat2"], end["lon2"])

    def from_other(self, other: LocalFrame, east: float = 0.0, north: float = 0.0) -> se2.Pose:
        """The other frame's pose in this one, as it holds near a place in the other."""
        x, y = self.to_local(*other.to_geodetic(east, north))
        far_x, far_y = self.to_local(*other.to_geodetic(east + 100.0, north))
        return se2.compose((x, y, math.atan2(far_y - y, far_x - x)), (-east, -north, 0.0))
