import numpy as np
import pytest
from scipy.stats import chi2

pytest.importorskip("rclpy")

from rclpy.serialization import deserialize_message
from visualization_msgs.msg import Marker, MarkerArray

from loopy_sam_ros.frontend.glance import Glance
from loopy_sam_ros.frontend.moment import Mount
from loopy_sam_ros.frontend.sightings import from_detections
from loopy_sam_ros.ros.outputs import map_markers, messages, robot_markers, serialized, shapes
from support.estimates import COVARIANCE, STEP, forest

HERE = np.zeros(2)


def sent(drawings):
    return deserialize_message(serialized.marker_array(drawings), MarkerArray).markers


def drawn(markers, name):
    return np.array([(p.x, p.y, p.z) for each in markers if each.ns == name for p in each.points])


def cylinders(markers):
    return [each for each in markers if each.type == Marker.CYLINDER and each.action == Marker.ADD]


@pytest.mark.parametrize("sigma", [0.002, 0.03, 0.4, 5.0])
def test_ellipses_clear_their_trunks_and_the_label_gives_their_factor(sigma):
    landmarks, drawer = forest(1), map_markers.MapMarkers("map")
    landmarks.covariances *= sigma**2
    markers = sent(drawer.landmarks(landmarks, HERE))
    markers += sent(robot_markers.live(STEP, Glance(), np.empty((0, 2)), drawer.factor, "map"))
    for name, centre, covariance in [
        ("landmark_ellipses", landmarks.positions[0], landmarks.covariances[0]),
        ("pose_ellipse", STEP.pose[:2], COVARIANCE[:2, :2]),
    ]:
        offsets = (drawn(markers, name)[:, :2] - centre) / drawer.factor
        distances = (offsets @ np.linalg.inv(covariance) * offsets).sum(axis=1)
        np.testing.assert_allclose(distances, chi2.ppf(0.95, 2))
    (trunk,), outline = cylinders(markers), drawn(markers, "landmark_ellipses")
    assert trunk.scale.x == trunk.scale.y == landmarks.diameters[0]
    assert outline[:, 2].min() > trunk.pose.position.z + trunk.scale.z / 2
    assert np.ptp(outline[:, :2], axis=0).max() > 1
    texts = [each.text for each in sent(robot_markers.captions(STEP, "", "", drawer.factor, "map"))]
    assert any((f"x{drawer.factor}" if sigma < 1 else "true size") in text for text in texts)


def test_markers_are_bounded_on_a_large_map_and_erased_on_an_empty_one():
    drawer = map_markers.MapMarkers("map")
    data = serialized.marker_array(drawer.landmarks(forest(30_000), HERE))
    large = deserialize_message(data, MarkerArray).markers
    assert len(data) < 800_000
    assert len(drawn(large, "trunks")) + len(cylinders(large)) == map_markers.MAX_TRUNKS
    empty = sent(drawer.landmarks(forest(0), HERE))
    assert {(m.ns, m.id) for m in empty if m.action == m.DELETE} == {(m.ns, m.id) for m in large}
    assert len({(m.ns, m.id) for m in large}) == len(large)


@pytest.mark.parametrize("frame", ["é/" + "m" * length for length in range(8)])
def test_rclpy_reads_the_markers_back_at_every_alignment(frame):
    fire = np.random.default_rng(0).uniform(-3, 3, (5, 2))
    captions = robot_markers.captions(None, "lost", "no data on /é", 1, frame)
    markers = sent([*captions, *robot_markers.at_map_update(STEP, fire, 1, frame)])
    assert {marker.header.frame_id for marker in markers} == {frame}
    assert {"lost", "no data on /?"} < {marker.text for marker in markers}
    assert drawn(markers, "fire")[:, :2].tolist() == fire.tolist()
    assert drawn(markers, "sightings")[:, :2].tolist() == [[1.5, 2.0], [5.0, 6.0]]


def test_each_verdict_has_its_own_colour_and_the_tip_reaches_the_robot():
    seen = from_detections([(1, 0), (2, 0), (3, 0)], [-1] * 3, [0.3] * 3, Mount.planar(0, 0))
    glance, tip = Glance((0.0, 5.0, 0.0), seen, [2], [0]), np.array([(0.0, 0.0), STEP.pose[:2]])
    markers = sent(robot_markers.live(STEP, glance, tip, 1, "map"))
    places = [drawn(markers, name)[:, :2].tolist() for name in ("waiting", "refused", "matched")]
    assert places == [[[1, 5]], [[2, 5]], [[3, 5]]]
    assert len({str(m.color) for m in markers if m.ns in robot_markers.VERDICTS}) == 3
    assert tuple(drawn(markers, "path")[-1, :2]) == STEP.pose[:2]


@pytest.mark.parametrize("count", [2, 40, 30_000])
def test_no_line_or_dot_joins_two_drives(count):
    poses = np.column_stack([np.arange(count) / 10, np.zeros((count, 2))])
    poses[count // 2 :, 1] = 500
    ends = map_markers.path_lines(poses, np.isin(np.arange(count), (0, count // 2)))
    assert (ends[::2, 1] == ends[1::2, 1]).all()
    assert len(ends) <= 4200
    assert (ends[1::2, 0] - ends[::2, 0]).sum() == pytest.approx((count - 2) / 10)
    cloud = messages.overview_message(ends, shapes.NOWHERE, shapes.NOWHERE, "map")
    assert set(np.frombuffer(cloud.data, "<f4")[1::4]) == ({0, 500} if count > 2 else set())
