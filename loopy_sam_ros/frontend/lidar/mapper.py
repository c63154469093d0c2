"""One step with a 3D lidar: follow the sweep, and after each stretch, map it or find it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from time import perf_counter

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.exact import make_engine
from loopy_sam_ros.estimates import Landmarks, Spatial, State, Step
from loopy_sam_ros.frontend.gps.fusion import GpsFusion
from loopy_sam_ros.frontend.lidar.antenna import SpatialCarrier
from loopy_sam_ros.frontend.lidar.kept_points import KeptPoints
from loopy_sam_ros.frontend.lidar.keyframes import (
    BETWEEN_DRIVES_M,
    SpatialKeyframes,
    carried,
    turned,
)
from loopy_sam_ros.frontend.lidar.search.locator import Locator
from loopy_sam_ros.frontend.lidar.search.loops import LEAST_GAP_M, TIE_STEP_M, SpatialLoops
from loopy_sam_ros.frontend.lidar.search.places import Places
from loopy_sam_ros.frontend.lidar.search.submap import Query
from loopy_sam_ros.frontend.lidar.stretch import Stretch
from loopy_sam_ros.frontend.lidar.surfaces import SurfaceMap
from loopy_sam_ros.frontend.lidar.tracking.odometry import VIEWS_AT_REST, LidarOdometry, Placed
from loopy_sam_ros.frontend.lidar.trees.inventory import POSE_SIGMA_M, POSE_SIGMA_RAD, Inventory
from loopy_sam_ros.frontend.localization.place_search import Hint
from loopy_sam_ros.frontend.moment import Moment, Sweep
from loopy_sam_ros.frontend.sensors.kinds.fix import FixMeasurement
from loopy_sam_ros.frontend.trail import Trail
from loopy_sam_ros.geometry import matrices, rigid, se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.graph.factor_graph import FactorGraph

# Of one stretch's gravity. An accelerometer's bias does not average out, so it is wide.
GRAVITY_SIGMA = 0.03
LEVELLED_BY = 2, 8  # keyframes: roughly, and well
LOOK_PERIOD_S = 1.2  # in a saved map
UNCONFIRMED_M = 30.0
_JITTER = np.diag(np.repeat([POSE_SIGMA_M, POSE_SIGMA_RAD], 3) ** 2)
_FROM_ABOVE = np.ix_((0, 1, 5), (0, 1, 5))


class LidarMapper:
    def __init__(
        self, config: Config, dropped: Counter[str], graph: FactorGraph | None = None
    ) -> None:
        self.config, self.revision = config, 0
        self.engine = engine = make_engine(graph or FactorGraph(), config, is_spatial=True)
        self.odometry, self.trail = LidarOdometry(), Trail(7)
        self.keyframes = keyframes = SpatialKeyframes(engine)
        self.inventory, self._kept = Inventory(engine, keyframes), KeptPoints(keyframes)
        self._places = Places(engine, keyframes, self.inventory)
        self.loops = SpatialLoops(engine, keyframes, self._places)
        self.antenna = SpatialCarrier(engine, keyframes)
        self.gps = GpsFusion(config, self.antenna, dropped)
        self.locator: Locator | None = None  # while the map does not grow
        self.latest: Placed | None = None
        self.map_from_odom: Floats = np.eye(4)  # until the robot is found, it only levels
        self._stretch = Stretch(np.eye(4), math.nan, 0.0)
        self._row, self._stamp = 0, math.nan
        self._covariance: Floats = np.zeros((6, 6))  # of the stretch's start
        self._seen: Floats = np.empty((0, 3))
        self._ups: Floats = np.array([0.0, 0.0, 1.0])  # what points up in the odometry, summed
        self._gravity: list[int] = []  # factors
        self._imu_revision, self._engine_seconds = 0, 0.0

    @property
    def state(self) -> State:
        return self.locator.state if self.locator else State.MAPPING

    @property
    def datum(self) -> LocalFrame | None:
        return self.gps.datum

    def search(self) -> Locator:
        """Stop mapping, and look for the robot in the map as it stands."""
        self.complete_graph()
        self.engine.estimate()
        self.locator = self.locator or Locator(self.keyframes, self._places)
        return self.locator

    def take_hint(self, pose: se2.Pose, sigmas: Sequence[float]) -> None:
        self.search().hint = Hint(pose, max(sigmas[:2]), sigmas[2])

    def step(self, moment: Moment, sweep: Sweep) -> Step | None:
        """None while the robot's place is unknown."""
        self._engine_seconds, self._stamp = 0.0, moment.stamp
        placed, travel = self.odometry.follow(sweep), self.odometry.travel
        if self.latest is None:
            self._begin(moment, placed)
        self.latest = placed
        self._stretch.add(placed)
        self.antenna.recent.append((moment.stamp, placed.pose))
        if placed.is_new_view:
            self._kept.add(placed, moment.stamp, travel)
        if self.locator:
            self._locate(self.locator, moment, placed)
        else:
            is_first = len(self.keyframes) == 1 and len(self._stretch) >= VIEWS_AT_REST
            if is_first or self._stretch.is_full(travel):
                self._map_stretch(placed)
            for fix in moment.measured(FixMeasurement):
                self._add_fix(fix)
        step = None if self.state == State.SEARCHING else self._describe(sweep, placed)
        if step and not self.locator:
            self.trail.note(step)
        return step

    def complete_graph(self) -> None:
        """Put all that has been seen, and where the robot is, into the graph."""
        if self.latest is not None and self.locator is None and len(self._stretch):
            self._map_stretch(self.latest, is_cut_short=True)

    def finish(self) -> None:
        if len(self.keyframes) > self.keyframes.inherited and self.locator is None:
            self.complete_graph()
            self.restart(from_graph=self.gps.align(final=True))
            self.restart()

    def restart(self, *, from_graph: bool = False) -> None:
        """Solve afresh: from the estimate, or from the values that the graph has been given."""
        if not from_graph:
            self.engine.estimate()
        self.engine.restart()
        self.engine.estimate()
        self.revision += 1

    def published_landmarks(self) -> Landmarks:
        return self.inventory.published()

    def surfaces(self, poses: Floats | None = None) -> SurfaceMap | None:
        points = self.keyframes.points(range(len(self.keyframes.clouds)), poses)
        return SurfaceMap(points) if len(points) else None

    def statistics(self) -> dict[str, int]:
        counts = {"lidar_ties": self.loops.ties, "lidar_loops": self.loops.searches}
        return {
            **self.engine.statistics(),
            **counts,
            "merged": self.inventory.merged,
            "fixes": self.gps.fused,
        }

    def warnings(self) -> list[str]:
        return [*self.odometry.warnings(), *self.loops.warnings(), *self.gps.warnings()]

    def _begin(self, moment: Moment, placed: Placed) -> None:
        self._stretch = Stretch(placed.pose, moment.stamp, 0.0)
        up = placed.pose[2, :3] if placed.lift is None else placed.lift @ placed.pose[:3, :3]
        (x, y, yaw), tilt = moment.odom_from_base, matrices.levelling(up)
        # Roll and pitch together would turn the heading a little.
        pose = matrices.from_planar((x, y, yaw - matrices.planar(tilt)[2])) @ tilt
        self.map_from_odom = pose @ matrices.inverse(placed.pose)
        self._ups = self.map_from_odom[2, :3].copy()
        if self.locator is None:
            self._row = self.keyframes.append(pose, moment.stamp, 0.0)
            self._solve()

    def _solve(self) -> None:
        start = perf_counter()
        self.engine.update()
        self.antenna.keyframe_from_odom = matrices.inverse(self._stretch.start)
        self.map_from_odom = self.keyframes.pose(self._row) @ self.antenna.keyframe_from_odom
        self._covariance = self.keyframes.covariance(self._row)
        self._engine_seconds += perf_counter() - start

    def _level_at(self, odom_from_base: Floats) -> Floats:
        """From the odometry to a frame with the map's axes and the base's origin."""
        level = self.map_from_odom.copy()
        level[:3, 3] = -level[:3, :3] @ odom_from_base[:3, 3]
        return level

    def _query(self, level: Floats, stems: Floats) -> Query:
        points = self._kept.recent(self.odometry.travel)
        return Query(matrices.apply(level, points), self.odometry.voxels.are_upright(points), stems)

    def _next_stretch(self, placed: Placed) -> None:
        travel = self.odometry.travel
        self._kept.forget(travel)
        self._stretch = Stretch(placed.pose, self._stamp, travel)

    def _map_stretch(self, placed: Placed, *, is_cut_short: bool = False) -> None:
        stretch, keyframes, row = self._stretch, self.keyframes, self._row
        level, keyframe_from_odom = self._level_at(stretch.start), matrices.inverse(stretch.start)
        stems, level_from_keyframe = stretch.stems(level), level @ stretch.start
        self._kept.hang_from(row, keyframe_from_odom, is_cut_short=is_cut_short)
        self.loops.run(
            row, partial(self._query, level, stems.centres[stems.are_tall]), level_from_keyframe
        )
        since = keyframes.travels[row] - LEAST_GAP_M
        if self.loops.knows_old_ground:
            since = -math.inf
            self.inventory.merge_twins(keyframes.pose(row)[:3, 3], since)
        self._seen = self.inventory.add(
            row, stems.moved(matrices.inverse(level_from_keyframe)), since
        )
        self._add_gravity(stretch)
        motion = keyframe_from_odom @ placed.pose
        self._row = keyframes.append(
            keyframes.pose(row) @ motion, self._stamp, self.odometry.travel - stretch.travel
        )
        keyframes.link(row, self._row, motion, turned(stretch.drift, matrices.inverse(placed.pose)))
        self._next_stretch(placed)
        self._solve()
        if len(keyframes) in LEVELLED_BY and not (keyframes.inherited or self.datum):
            keyframes.keep_heading()
            self.restart(from_graph=True)
            self._solve()

    def _add_gravity(self, stretch: Stretch) -> None:
        if self._imu_revision != self.odometry.inertial.revision:
            self._imu_revision = self.odometry.inertial.revision
            self.engine.graph.remove_factors(self._gravity)
            self._gravity = []
        elif (up := stretch.up) is not None:
            own = up @ stretch.start[:3, :3]
            self._gravity.append(self.keyframes.add_up(self._row, own, GRAVITY_SIGMA))

    def _add_fix(self, fix: FixMeasurement) -> None:
        driven = matrices.planar(matrices.levelling(self._ups) @ self.antenna.base_at(fix.stamp))
        self.gps.check(fix, driven, has_landmarks=True)
        if self.gps.is_reweighed:
            self.gps.is_reweighed = False
            self.restart()
        if self.gps.take(fix):
            self._solve()
        elif self.gps.align():
            self.restart(from_graph=True)
            self._solve()

    def _locate(self, locator: Locator, moment: Moment, placed: Placed) -> None:
        stretch, datum = self._stretch, self.datum
        for each in moment.measured(FixMeasurement) if datum else ():
            assert datum is not None
            place = datum.to_local(each.fix.latitude, each.fix.longitude)
            locator.gps_hint = Hint((*place, 0.0), math.sqrt(each.covariance.trace()) + 2, math.inf)
        if locator.hint:
            locator.take_hint(placed.pose, matrices.levelling(self._ups))
            self._stretch = Stretch(placed.pose, moment.stamp, self.odometry.travel)
        elif moment.stamp > stretch.stamp + LOOK_PERIOD_S:
            locator.advance(placed.pose[:3, 3] - stretch.start[:3, 3], stretch.drift)
            self._look(locator, placed)
            self._next_stretch(placed)
        else:
            return
        if locator.map_from_odom is not None:
            self.map_from_odom, self._row = locator.map_from_odom, locator.row
            lever = (self.map_from_odom @ placed.pose - self.keyframes.pose(self._row))[:3, 3]
            self._covariance = locator.covariance + carried(
                self.keyframes.covariance(self._row), lever
            )
            is_stuck = locator.state == State.GUESSING and locator.unconfirmed_m > UNCONFIRMED_M
            if self.config.mode == "mapping" and (locator.state == State.LOCALIZED or is_stuck):
                self._resume(locator, placed)

    def _look(self, locator: Locator, placed: Placed) -> None:
        centres: Floats = np.empty((0, 3))
        if locator.state != State.LOCALIZED:
            stems = self._stretch.stems(level := self._level_at(placed.pose))
            stems = stems.moved(matrices.inverse(level))
            self._ups += stems.axes[stems.are_tall].sum(axis=0)
            self._ups += 0.0 if self._stretch.up is None else self._stretch.up / GRAVITY_SIGMA
            self.map_from_odom = (
                matrices.levelling(self._ups @ level[:3, :3].T) @ self.map_from_odom
            )
            centres = stems.centres[stems.are_tall]
        level = self._level_at(placed.pose)
        locator.look(self._query(level, matrices.apply(level, centres)), level, self._stamp)

    def _resume(self, locator: Locator, placed: Placed) -> None:
        keyframes, pose = self.keyframes, self.map_from_odom @ placed.pose
        motion = matrices.inverse(keyframes.pose(locator.row)) @ pose
        self._row, self.locator = keyframes.append(pose, self._stamp, BETWEEN_DRIVES_M), None
        keyframes.link(
            locator.row, self._row, motion, turned(locator.covariance, matrices.inverse(pose))
        )
        if locator.state == State.LOCALIZED:
            self.loops.tied_at = keyframes.travels[-1] - TIE_STEP_M
        self._solve()

    def _describe(self, sweep: Sweep, placed: Placed) -> Step:
        pose, odom = self.map_from_odom @ placed.pose, placed.pose
        if sweep.odom_from_base is not None:
            odom = matrices.from_numbers(rigid.numbers_of(sweep.odom_from_base))
        lever = self.map_from_odom[:3, :3] @ (placed.pose - self._stretch.start)[:3, 3]
        covariance = (
            carried(self._covariance, lever)
            + turned(self._stretch.drift, self.map_from_odom)
            + _JITTER
        )
        correction, offset = (
            pose @ matrices.inverse(odom),
            matrices.inverse(self.keyframes.pose(self._row)) @ pose,
        )
        sensor_x, sensor_y, _ = matrices.apply(self.map_from_odom, placed.sensor).tolist()
        place, *others = map(matrices.numbers_of, (pose, correction, odom, offset))
        return Step(
            stamp=self._stamp,
            pose=matrices.planar(pose),
            covariance=covariance[_FROM_ABOVE],
            map_from_odom=matrices.planar(correction),
            odom_from_base=matrices.planar(odom),
            sensor=(sensor_x, sensor_y),
            sightings=self._seen[:, :2],
            keyframe=self.keyframes.variables[self._row],
            keyframe_from_base=matrices.planar(offset),
            is_look=placed.is_new_view,
            state=self.state,
            datum=self.datum,
            altitude=self.antenna.altitude + place[2],
            engine_seconds=self._engine_seconds,
            spatial=Spatial(place, covariance, *others),
        )
