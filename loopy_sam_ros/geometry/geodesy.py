"""Latitude and longitude to metres east and north, and back."""

from __future__ import annotations

import math

from geographiclib.geodesic import Geodesic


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
