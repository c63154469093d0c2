import numpy as np
import pytest

from loopy_sam_ros.geometry.geodesy import LocalFrame

ORIGINS = [(-33.9, 151.2), (0.0, 0.0), (-17.0, 179.9999), (48.0, 11.9999), (78.2, -180.0)]


def earth_centred(latitude, longitude):
    phi, lam = np.radians([latitude, longitude])
    e2 = 6.69437999014e-3
    up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    return 6378137.0 / np.sqrt(1 - e2 * np.sin(phi) ** 2) * up * [1, 1, 1 - e2], up


@pytest.mark.parametrize("origin", ORIGINS)
def test_agrees_with_the_tangent_plane_and_inverts(origin):
    frame = LocalFrame(*origin)
    centre, up = earth_centred(*origin)
    east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
    for point in np.random.default_rng(0).uniform(-3500, 3500, (20, 2)):
        latitude, longitude = frame.to_geodetic(*point)
        offset = earth_centred(latitude, longitude)[0] - centre
        assert abs(longitude) <= 180
        assert [offset @ east, offset @ np.cross(up, east)] == pytest.approx(point, abs=1e-3)
        assert frame.to_local(latitude, longitude) == pytest.approx(point, abs=1e-6)
