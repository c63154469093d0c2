import pytest

pytest.importorskip("rclpy")

from loopy_sam_ros.ros.outputs.transforms import StampGuard


def stamps(*pairs):
    guard = StampGuard()
    return [guard.stamp(now, step) for now, step in pairs]


def test_a_clock_that_lags_or_is_missing_gives_way_to_the_data():
    assert stamps((0, 50), (0, 51), (60, 52), (61, 62)) == [50, 51, 60, 62]


def test_nothing_is_sent_between_a_jump_back_and_the_first_new_step():
    assert stamps((99, 98), (10, 98), (11, 99), (12, 12.5), (13, 14)) == [99, None, None, 12.5, 14]


def test_a_backlog_from_before_the_jump_stays_unsent():
    assert stamps((99, 5), (10, 6), (11, 40), (12, 98), (13, 11)) == [99, 10, None, None, 13]


def test_after_a_short_jump_the_clock_catches_up():
    assert stamps((99, 99), (97, 99), (99.5, 99), (100, 101)) == [99, None, 99.5, 101]
