"""The publishers of the estimate."""

from __future__ import annotations

from collections import deque

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix, PointCloud2
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.estimates import Landmarks, State, Step
from loopy_sam_ros.frontend.handover import Phase
from loopy_sam_ros.frontend.sensors.frames import frame_name
from loopy_sam_ros.frontend.sensors.kinds.fix import FixMeasurement
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Fix
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.outputs import map_markers, messages, robot_markers, serialized, shapes
from loopy_sam_ros.ros.outputs.latched import Latched
from loopy_sam_ros.ros.outputs.live_view import LiveView, Scene
from loopy_sam_ros.ros.outputs.occupancy import GridPublisher
from loopy_sam_ros.ros.stamps import ExactStamps
from loopy_sam_ros.slam import SlamCore

# A fixed map with too many landmarks to draw is drawn anew after this many metres of travel.
REDRAW_DISTANCE = 10.0
MOST_FIXES = 2000


class Publishers:
    def __init__(self, node: Node, config: Config, stamps: ExactStamps) -> None:
        self.landmark_count = 0
        self._node = node
        self._stamps = stamps
        self._frame = frame_name(config.map_frame)
        self._map_is_fixed = config.mode == "localization"
        self._fixed_landmarks: Landmarks | None = None
        self._drawer = map_markers.MapMarkers(self._frame)
        self._trees: list[shapes.Drawing] = []
        self._path_lines = self._loop_lines = shapes.NOWHERE
        self._drawn_from: Floats = np.zeros(2)
        self._fixes: deque[Fix] = deque(maxlen=MOST_FIXES)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", qos.reliable(200))
        self._fix = node.create_publisher(NavSatFix, "fused_fix", qos.reliable(200))
        self._path = Latched(node, Path, "path")
        self._landmarks = Latched(node, PointCloud2, "landmarks")
        self._markers = Latched(node, MarkerArray, "markers")
        self._overview = Latched(node, PointCloud2, "overview")
        self._latched = self._path, self._landmarks, self._markers, self._overview
        self.view = LiveView(node, self._frame, config.sweep_direction)
        self._grid = GridPublisher(node, config.occupancy_topic, self._frame, config.resolution)
        self._grid_stamp: float | None = None  # of a map update that the grid has not followed yet

    def close(self) -> None:
        self._grid.close()
        latched = [each.publisher for each in (*self._latched, *self._grid.topics)]
        for publisher in (self._pose, self._fix, *latched, *self.view.publishers):
            self._node.destroy_publisher(publisher)

    def repeat(self) -> None:
        # Nav2 has no use for repeats.
        for each in (*self._latched, *(self._grid.topics if self.view.is_watched else ())):
            each.repeat()

    def catch_up(self, slam: SlamCore) -> None:
        stamp = self._grid_stamp
        if stamp is not None and self._grid.update(slam, stamp):
            self._grid_stamp = None

    def publish_step(self, slam: SlamCore, step: Step) -> None:
        message = messages.pose_message(step, self._frame)
        message.header.stamp = self._stamps.recall(step.stamp)
        self._pose.publish(message)
        if step.datum is not None:
            fix = messages.fix_message(step, step.datum, slam.intake.base_frame)
            fix.header.stamp = message.header.stamp
            self._fix.publish(fix)
        self.view.tip.append(shapes.place_of(step))
        if (moment := slam.moment) and moment.stamp == step.stamp:
            self._fixes.extend(each.fix for each in moment.measured(FixMeasurement))
            lidar, glance, bend, sweep = slam.lidar, slam.handover.glance, slam.bend, None
            if lidar and lidar.latest:
                frame = bend.matrix() @ lidar.map_from_odom if bend else lidar.map_from_odom
                sweep = lidar.latest.points, frame
            if bend:
                glance = glance._replace(pose=se2.compose(bend.motion, glance.pose))
            self.view.scene = Scene(step, moment, glance, sweep)

    def publish_map(self, slam: SlamCore, step: Step | None) -> None:
        """There is no step yet in a map that was just loaded or begun."""
        here = np.array(step.pose[:2]) if step else np.zeros(2)
        if step is None:
            self._fixed_landmarks, self.view.scene = None, Scene()
            self._fixes.clear()
            self.view.tip.clear()
        fixes, landmarks = self._fix_points(slam), self._fixed_landmarks
        if landmarks is None:
            landmarks = slam.landmarks()
            self._publish_whole(slam, landmarks, None if self._map_is_fixed else step, fixes)
            self._draw_trees(landmarks, here)
            self._fixed_landmarks = landmarks if self._map_is_fixed else None
        elif (
            len(landmarks.ids) > map_markers.MAX_CYLINDERS
            and np.linalg.norm(here - self._drawn_from) > REDRAW_DISTANCE
        ):
            self._draw_trees(landmarks, here)
        # Only the last message is latched, so each one holds the map too.
        route = self._drawer.route(self._path_lines, self._loop_lines, fixes)
        fire, factor = slam.active.engine.last_fire(), self._drawer.factor
        if bend := slam.bend:
            fire = se2.transform_points(bend.motion, fire[:, :2])
        robot = robot_markers.at_map_update(step, fire, factor, self._frame)
        self._markers.publish(serialized.marker_array([*self._trees, *route, *robot]))

    def _draw_trees(self, landmarks: Landmarks, here: Floats) -> None:
        self._trees, self._drawn_from = self._drawer.landmarks(landmarks, here), here
        self.view.factor = self._drawer.factor

    def _publish_whole(
        self, slam: SlamCore, landmarks: Landmarks, step: Step | None, fixes: Floats
    ) -> None:
        mapper, stamp = slam.active, step.stamp if step else 0.0
        stamps, poses = slam.path()
        self.landmark_count, self._grid_stamp = len(landmarks.ids), stamp
        self._path.publish(messages.path_message(stamps, poses, step, self._frame))
        self._landmarks.publish(messages.landmarks_message(landmarks, stamp, self._frame))
        loops = mapper.loops.loops[-map_markers.MAX_LOOPS :]
        ends = [end for loop in loops for end in (loop.keyframe, loop.earlier)]
        self._path_lines = map_markers.path_lines(poses, mapper.keyframes.starts())
        self._loop_lines = map_markers.arches(
            poses[np.searchsorted(mapper.keyframes.variables, ends)]
        )
        has_grown = len(mapper.keyframes) > mapper.keyframes.inherited
        is_growing = slam.handover.phase is Phase.MAPPING and slam.state == State.MAPPING
        if step is not None and has_grown and is_growing:
            tip = shapes.places_of(poses[-1:])[0], shapes.place_of(step)
            self.view.tip = deque(tip, self.view.tip.maxlen)
        self._overview.publish(
            messages.overview_message(self._path_lines, self._loop_lines, fixes, self._frame)
        )

    def _fix_points(self, slam: SlamCore) -> Floats:
        if (datum := slam.datum) is None:
            return shapes.NOWHERE
        places = [datum.to_local(fix.latitude, fix.longitude) for fix in self._fixes]
        points = shapes.raised(np.reshape(places, (-1, 2)), 0.2)
        if slam.lidar:
            points[:, 2] += np.nan_to_num(
                [fix.altitude - slam.lidar.antenna.altitude for fix in self._fixes]
            ) + (bend.lift if (bend := slam.bend) else 0.0)
        return points
