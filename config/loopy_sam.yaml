# Every setting of the node, at its default. Copy this file, keep the lines that you change, and
# pass it as params_file:=FILE. ROS needs the numbers in a list to be all floats or all integers.
/**:
  ros__parameters:

    # --- Frames ---
    # The frame of the map.
    map_frame: map
    # The odometry's frame. Empty: the one its messages name.
    odom_frame: ''
    # The robot's frame. Empty: the odometry's child frame.
    base_frame: ''
    # x, y, yaw of the laser or detector on the base, used where TF has none. [m, m, rad]
    sensor_mount: [0.0, 0.0, 0.0]
    # Added to the sensor's x on the base. [m]
    mount_x_offset: 0.0
    # Added to the sensor's y on the base. [m]
    mount_y_offset: 0.0
    # Added to the sensor's yaw on the base. [rad]
    mount_yaw_offset: 0.0
    # Level the sightings and the distance driven by an IMU's tilt.
    use_imu: true
    # How long a scan waits for its mount in TF, in sensor time. [s]
    transform_timeout: 1.0

    # --- Odometry ---
    # Travel after which a scan's sightings are used. [m]
    minimum_travel_distance: 0.1
    # Turn after which a scan's sightings are used. [rad]
    minimum_travel_heading: 0.05
    # Position noise over one metre of travel. [m/√m]
    odom_position_sigma: 0.05
    # Heading noise over one metre of travel. [rad/√m]
    odom_heading_sigma: 0.01
    # Heading noise over one radian of turning. [rad/√rad]
    odom_turn_sigma: 0.03
    # Added to the stamps of Odometry. [s]
    odom_time_offset: 0.0
    # Position noise over one second, whatever the speed. [m/√s]
    odom_creep_sigma: 0.01
    # True distance over the odometry's distance.
    odom_distance_scale: 1.0
    # True turn over the odometry's turn.
    odom_turn_scale: 1.0
    # Left turn that the odometry misses in each metre forward. [rad/m]
    odom_heading_drift: 0.0
    # Angle from the odometry's direction of travel to the true one. [rad]
    odom_crab_angle: 0.0
    # Estimate biases, noise levels, clock offsets and the mount, starting from the settings.
    self_calibrate: true

    # --- Trunk detector ---
    # The thinnest trunk or pole. [m]
    minimum_diameter: 0.03
    # The thickest trunk. [m]
    maximum_diameter: 1.2
    # Trunks farther away are not used. [m]
    maximum_range: 45.0
    # Free space that a trunk needs around it. [m]
    trunk_clearance: 0.5
    # Added to the stamps of scans and detections. [s]
    scan_time_offset: 0.0
    # 1: beams are listed in order of time. -1: in reverse. 0: already deskewed.
    sweep_direction: 1

    # --- Scan matching ---
    # Match whole scans, close loops on walls, and make an occupancy grid.
    use_scan_matching: true
    # The side of a cell of the occupancy grid. [m]
    resolution: 0.05

    # --- Association ---
    # Noise of a sighting's range. [m]
    range_sigma: 0.2
    # Further range noise for each metre of range. [m/m]
    range_sigma_growth: 0.003
    # Noise across the line of sight, at any range. [m]
    lateral_sigma: 0.05
    # Noise of a sighting's bearing. [rad]
    bearing_sigma: 0.02
    # Added to the range of each trunk that is found in a scan. [m]
    trunk_range_offset: 0.0
    # Successive steps whose errors are so alike that they count as one.
    correlated_steps: 1.0
    # The share of true sightings that the gate lets through.
    gate_probability: 0.999
    # Sightings before a landmark without an id enters the map. Thin, far trunks need more.
    confirm_sightings: 4
    # The loss on sightings. (none or huber or cauchy)
    robust_loss: huber
    # conservative spares the global solves their covariances, and publishes wider ones. (exact or
    # conservative)
    landmark_covariance: exact

    # --- GPS ---
    # Fuse GPS fixes.
    use_gps: true
    # The map's origin: latitude, longitude; an altitude is ignored. Empty: the first good fix.
    # [degrees]
    datum: []
    # x, y of the antenna on the base, used where TF has none. [m]
    gps_mount: [0.0, 0.0]
    # Added to the stamps of fixes. [s]
    gps_time_offset: 0.0
    # Noise of a fix that states none. [m]
    gps_sigma: 2.0
    # The least noise that a fix is believed to have. [m]
    gps_minimum_sigma: 0.1
    # The fixes within this time count as one. [s]
    gps_correlation_time: 10.0

    # --- Engine ---
    # The incremental solver. (qr or wildfire)
    engine: qr
    # Graph files: the error, in chi² units, that is worth a relinearization.
    relinearize_threshold: 1.0
    # Solve the whole graph at least every N steps. 0: only when it pays.
    refactor_interval: 0

    # --- Wildfire engine ---
    # A variable that moves less than this sends no messages. [m]
    wildfire_threshold: 0.001
    # Messages in one step; the rest of a fire waits for the next.
    wildfire_budget: 2000
    # The share of a message that is kept when it is renewed.
    wildfire_damping: 0.0
    # Solve the whole graph directly from time to time, and reseat the messages.
    wildfire_correction: true
    # Graph files: the newest factors that keep their messages. 0 keeps all.
    wildfire_memory: 100000
    # Graph files: relinearize at intervals, or when a share of the variables has moved. (interval
    # or share)
    wildfire_relinearize: interval
    # Graph files: steps between relinearizations.
    wildfire_interval: 10
    # Graph files: the share of moved variables that starts a relinearization.
    wildfire_moved_share: 0.05
    # Wildfire's published covariances. tree is too wide, lip closer, lbp far too narrow. (exact or
    # tree or lip or lbp)
    covariance: exact

    # --- Saved maps ---
    # localization keeps a saved map fixed. (mapping or localization)
    mode: mapping
    # The node loads this map if it exists, and saves to it while mapping. Offline: as --map.
    map_file_name: ''
    # Roughly where the robot starts in a saved map. Empty: unknown. [m, m, rad]
    map_start_pose: []
    # Ground driven this often adds no more poses to the graph. 0: no limit.
    most_passes: 8

    # --- Fleet ---
    # Find other robots' nodes, and share one frame and map with them.
    fleet: false
    # This robot's name in a fleet. Empty: the node's namespace, or else the host's name.
    robot_name: ''

    # --- Node ---
    # Configure and activate the node without a lifecycle manager.
    autostart: true
    # Publish map → odom.
    publish_tf: true
    # For a robot with no odometry: follow the laser alone, and publish odom → base.
    publish_odom_tf: false
    # The OccupancyGrid topic. Empty: none.
    occupancy_topic: occupancy
    # Time between map → odom transforms. 0: none. [s]
    transform_publish_period: 0.05
    # How far ahead map → odom is stamped, so that lookups succeed. [s]
    transform_tolerance: 0.1
    # The least time between path, landmark and marker updates. [s]
    map_update_interval: 1.0
    # Scans that may wait for the solver; the oldest is dropped.
    scan_queue_size: 200
    # Where the node writes its result files. Empty: nowhere.
    output_directory: ''
