from types import SimpleNamespace

import numpy as np
import pytest

from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.report import aligned_fixes, ellipses
from loopy_sam_ros.readings import Fix


def test_ellipses_are_the_95_percent_contour():
    covariance = np.array([[4.0, -1.5], [-1.5, 1.0]])
    offsets = ellipses(np.array([[5.0, 6.0]]), covariance[None])[0] - [5, 6]
    distances = np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=1)
    assert distances == pytest.approx(5.991465)


def test_fixes_are_turned_onto_the_path_despite_a_wild_one():
    frame, stamps = LocalFrame(47.0, 8.0), np.arange(20.0)
    path = np.column_stack([stamps, stamps**2 / 10, 0 * stamps])
    fixes = [Fix(t, *frame.to_geodetic(-y, x)) for t, (x, y, _) in zip(stamps, path, strict=True)]
    run = SimpleNamespace(stamps=list(stamps), smoothed=path, fixes=[Fix(0, 0, 0), *fixes])
    np.testing.assert_allclose(aligned_fixes(run), path[:, :2], atol=1e-3)
