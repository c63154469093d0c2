from types import SimpleNamespace

import numpy as np
import pytest

from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.reports.run_figure import ellipses, placed_fixes


def test_ellipses_are_the_95_percent_contour():
    covariance = np.array([[4.0, -1.5], [-1.5, 1.0]])
    offsets = ellipses(np.array([[5.0, 6.0]]), covariance[None])[0] - [5, 6]
    distances = np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=1)
    assert distances == pytest.approx(5.991465)


@pytest.mark.parametrize("has_datum", [False, True])
def test_fixes_are_in_place_or_turned_onto_the_path_despite_a_wild_one(has_datum):
    frame, stamps = LocalFrame(47.0, 8.0), np.arange(20.0)
    path = np.column_stack([stamps, stamps**2 / 10])
    places = np.column_stack([-path[:, 1], path[:, 0]])
    fixes = [(t, *frame.to_geodetic(*place)) for t, place in zip(stamps, places, strict=True)]
    run = SimpleNamespace(stamps=list(stamps), smoothed=path, datum=frame if has_datum else None)
    run.fixes = np.array([(0, 1, 1), *fixes])
    np.testing.assert_allclose(placed_fixes(run), places if has_datum else path, atol=1e-3)
