import json

import numpy as np
import pytest

from loopy_sam_ros.estimates import Landmarks
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.reports import geojson

DEGREE_EAST, DEGREE_NORTH = 111_319.49, 110_574.28  # metres, at the equator


def features(path):
    collection = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert collection["type"] == "FeatureCollection"
    return collection["features"]


def track(path, points, datum):
    poses = np.column_stack([points, np.zeros(len(points))])
    geojson.write_tracks(path, [(list(range(len(poses))), poses)], datum)
    (feature,) = features(path)
    return feature["geometry"]["type"], feature["geometry"]["coordinates"], feature["properties"]


def test_landmarks_are_longitude_first_and_free_of_nan(tmp_path):
    ids, covariances = np.array([7, 2**40]), np.array([[[5, 4], [4, 5]], np.full((2, 2), np.nan)])
    positions, diameters = np.array([[100.0, -50.0], [0, 0]]), np.array([0.25, np.nan])
    landmarks = Landmarks(ids, ids, positions, covariances, np.array([3, 4]), diameters)
    geojson.write_landmarks(tmp_path / "trees", landmarks, LocalFrame(0.0, 30.0))
    first, second = features(tmp_path / "trees")
    expected = [30 + 100 / DEGREE_EAST, -50 / DEGREE_NORTH]
    assert first["geometry"] == {"type": "Point", "coordinates": pytest.approx(expected, abs=1e-8)}
    assert first["properties"] == {"id": 7, "diameter": 0.25, "sightings": 3, "sigma": 3.0}
    assert second["properties"] == {"id": 2**40, "diameter": None, "sightings": 4, "sigma": None}


@pytest.mark.parametrize(("count", "length", "kept"), [(1, 0, 2), (50, 0, 2), (1000, 10.1, 6)])
def test_a_track_is_a_thinned_line_between_its_ends(tmp_path, count, length, kept):
    points = np.linspace((0, 0), (0, length), count)
    kind, line, properties = track(tmp_path / "track", points, LocalFrame(0.0, 30.0))
    assert (kind, len(line), line[0]) == ("LineString", kept, [30, 0])
    assert line[-1] == pytest.approx([30, length / DEGREE_NORTH], abs=1e-8)
    assert properties == {"start_time": 0, "end_time": count - 1, "length": length}


@pytest.mark.parametrize("side", [1, -1])
def test_a_track_is_cut_at_the_antimeridian(tmp_path, side):
    points = np.array([[-10.0 * side, 0], [30 * side, 40]])
    kind, (before, after), _ = track(tmp_path / "track", points, LocalFrame(0.0, 180.0))
    assert kind == "MultiLineString"
    assert before[-1] == pytest.approx([180 * side, 10 / DEGREE_NORTH], abs=2e-8)
    assert after[0] == [-180 * side, before[-1][1]]
