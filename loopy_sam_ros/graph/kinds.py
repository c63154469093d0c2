"""The kinds of variable, factor and loss. The numbers match those in models.pxd."""

from enum import IntEnum


class Variable(IntEnum):
    POSE = 0  # x, y, yaw
    POINT = 1  # x, y
    POSE_3D = 2  # x, y, z, qx, qy, qz, qw
    POINT_3D = 3  # x, y, z


class Factor(IntEnum):
    """Each comment gives the measurement."""

    POSE_PRIOR = 0  # x, y, yaw of a pose
    POINT_PRIOR = 1  # x, y of a point
    BETWEEN = 2  # x, y, yaw of the second pose, seen from the first
    XY = 3  # x, y of a point, seen from a pose
    RANGE_BEARING = 4  # range and bearing of a point, seen from a pose
    POSITION = 5  # x, y of a point on the robot, such as an antenna; then its x, y on the robot
    BETWEEN_3D = 6  # as BETWEEN; the error is a translation and a quaternion's vector part
    POSE_PRIOR_3D = 7  # a pose in space, with the same error
    XYZ = 8  # x, y, z of a point, seen from a pose
    POSITION_3D = 9  # as POSITION, with a z in both
    UP = 10  # the direction of the map's z axis, seen from a pose


class Loss(IntEnum):
    NONE = 0
    HUBER = 1
    CAUCHY = 2
    GEMAN_MCCLURE = 3


# The variables that each kind of factor joins.
ENDS: dict[Factor, tuple[Variable, Variable | None]] = {
    Factor.POSE_PRIOR: (Variable.POSE, None),
    Factor.POINT_PRIOR: (Variable.POINT, None),
    Factor.BETWEEN: (Variable.POSE, Variable.POSE),
    Factor.XY: (Variable.POSE, Variable.POINT),
    Factor.RANGE_BEARING: (Variable.POSE, Variable.POINT),
    Factor.POSITION: (Variable.POSE, None),
    Factor.BETWEEN_3D: (Variable.POSE_3D, Variable.POSE_3D),
    Factor.POSE_PRIOR_3D: (Variable.POSE_3D, None),
    Factor.XYZ: (Variable.POSE_3D, Variable.POINT_3D),
    Factor.POSITION_3D: (Variable.POSE_3D, None),
    Factor.UP: (Variable.POSE_3D, None),
}
