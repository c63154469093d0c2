"""Every setting once, with its default, unit, range and help text.

ROS parameters, YAML keys, `--set` and the reference table all come from here.
"""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from loopy_sam_ros.errors import InputError

T = TypeVar("T")
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Setting:
    """What a setting means and which values it takes."""

    default: Any
    group: str
    help: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # for a list of numbers

    def parse(self, value: object) -> Any:
        """The value in this setting's type. Raises ValueError or TypeError if it does not fit."""
        if isinstance(self.default, bool):
            if str(value).strip().lower() not in _TRUTH:
                raise ValueError(value)
            return _TRUTH[str(value).strip().lower()]
        if isinstance(self.default, str):
            return self._parse_text(value)
        if isinstance(self.default, tuple):
            items: Any = value
            if isinstance(value, str):
                items = value.strip("[]() ").replace(",", " ").split()
            if len(items) not in self.lengths:
                raise ValueError(value)
            return tuple(self._parse_number(item) for item in items)
        number = self._parse_number(value)
        if isinstance(self.default, int) and not number.is_integer():
            raise ValueError(value)
        return type(self.default)(number)

    def _parse_text(self, value: object) -> str:
        if not isinstance(value, str):
            raise TypeError(value)
        if self.choices and value.strip().lower() not in self.choices:
            raise ValueError(value)
        return value.strip().lower() if self.choices else value

    def _parse_number(self, value: Any) -> float:
        low, high = self.limits or (-math.inf, math.inf)
        number = float(value)
        if isinstance(value, bool) or not (math.isfinite(number) and low <= number <= high):
            raise ValueError(value)
        return number

    @property
    def allowed(self) -> str:
        """The accepted values, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return " or ".join(self.choices) or "text"
        if isinstance(self.default, tuple):
            return f"a list of {' or '.join(map(str, self.lengths))} numbers"
        kind = "a whole number" if isinstance(self.default, int) else "a number"
        return (
            f"{kind} from {self.limits[0]:.10g} to {self.limits[1]:.10g}" if self.limits else kind
        )


class _Group:
    """Declares the settings that stand under one heading."""

    def __init__(self, title: str) -> None:
        self._title = title

    def __call__(
        self,
        default: T,
        help_text: str,
        unit: str = "",
        limits: tuple[float, float] | None = None,
        **rules: Any,
    ) -> T:
        setting = Setting(default, self._title, help_text, unit, limits, **rules)
        return field(default=default, metadata={"setting": setting})


_frames = _Group("Frames")
_bags = _Group("Bags")
_motion = _Group("Odometry")
_detector = _Group("Trunk detector")
_scans = _Group("Scan matching")
_matching = _Group("Association")
_gps = _Group("GPS")
_engine = _Group("Engine")
_wildfire = _Group("Wildfire engine")
_maps = _Group("Saved maps")
_fleet = _Group("Fleet")
_node = _Group("Node")


@dataclass(frozen=True, kw_only=True)
class Config:
    """All settings. Values are checked on construction."""

    map_frame: str = _frames("map", "The frame of the map.")
    odom_frame: str = _frames("", "The odometry's frame. Empty: the one its messages name.")
    base_frame: str = _frames("", "The robot's frame. Empty: the odometry's child frame.")
    sensor_mount: tuple[float, ...] = _frames(
        (0.0, 0.0, 0.0),
        "x, y, yaw of the laser or detector on the base, used where TF has none.",
        "m, m, rad",
        lengths=(3,),
    )
    mount_x_offset: float = _frames(0.0, "Added to the sensor's x on the base.", "m", (-10, 10))
    mount_y_offset: float = _frames(0.0, "Added to the sensor's y on the base.", "m", (-10, 10))
    mount_yaw_offset: float = _frames(0.0, "Added to the sensor's yaw on the base.", "rad", (-7, 7))
    use_imu: bool = _frames(True, "Level the sightings and the distance driven by an IMU's tilt.")
    transform_timeout: float = _frames(
        1.0, "How long a scan waits for its mount in TF, in sensor time.", "s", (0, 60)
    )

    odom_topic: str = _bags(
        "", "The Odometry topic. Empty: the node's usual one, or by type in a bag."
    )
    scan_topic: str = _bags(
        "", "LaserScan topics, with commas. Empty: the node's usual one, or by type in a bag."
    )
    detections_topic: str = _bags(
        "", "The PointCloud2 topic of landmark centres. Empty: one named detections."
    )
    points_topic: str = _bags(
        "", "A 3D lidar's PointCloud2 topic. Empty: it is used if there are no scans or detections."
    )
    fix_topic: str = _bags(
        "", "The NavSatFix topic. Empty: the node's usual one, or by type in a bag."
    )
    imu_topic: str = _bags("", "The Imu topic. Empty: the node's usual one, or by type in a bag.")

    minimum_travel_distance: float = _motion(
        0.1, "Travel after which a scan's sightings are used.", "m", (0, 100)
    )
    minimum_travel_heading: float = _motion(
        0.05, "Turn after which a scan's sightings are used.", "rad", (0, 3.14)
    )
    odom_position_sigma: float = _motion(
        0.05, "Position noise over one metre of travel.", "m/√m", (1e-5, 10)
    )
    odom_heading_sigma: float = _motion(
        0.01, "Heading noise over one metre of travel.", "rad/√m", (1e-6, 10)
    )
    odom_turn_sigma: float = _motion(
        0.03, "Heading noise over one radian of turning.", "rad/√rad", (0, 10)
    )

    odom_time_offset: float = _motion(0.0, "Added to the stamps of Odometry.", "s", (-60, 60))
    odom_creep_sigma: float = _motion(
        0.01, "Position noise over one second, whatever the speed.", "m/√s", (0, 10)
    )
    odom_distance_scale: float = _motion(
        1.0, "True distance over the odometry's distance.", "", (0.1, 10)
    )
    odom_turn_scale: float = _motion(1.0, "True turn over the odometry's turn.", "", (0.1, 10))
    odom_heading_drift: float = _motion(
        0.0, "Left turn that the odometry misses in each metre forward.", "rad/m", (-1, 1)
    )
    odom_crab_angle: float = _motion(
        0.0, "Angle from the odometry's direction of travel to the true one.", "rad", (-1, 1)
    )
    self_calibrate: bool = _motion(
        True,
        "Estimate biases, noise levels, clock offsets and the mount, starting from the settings.",
    )

    minimum_diameter: float = _detector(0.03, "The thinnest trunk or pole.", "m", (0, 10))
    maximum_diameter: float = _detector(1.2, "The thickest trunk.", "m", (0.01, 10))
    maximum_range: float = _detector(45.0, "Trunks farther away are not used.", "m", (0.1, 1000))
    trunk_clearance: float = _detector(
        0.5, "Free space that a trunk needs around it.", "m", (0.01, 10)
    )
    scan_time_offset: float = _detector(
        0.0, "Added to the stamps of scans and detections.", "s", (-60, 60)
    )
    sweep_direction: int = _detector(
        1, "1: beams are listed in order of time. -1: in reverse. 0: already deskewed.", "", (-1, 1)
    )

    use_scan_matching: bool = _scans(
        True, "Match whole scans, close loops on walls, and make an occupancy grid."
    )
    resolution: float = _scans(0.05, "The side of a cell of the occupancy grid.", "m", (0.01, 10))

    range_sigma: float = _matching(0.2, "Noise of a sighting's range.", "m", (1e-4, 10))
    range_sigma_growth: float = _matching(
        0.003, "Further range noise for each metre of range.", "m/m", (0, 1)
    )
    lateral_sigma: float = _matching(
        0.05, "Noise across the line of sight, at any range.", "m", (0, 10)
    )
    bearing_sigma: float = _matching(0.02, "Noise of a sighting's bearing.", "rad", (1e-5, 1))
    trunk_range_offset: float = _matching(
        0.0, "Added to the range of each trunk that is found in a scan.", "m", (-1, 1)
    )
    correlated_steps: float = _matching(
        1.0, "Successive steps whose errors are so alike that they count as one.", "", (1, 100)
    )
    gate_probability: float = _matching(
        0.999, "The share of true sightings that the gate lets through.", "", (0.5, 0.999999)
    )
    confirm_sightings: int = _matching(
        4,
        "Sightings before a landmark without an id enters the map. Thin, far trunks need more.",
        "",
        (1, 100),
    )
    robust_loss: str = _matching(
        "huber", "The loss on sightings.", choices=("none", "huber", "cauchy")
    )

    landmark_covariance: str = _matching(
        "exact",
        "conservative spares the global solves their covariances, and publishes wider ones.",
        choices=("exact", "conservative"),
    )

    use_gps: bool = _gps(True, "Fuse GPS fixes.")
    datum: tuple[float, ...] = _gps(
        (),
        "The map's origin: latitude, longitude; an altitude is ignored. Empty: the first good fix.",
        "degrees",
        lengths=(0, 2, 3),
    )
    gps_mount: tuple[float, ...] = _gps(
        (0.0, 0.0), "x, y of the antenna on the base, used where TF has none.", "m", lengths=(2,)
    )
    gps_time_offset: float = _gps(0.0, "Added to the stamps of fixes.", "s", (-60, 60))
    gps_sigma: float = _gps(2.0, "Noise of a fix that states none.", "m", (1e-3, 1e3))
    gps_minimum_sigma: float = _gps(
        0.1, "The least noise that a fix is believed to have.", "m", (1e-3, 1e3)
    )
    gps_correlation_time: float = _gps(
        10.0, "The fixes within this time count as one.", "s", (0, 3600)
    )

    engine: str = _engine("qr", "The incremental solver.", choices=("qr", "wildfire"))
    relinearize_threshold: float = _engine(
        1.0, "Graph files: the error, in chi² units, that is worth a relinearization.", "", (0, 1e9)
    )
    refactor_interval: int = _engine(
        0, "Solve the whole graph at least every N steps. 0: only when it pays.", "", (0, 1e9)
    )

    wildfire_threshold: float = _wildfire(
        0.001, "A variable that moves less than this sends no messages.", "m", (0, 100)
    )
    wildfire_budget: int = _wildfire(
        2000, "Messages in one step; the rest of a fire waits for the next.", "", (1, 1e9)
    )
    wildfire_damping: float = _wildfire(
        0.0, "The share of a message that is kept when it is renewed.", "", (0, 0.95)
    )
    wildfire_correction: bool = _wildfire(
        True, "Solve the whole graph directly from time to time, and reseat the messages."
    )
    wildfire_memory: int = _wildfire(
        100_000,
        "Graph files: the newest factors that keep their messages. 0 keeps all.",
        "",
        (0, 1e9),
    )
    wildfire_relinearize: str = _wildfire(
        "interval",
        "Graph files: relinearize at intervals, or when a share of the variables has moved.",
        choices=("interval", "share"),
    )
    wildfire_interval: int = _wildfire(
        10, "Graph files: steps between relinearizations.", "", (1, 1e9)
    )
    wildfire_moved_share: float = _wildfire(
        0.05, "Graph files: the share of moved variables that starts a relinearization.", "", (0, 1)
    )
    covariance: str = _wildfire(
        "exact",
        "Wildfire's published covariances. tree is too wide, lip closer, lbp far too narrow.",
        choices=("exact", "tree", "lip", "lbp"),
    )

    mode: str = _maps(
        "mapping", "localization keeps a saved map fixed.", choices=("mapping", "localization")
    )
    map_file_name: str = _maps(
        "",
        "The node loads this map if it exists, and saves to it while mapping. Offline: as --map.",
    )
    map_start_pose: tuple[float, ...] = _maps(
        (),
        "Roughly where the robot starts in a saved map. Empty: unknown.",
        "m, m, rad",
        lengths=(0, 3),
    )
    most_passes: int = _maps(
        8, "Ground driven this often adds no more poses to the graph. 0: no limit.", "", (0, 1e6)
    )

    fleet: bool = _fleet(False, "Find other robots' nodes, and share one frame and map with them.")
    robot_name: str = _fleet(
        "", "This robot's name in a fleet. Empty: the node's namespace, or else the host's name."
    )

    autostart: bool = _node(True, "Configure and activate the node without a lifecycle manager.")
    publish_tf: bool = _node(True, "Publish map → odom.")
    publish_odom_tf: bool = _node(
        False, "For a robot with no odometry: follow the laser alone, and publish odom → base."
    )
    occupancy_topic: str = _node("occupancy", "The OccupancyGrid topic. Empty: none.")
    transform_publish_period: float = _node(
        0.05, "Time between map → odom transforms. 0: none.", "s", (0, 10)
    )
    transform_tolerance: float = _node(
        0.1, "How far ahead map → odom is stamped, so that lookups succeed.", "s", (0, 10)
    )
    map_update_interval: float = _node(
        1.0, "The least time between path, landmark and marker updates.", "s", (0.01, 3600)
    )
    scan_queue_size: int = _node(
        200, "Scans that may wait for the solver; the oldest is dropped.", "", (1, 100_000)
    )
    output_directory: str = _node("", "Where the node writes its result files. Empty: nowhere.")

    def __post_init__(self) -> None:
        for name, setting in SETTINGS.items():
            value = getattr(self, name)
            try:
                object.__setattr__(self, name, setting.parse(value))
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"setting {name} is {value!r}; use {setting.allowed}") from None
        if not self.map_frame.strip("/ "):
            raise InputError("setting map_frame is empty; name a frame, such as map")
        if self.datum and not (abs(self.datum[0]) <= 90 and abs(self.datum[1]) <= 180):
            raise InputError(
                f"setting datum is {list(self.datum)}; give latitude, then longitude, in degrees"
            )
        if self.publish_odom_tf and not self.use_scan_matching:
            raise InputError("setting publish_odom_tf needs use_scan_matching; turn that on")
        if not self.robot_name.isprintable() or len(self.robot_name.encode()) > 64:
            raise InputError("setting robot_name is too long or not plain text; use up to 64 bytes")
        if self.minimum_diameter >= self.maximum_diameter:
            raise InputError("setting minimum_diameter must be below maximum_diameter")

    def updated(self, changes: Mapping[str, object]) -> Config:
        """A copy with these changes. Values may be text, as typed on a command line."""
        for name in changes:
            if name not in SETTINGS:
                close = difflib.get_close_matches(str(name).lower(), SETTINGS, n=1)
                fix = f"did you mean {close[0]}?" if close else "`loopy-sam settings` lists them"
                raise InputError(f"unknown setting {name!r}; {fix}")
        values: dict[str, Any] = dict(changes)
        return replace(self, **values)


SETTINGS: dict[str, Setting] = {entry.name: entry.metadata["setting"] for entry in fields(Config)}
