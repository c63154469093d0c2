"""The engine as the front end sees it: bounded steps, and global solves beside them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future
from threading import Thread
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.bounded.fire_window import FireWindow
from loopy_sam_ros.engines.bounded.follower import Follower
from loopy_sam_ros.engines.bounded.givens_window import GivensWindow
from loopy_sam_ros.engines.bounded.global_solve import Effort, Solution, solve_globally
from loopy_sam_ros.engines.bounded.window import Window
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Loss

# The work that each look earns for global solves, and what each of its sightings adds.
WORK_PER_LOOK, WORK_PER_SIGHTING = 100.0, 12.0
# A solve's result is taken once this share of its expected work has been earned again.
HANDOVER_SHARE = 0.5
# A solve this small is not worth a thread.
INLINE_WORK = 3000.0
# The factors since a solve began are then added to its result, this many at each keyframe.
CATCH_UP_FACTORS = 4000
# The skeleton bends to first order only, so a larger bend calls for a global solve at once.
MOST_BEND_RAD = 0.03
# Sightings may be withdrawn or discounted after a solve, so later covariances get this margin.
LAG_MARGIN = 1.25
_RIGID = (1e3, 0.0, 0.0, 0.0, 1e3, 0.0, 0.0, 0.0, 1e4)
_NOTHING_SEEN: tuple[list[int], Floats, Floats] = [], np.empty((0, 2)), np.empty((0, 2, 2))


class Surroundings(NamedTuple):
    """Landmarks in the map frame, with their errors as the robot sees them."""

    points: Floats
    own: Floats  # each one's independent 2 x 2 covariance
    groups: Ints  # those of one group also move together, as a rigid body
    shared: Floats  # the joint covariance of the groups' x, y and turn about a centre


def _in_background(graph: FactorGraph, *, with_covariances: bool) -> Future[Solution]:
    future: Future[Solution] = Future()

    def work() -> None:
        try:
            future.set_result(
                solve_globally(graph, Effort.ROUTINE, with_covariances=with_covariances)
            )
        except BaseException as error:  # noqa: BLE001 (it is raised where the result is taken)
            future.set_exception(error)

    Thread(target=work, name="global solve", daemon=True).start()
    return future


class BoundedEngine:
    """The graph is the record that global solves work on. The estimate follows `look` at once.

    Factors that no look stands for, such as GPS fixes and merges, are taken in by `update`.
    """

    def __init__(self, graph: FactorGraph, config: Config) -> None:
        self.graph, self._config = graph, config
        self.loss_scale = 1.0
        self._started: Follower | None = None
        self._window = self._make_window()
        self._copy = FactorGraph()  # the global solve's own
        self._running: Future[Solution] | None = None
        self._successor: tuple[Follower, Window] | None = None
        self._solution: Solution | None = None
        self._earned = self._price = 0.0
        self._looks = 0  # since the last solve began
        self._solved_at = 0  # the factor count when the last solve that was waited for ended
        self._is_urgent = self._wants_covariances = False
        self._counts: Counter[str] = Counter()

    @property
    def _follower(self) -> Follower:
        if self._started is None:
            raise RuntimeError("the graph has no solved pose yet")
        return self._started

    def look(
        self,
        keyframe: int,
        motion: se2.Pose,
        whitener: Sequence[float],
        seen: tuple[Sequence[int], Floats, Floats],
    ) -> se2.Pose:
        """A new pose, which is this keyframe or -1, with the landmarks, points and whiteners of its
        sightings. Returns the motion since the look before, as the landmarks show it."""
        follower = self._follower
        follower.loss_scale = self.loss_scale
        self._looks += 1
        self._earned += WORK_PER_LOOK + WORK_PER_SIGHTING * len(seen[0])
        self.skip_new_factors()
        return follower.look(keyframe, motion, whitener, *seen)

    def skip_new_factors(self) -> None:
        """They only record what looks have brought already."""
        self._follower.next_factor = self.graph.factor_count

    def update(self) -> None:
        self._follower.follow(self.graph.factor_count)

    def relocate(self, keyframe: int) -> None:
        """The next look starts from this old keyframe."""
        self._follower.relocate(keyframe)

    def maintain(self, keyframe_from_look: se2.Pose) -> None:
        """Start or take over a global solve if it is time. The graph must hold every look."""
        if self._running and self._earned >= HANDOVER_SHARE * self._price:
            running, self._running = self._running, None
            self._successor = self._follow(running.result())
        if self._successor:
            if self._successor[0].follow(CATCH_UP_FACTORS):
                self._switch(self._successor, keyframe_from_look)
        elif self._running or not self._is_solve_due():
            return
        elif self._price < INLINE_WORK:
            self._solve_now(keyframe_from_look, Effort.ROUTINE, self.estimate())
        else:
            self._copy.catch_up(self.estimate())
            self._running = _in_background(self._copy, with_covariances=self._wants_covariances)
            self._earned, self._looks, self._is_urgent = 0.0, 0, False
            self._wants_covariances = False

    def hurry(self) -> None:
        """Start the next global solve as soon as can be."""
        self._is_urgent = True

    def note_rewritten_factors(self) -> None:
        self._copy, self._is_urgent = FactorGraph(), True

    def restart(self, keyframe_from_look: se2.Pose, effort: Effort = Effort.ROUTINE) -> None:
        """Solve the whole graph from its values, and wait for that. It must hold every look."""
        if self._running:
            self._running.result()  # or the two would need twice the memory
        self._running, self._copy = None, FactorGraph()
        self._solve_now(keyframe_from_look, effort, self.graph)

    def _solve_now(self, keyframe_from_look: se2.Pose, effort: Effort, start: FactorGraph) -> None:
        self._copy.catch_up(start)
        with_covariances = self._wants_covariances or effort is not Effort.ROUTINE
        solution = solve_globally(self._copy, effort, with_covariances=with_covariances)
        self._switch(self._follow(solution), keyframe_from_look)
        self._earned, self._looks, self._is_urgent = 0.0, 0, False
        self._solved_at = self.graph.factor_count

    def _is_solve_due(self) -> bool:
        config = self._config
        if config.engine == "wildfire" and not config.wildfire_correction:
            return False
        is_forced = 0 < config.refactor_interval <= self._looks
        is_bent = self._follower.largest_turn > MOST_BEND_RAD
        return self._is_urgent or is_bent or is_forced or self._earned >= self._price

    def _make_window(self) -> Window:
        config = self._config
        if config.engine == "qr":
            return GivensWindow()
        return FireWindow(
            config.wildfire_threshold, config.wildfire_budget, config.wildfire_damping
        )

    def _follow(self, solution: Solution) -> tuple[Follower, Window]:
        window, loss = self._make_window(), Loss[self._config.robust_loss.upper()]
        follower = Follower(solution.atlas, self.graph, window, loss)
        follower.loss_scale = self.loss_scale
        follower.relocate(solution.newest_pose)
        self._solution, self._price = solution, solution.work
        self._counts.update(solution.counts)
        return follower, window

    def _switch(self, successor: tuple[Follower, Window], keyframe_from_look: se2.Pose) -> None:
        self._counts.update(self._window.statistics())
        (self._started, self._window), self._successor = successor, None
        if keyframe_from_look != se2.IDENTITY:
            self._follower.look(-1, keyframe_from_look, _RIGID, *_NOTHING_SEEN)
        self.estimate()

    @property
    def pose(self) -> se2.Pose:
        """At the newest look."""
        return self._follower.pose

    def pose_covariance(self, *, is_local: bool = False) -> Floats:
        """In the map, or only against the landmarks in view."""
        return self._follower.pose_covariance(is_local)

    def surroundings(self, landmarks: Sequence[int], centre: Sequence[float]) -> Surroundings:
        return Surroundings(*self._follower.atlas.relative_to(landmarks, centre))

    def covariance_between(self, earlier: int, later: int) -> Floats:
        return self._follower.atlas.covariance_between(earlier, later)

    def value(self, variable: int) -> tuple[float, ...]:
        self._follower.atlas.publish_values((variable,))
        return self.graph.value(variable)

    def values(self, variables: Sequence[int]) -> Floats:
        """Of variables of one kind."""
        if self._started:
            self._started.atlas.publish_values(variables)
        return self.graph.values(variables)

    def peek(self, variables: Sequence[int]) -> Floats:
        """As `values`, for whoever only watches. Searches go by the graph's older values, so
        refreshing those would make the map depend on when it was published or saved."""
        before = self.graph.values(variables)
        values = self.values(variables)
        if len(variables):
            self.graph.set_values(variables, before)
        return values

    def estimate(self) -> FactorGraph:
        """The graph, holding the present estimate of everything."""
        if self._started:
            self._started.atlas.publish_all()
        return self.graph

    def marginal(self, variable: int) -> Floats:
        return np.asarray(self._follower.atlas.marginals((variable,))[0])

    def marginals(self, variables: Sequence[int], *, exact: bool = True) -> Floats:
        """To publish: from the skeleton, or with `exact`, from the last global solve if it can."""
        if not len(variables):
            return np.empty((0, 2, 2))
        blocks = self._follower.atlas.marginals(variables)
        self._wants_covariances |= exact
        known = self._solution.covariances if self._solution else None
        if exact and known is not None:
            chosen, dim = np.asarray(variables), blocks.shape[1]
            is_known = chosen < len(known)
            blocks[is_known] = known[chosen[is_known], :dim, :dim]
        is_fresh = exact and known is not None and self.graph.factor_count == self._solved_at
        return blocks if is_fresh else LAG_MARGIN * blocks

    def last_fire(self) -> Floats:
        """The x, y of the landmarks that the last round of messages visited."""
        burnt = self._started.landmarks_in(self._window.last_fire()) if self._started else []
        return self.peek(sorted({variable for variable in burnt if variable >= 0}))

    def statistics(self) -> dict[str, int]:
        counts = self._counts.copy()
        counts.update(self._window.statistics())
        solves = "corrections" if self._config.engine == "wildfire" else "reorderings"
        counts[solves] = counts.pop("global_solves", 0)
        return {**counts, "nonzeros": self._solution.nonzeros if self._solution else 0}
