import math
import struct
import zlib

import numpy as np
import pytest

from loopy_sam_ros.fleet.network import roster, wire
from loopy_sam_ros.fleet.network.messages import Beacon, Belief, Frame, Message, Page
from loopy_sam_ros.fleet.network.roster import Roster

RNG = np.random.default_rng(0)
NOWHERE = (math.nan,) * 3
FRAME = Frame(1, 1.7e9, 2**63 + 5, (46.5, 7.5, math.nan))
BEACON = Beacon(
    FRAME, (1.0, 2.0), 7, (1.0, 2.0, 0.3, 0.0), np.eye(2), (0.0, 0.0, 5.0, 5.0), NOWHERE, (3, 4)
)
PAGE = Page(2, np.array([128, 130, 191]), np.array([-1, 2**62, 4]), RNG.normal(5e5, 20, (3, 2)))
KEYS = np.arange(4), RNG.normal(0, 20, (4, 2)), np.tril(RNG.normal(0, 0.01, (8, 8))), NOWHERE
BELIEF = Belief(
    *KEYS,
    np.array([0, 0, 1, 1]),
    np.arange(4),
    (8, 9),
    FRAME,
    (6,),
    np.ones((4, 3)),
    np.tile(np.eye(3), (2, 1, 1)),
)


def encoded(content, session=1, sequence=0, name="ash"):
    return wire.encode(Message(name, session, sequence, content))


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def flat(value):
    if isinstance(value, tuple):
        return [number for part in value for number in flat(part)]
    return np.ravel(value).astype(float).tolist()


@pytest.mark.parametrize(
    "content",
    [
        BEACON,
        PAGE,
        BELIEF,
        PAGE._replace(
            serials=np.empty(0, int), labels=np.empty(0, int), positions=np.empty((0, 2))
        ),
    ],
)
def test_a_message_comes_back(content):
    message = wire.decode(encoded(content, 2**63 - 1, 9, "björk <1>"))
    assert message[:3] == ("björk <1>", 2**63 - 1, 9)
    np.testing.assert_allclose(flat(message.content), flat(content), atol=1e-5, rtol=0)


@pytest.mark.parametrize("content", [BEACON, PAGE, BELIEF])
def test_damage_under_a_right_checksum_is_refused_or_harmless(content):
    rng, body, refused = np.random.default_rng(1), encoded(content)[:-4], 0
    for trial in range(1500):
        damaged = bytearray(body[: rng.integers(20, len(body))] if trial % 10 == 0 else body)
        at = rng.integers(5, len(damaged))
        damaged[at : at + 2] = rng.choice([rng.bytes(2), b"\xff\xff", b"\xf0\x7f"])
        try:
            assert not np.isinf(flat(wire.decode(sealed(damaged)).content)).any()
        except wire.RefusedError:
            refused += 1
    assert refused > 300


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "fleet_malformed"),
        (b"\x80\x04cos\nsystem\n." * 9, "fleet_malformed"),
        (encoded(BEACON).replace(b"ash", b"elm"), "fleet_malformed"),
        (encoded(BEACON, name="a\nb"), "fleet_malformed"),
        (encoded(BEACON._replace(covariance=-np.eye(2))), "fleet_malformed"),
        (encoded(BELIEF._replace(groups=np.full(4, 2))), "fleet_malformed"),
        (bytes(wire.MOST_BYTES + 1), "fleet_too_large"),
        (sealed(b"LSAM\x02" + encoded(BEACON)[5:-4]), "fleet_other_version"),
    ],
    ids=range(8),
)
def test_what_is_refused_is_counted_and_leaves_nothing(data, reason):
    heard = Roster()
    heard.receive(data, 0.0)
    assert (heard.refused, heard.peers) == ({reason: 1}, {})


def test_repeats_and_late_messages_change_nothing():
    heard = Roster()
    newer = PAGE._replace(positions=PAGE.positions + 1)
    for content, sequence in ((BEACON, 0), (newer, 5), (PAGE, 3), (newer, 5)):
        heard.receive(encoded(content, sequence=sequence), 0.0)
    assert heard.peers[1].news == 1
    np.testing.assert_allclose(heard.peers[1].pages[2].positions, newer.positions)


def test_a_flood_is_bounded_in_rate_and_memory_and_spares_the_others():
    heard = Roster()
    heard.receive(encoded(BEACON), 0.0)
    for number in range(2000):
        heard.receive(encoded(PAGE._replace(number=number), sequence=number), number / 100)
    assert 400 < heard.refused["fleet_too_fast"] < 700
    assert len(heard.peers[1].pages) == roster.MOST_PAGES
    heard.neighbours = frozenset([1])
    for session in range(2, 400):
        heard.receive(encoded(BEACON, session), 20.0 + session // 200 * 15)
    assert len(heard.peers) == roster.MOST_PEERS
    assert 1 in heard.peers
    assert heard.refused["fleet_too_many"]
