"""One robot of a fleet. Its shell carries bytes, keeps the time, and may use three threads:

the network's calls `receive`, `speak` and `listen`; the mapper's calls `take_step` and `prepare`;
and any thread may run the work that `prepare` returns, one piece at a time.
"""

from __future__ import annotations

import math
import secrets
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import State, Step
from loopy_sam_ros.fleet.network.bend import Bend
from loopy_sam_ros.fleet.network.listening import Listening
from loopy_sam_ros.fleet.network.messages import Beacon, Datum, Frame
from loopy_sam_ros.fleet.network.neighbours import Company
from loopy_sam_ros.fleet.network.outbox import Outbox
from loopy_sam_ros.fleet.network.roster import SILENT_S, Peer, Roster
from loopy_sam_ros.fleet.network.rounds import Outcome, Rounds
from loopy_sam_ros.fleet.network.snapshot import NOWHERE, Snapshot
from loopy_sam_ros.frontend.lidar.mapper import LidarMapper
from loopy_sam_ros.frontend.mapper import Mapper

# Each round searches only a sample, so some go on after the last news.
QUIET_ROUNDS = 24
_WARNINGS = {  # by the field of `Outcome`
    "contradicted": "the map of robot {} contradicts this one's, and is ignored; one of the two is "
    "wrong, so check each robot's mounts and units, and who is on the network",
    "off_by_gps": "the GPS of robot {} puts the shared trees elsewhere than this one's, so their "
    "poses are out of line; check both receivers, and that they state their errors",
    "unjoined": "robot {} shares trees with this one, but keeps another frame; give robots that "
    "localize the same map, and robots with GPS the same datum or none",
}


@dataclass
class _Drive:
    """A new map, or one that is made again, is a new session."""

    mapper: Mapper | LidarMapper
    session: int
    rounds: Rounds
    outbox: Outbox
    outcome: Outcome | None = None
    datum: Datum = NOWHERE
    latest: tuple[Step | None, Frame | None] = None, None  # and the frame that it is in
    worked_on: object = None  # what the latest round knew
    quiet_rounds: int = 0


class Member:
    def __init__(
        self, name: str, new_session: Callable[[], int] = lambda: secrets.randbits(63)
    ) -> None:
        self.name, self._new_session = name, new_session
        self.roster, self._listening = Roster(), Listening()
        self.sent_bytes = self._contradictions = 0
        self._drive: _Drive | None = None
        self._live, self._heard = set[int](), set[int]()  # sessions

    @property
    def outcome(self) -> Outcome | None:
        return self._drive.outcome if self._drive else None

    @property
    def peers(self) -> list[Peer]:
        return list(self.roster.peers.copy().values())

    def dropped(self) -> Counter[str]:
        counts = Counter(dict.copy(self.roster.refused))
        return counts + Counter(fleet_contradiction=self._contradictions)

    def warnings(self) -> list[str]:
        peers, outcome = self.peers, self.outcome
        found = [
            text.format(peer.name)
            for reason, text in _WARNINGS.items()
            for peer in peers
            if outcome and peer.session in getattr(outcome, reason)
        ]
        if any(p.name == self.name and p.last_heard > p.first_heard + SILENT_S for p in peers):
            found.append(f"another robot is named {self.name} too; give each its own robot_name")
        return found[:3]

    def receive(self, data: bytes, now: float) -> None:
        self.roster.receive(data, now)

    def speak(self, now: float) -> tuple[list[bytes], list[bytes]]:
        """The beacon for all, if it is due, and the messages for those who listen to this robot."""
        if (drive := self._drive) is None or (outcome := drive.outcome) is None:
            return [], []
        outbox, beacons = drive.outbox, []
        if outbox.is_beacon_due(now, len(self._live)):
            beacons.append(outbox.beacon(_beacon(drive, outcome), now))
        others = outbox.belief(outcome.belief, now) + outbox.pages(outcome.pages, now)
        self.sent_bytes += sum(map(len, beacons + others))
        return beacons, others

    def listen(self, now: float) -> set[str]:
        """The names of the robots whose maps it wants."""
        if (drive := self._drive) is None or (outcome := drive.outcome) is None:
            return set()
        live = [peer for peer in self.peers if peer.is_live(now)]
        self._live = {peer.session for peer in live}
        chosen = self._listening.choose(live, _beacon(drive, outcome), drive.session, now)
        self._heard = {peer.session for peer in chosen}
        return {peer.name for peer in chosen}

    def _drive_of(self, mapper: Mapper | LidarMapper) -> _Drive:
        if self._drive is None or self._drive.mapper is not mapper:
            self.roster.own_sessions.add(session := self._new_session())
            self._drive = _Drive(
                mapper, session, Rounds(self.name, session), Outbox(self.name, session)
            )
        return self._drive

    def bend_for(self, mapper: Mapper | LidarMapper) -> Bend | None:
        return outcome.bend if (outcome := self._drive_of(mapper).outcome) else None

    def take_step(self, mapper: Mapper | LidarMapper, step: Step) -> None:
        """Makes it the fleet's estimate."""
        drive = self._drive_of(mapper)
        if (outcome := drive.outcome) and outcome.bend:
            outcome.bend.step(step)
        drive.latest = step, outcome.frame if outcome else None

    def prepare(self, mapper: Mapper | LidarMapper) -> Callable[[], None] | None:
        """The next round, unless nothing has been new for a while."""
        drive = self._drive_of(mapper)
        if not len(mapper.keyframes):
            return None
        company = Company(self.peers, self._live, self._heard)
        news = [(peer.session, peer.news, peer.beacon.frame.seniority) for peer in company.peers]
        known = mapper.engine.graph.factor_count, mapper.revision, news, company.heard
        drive.quiet_rounds = drive.quiet_rounds + 1 if known == drive.worked_on else 0
        if drive.quiet_rounds > QUIET_ROUNDS:
            return None
        drive.worked_on, own = known, Snapshot(mapper)

        def work() -> None:
            before = drive.outcome.contradicted if drive.outcome else []
            outcome = drive.rounds.run(own, company)
            self._contradictions += len(set(outcome.contradicted).difference(before))
            drive.outcome, drive.datum = outcome, own.datum
            self.roster.neighbours = frozenset(outcome.neighbours)

        return work


def _beacon(drive: _Drive, outcome: Outcome) -> Beacon:
    step, frame = drive.latest
    pose: tuple[float, ...] = (math.nan,) * 4
    covariance: Floats = np.zeros((2, 2))
    if step and step.state != State.LOST:
        pose = outcome.pose  # until a step has been taken in this frame
        if frame and frame.is_same(outcome.frame):
            pose = (*step.pose, step.spatial.pose[2] if step.spatial else 0.0)
            covariance = step.covariance[:2, :2]
    neighbours, trail = tuple(outcome.neighbours), drive.mapper.trail
    identity = trail.span(), trail.mark(trail.inherited)
    return Beacon(
        outcome.frame, *identity, pose, covariance, outcome.bounds, drive.datum, neighbours
    )
