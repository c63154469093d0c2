"""Which of a peer's trees are also this robot's. It is kept up as both maps grow and bend."""

from __future__ import annotations

import numpy as np

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.fleet.matching import pairing
from loopy_sam_ros.fleet.matching.overlaps import find_nearby, find_overlaps
from loopy_sam_ros.fleet.matching.pairing import Overlap, Prior
from loopy_sam_ros.fleet.matching.stand import Motions, Stand
from loopy_sam_ros.fleet.network.frames import Placement, on_earth
from loopy_sam_ros.fleet.network.roster import Peer
from loopy_sam_ros.fleet.network.snapshot import Snapshot
from loopy_sam_ros.frontend.gps.fusion import fix_variance
from loopy_sam_ros.geometry import se2

# A search tries patches at so many of the newest trees, and at as many others.
PATCHES = 20
LEAST_SHARED, LEAST_SINGLE_SHARE, SAME_PLACE_M = 3, 0.9, 0.02


def rows_of(serials: Ints, wanted: Ints) -> Ints:
    """In a rising list; -1 where absent."""
    rows = np.searchsorted(serials, wanted)
    return np.where(np.append(serials, -1)[rows] == wanted, rows, -1)


class Sharing:
    def __init__(self, peer: Peer) -> None:
        self.peer = peer
        self.pairs: Ints = np.empty((0, 2), int)  # serial numbers: ours and theirs
        self.stand, self.serials = Stand(np.empty((0, 2))), np.empty(0, int)  # theirs
        self.rows: Ints = self.pairs  # the same pairs, in the latest snapshot and in their stand
        self.searched_at = -1  # the round
        self._overlap, self._news = Overlap(self.pairs, 0.0), -1

    def __len__(self) -> int:
        return len(self.pairs)

    def follow(self, own: Snapshot) -> None:
        self._read_pages()
        rows = np.column_stack(
            [rows_of(own.serials, self.pairs[:, 0]), rows_of(self.serials, self.pairs[:, 1])]
        )
        rows = rows[(rows >= 0).all(axis=1)]
        if len(rows) >= LEAST_SHARED and not self._overlap.by_labels:
            expected = pairing.predict(own.stand, self.stand, rows, self.stand.points[rows[:, 1]])
            gaps = abs(expected - own.stand.points[rows[:, 0]])
            rows = rows[gaps < 2 * pairing.gates(own.stand, rows[:, 0], self._overlap.sigma)]
        overlap = self._overlap._replace(pairs=rows[: len(rows) * (len(rows) >= LEAST_SHARED)])
        self._keep(own, pairing.grow(own.stand, self.stand, overlap))

    def search(self, own: Snapshot, placement: Placement | None, rng: np.random.Generator) -> None:
        """For overlaps apart from the known ones. Call after `follow`."""
        ours, theirs = own.stand, self.stand
        if not (len(ours) and len(theirs)):
            return
        if guess := self._guess(own, placement):
            nearby = find_nearby(
                ours, theirs, guess, self.rows[:, 1], 4 * PATCHES, int(rng.integers(1000))
            )
            if self._take(own, nearby):
                return
        prior = self._prior(own)
        if self._take(
            own, find_overlaps(ours, theirs, self._centres(1, theirs, rng), prior).overlaps
        ):
            return
        prior = prior and Prior(Motions.of(se2.inverse(prior.motion.pose)), prior.sigma)
        found = find_overlaps(theirs, ours, self._centres(0, ours, rng), prior).overlaps
        self._take(own, [each._replace(pairs=each.pairs[:, ::-1]) for each in found])

    def _centres(self, side: int, stand: Stand, rng: np.random.Generator) -> Ints:
        free = np.setdiff1d(np.arange(len(stand)), self.rows[:, side])
        return np.append(free[-PATCHES:], rng.permutation(free[:-PATCHES])[:PATCHES])

    def _guess(self, own: Snapshot, placement: Placement | None) -> Motions | None:
        """Their frame in ours: by the known pairs, or by way of the fleet's frame."""
        if len(self.rows):
            return Motions.fit(
                self.stand.points[self.rows[:, 1]], own.stand.points[self.rows[:, 0]]
            )
        belief = self.peer.belief
        if placement is None or belief is None or not belief.frame.is_same(placement.frame):
            return None
        return Motions.of(
            se2.between(placement.motion, se2.fit_rigid(belief.means, belief.places[:, :2]))
        )

    def _take(self, own: Snapshot, found: list[Overlap]) -> bool:
        """Unless some trees then fit in two places."""
        if not found:
            return False
        pairs = np.unique(np.vstack([self.rows, *(each.pairs for each in found)]), axis=0)
        is_single = np.logical_and(*(np.bincount(each)[each] == 1 for each in pairs.T))
        if is_sound := bool(is_single.mean() > LEAST_SINGLE_SHARE):
            sigma = max(self._overlap.sigma * bool(len(self.rows)), *(each.sigma for each in found))
            self._keep(own, Overlap(pairs[is_single], sigma, found[0].by_labels))
        return is_sound

    def forget(self) -> None:
        self.pairs = self.rows = np.empty((0, 2), int)

    def _keep(self, own: Snapshot, overlap: Overlap) -> None:
        self._overlap, self.rows = overlap, overlap.pairs
        self.pairs = np.column_stack([own.serials[self.rows[:, 0]], self.serials[self.rows[:, 1]]])

    def _read_pages(self) -> None:
        news, pages = self.peer.news, [page for _, page in sorted(self.peer.pages.copy().items())]
        if news != self._news and pages:
            serials, labels, positions = map(
                np.concatenate, zip(*(page[1:] for page in pages), strict=True)
            )
            # Heaps of trees in one place would slow every search.
            cells = np.rint(positions / SAME_PLACE_M) @ (1, 1j)
            rows = np.sort(np.unique(cells, return_index=True)[1])
            self._news, self.serials = news, serials[rows]
            self.stand = Stand(positions[rows], labels[rows])

    def _prior(self, own: Snapshot) -> Prior | None:
        beacon = self.peer.beacon
        if (motion := on_earth(own.datum, beacon.own_datum)) is None:
            return None
        variance = beacon.covariance[0, 0] + own.solved.covariances[own.newest, 0, 0]
        return Prior.by_gps(motion, abs(variance), 2 * fix_variance(own.solved.graph))
