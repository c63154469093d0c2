import numpy as np
import pytest

pytest.importorskip("rclpy")

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.kinds.detections import DETECTIONS
from loopy_sam_ros.frontend.sensors.kinds.fix import FIX
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.ros.inputs import initial_pose
from loopy_sam_ros.ros.outputs import messages, serialized
from loopy_sam_ros.ros.stamps import ExactStamps, to_time
from support.estimates import COVARIANCE, STEP, forest


def test_pose_covariance_lands_on_x_y_and_yaw():
    covariance = messages.pose_message(STEP, "map").pose.covariance
    assert list(covariance[[0, 1, 5, 7, 11, 35]]) == [4.0, 1.0, 0.1, 2.0, 0.2, 0.3]
    assert np.count_nonzero(covariance) == 9


def test_the_fused_fix_reads_back_east_then_north():
    datum = LocalFrame(-33.0, 151.0)
    (fix,) = FIX.decode(messages.fix_message(STEP, datum, "base_link"))
    assert (fix.has_fix, fix.frame, np.isnan(fix.altitude)) == (True, "base_link", True)
    assert datum.to_local(fix.latitude, fix.longitude) == pytest.approx((1.0, 2.0))
    np.testing.assert_array_equal(fix.covariance, COVARIANCE[:2, :2])


def test_the_landmark_cloud_reads_back_as_detections():
    landmarks = forest(20)
    (seen,) = DETECTIONS.decode(messages.landmarks_message(landmarks, 1.0, "map"))
    np.testing.assert_array_equal(seen.ids, landmarks.ids)
    np.testing.assert_allclose(seen.points[:, :2], landmarks.positions, rtol=1e-6)
    np.testing.assert_allclose(seen.diameters, landmarks.diameters, rtol=1e-6)


@pytest.mark.parametrize("count", [0, 1, 50, 50_000])
def test_the_path_is_bounded_and_ends_at_the_robot(count):
    stamps = np.arange(count, dtype=float)
    data = messages.path_message(stamps, np.zeros((count, 3)), STEP, "map")
    path = deserialize_message(data, Path)
    assert len(path.poses) == min(count + 1, messages.MAX_PATH_POSES)
    assert path.poses[-1].pose.position.y == 2.0
    assert (np.diff([pose.header.stamp.sec for pose in path.poses]) > 0).all()


@pytest.mark.parametrize("frame", ["é/" + "m" * length for length in range(8)])
@pytest.mark.parametrize("count", [0, 1, 5])
def test_rclpy_reads_the_bytes_back_at_every_alignment(frame, count):
    rng = np.random.default_rng(count)
    stamps, poses = rng.uniform(0, 2e9, count), rng.uniform(-3, 3, (count, 3))
    path = deserialize_message(serialized.path(1.9999999999, frame, stamps, poses), Path)
    assert path.header == messages.header(2.0, frame)
    for entry, stamp, (x, y, yaw) in zip(path.poses, stamps, poses, strict=True):
        assert entry.header == messages.header(stamp, frame)
        position, q = entry.pose.position, entry.pose.orientation
        assert (position.x, position.y, position.z, q.x, q.y) == (x, y, 0, 0, 0)
        assert (q.z, q.w) == pytest.approx((np.sin(yaw / 2), np.cos(yaw / 2)))


def test_a_hint_gets_default_sigmas_and_must_be_a_pose_in_the_map():
    message = PoseWithCovarianceStamped(header=messages.header(0.0, "/map"))
    message.pose.pose.position.x, message.pose.covariance[[0, 7]] = 3.0, (0.25, np.nan)
    expected = initial_pose.Hint((3.0, 0.0, 0.0), (0.5, *initial_pose.DEFAULT_SIGMAS[1:]))
    assert initial_pose.read_hint(message, "map") == expected
    with pytest.raises(InputError, match="Fixed Frame to orchard"):
        initial_pose.read_hint(message, "orchard")
    message.pose.pose.position.y = np.nan
    with pytest.raises(InputError, match="position"):
        initial_pose.read_hint(message, "map")
    message.pose.pose.orientation.w = 0.0
    with pytest.raises(InputError, match="orientation"):
        initial_pose.read_hint(message, "map")


def test_stamps_carry_and_are_recalled_exactly():
    assert to_time(1.9999999999) == Time(sec=2)
    stamps, original = ExactStamps(1), Time(sec=1_700_000_000, nanosec=123_456_789)
    stamps.remember(1.0, Time(sec=9))
    stamps.remember(1700000000.123456789, original)
    assert stamps.recall(1700000000.123456789) == original
    assert stamps.recall(1.0) == Time(sec=1)
