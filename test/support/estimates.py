"""A step and landmarks to draw."""

import numpy as np

from loopy_sam_ros.estimates import Landmarks, Step

COVARIANCE = np.array([[4.0, 1.0, 0.1], [1.0, 2.0, 0.2], [0.1, 0.2, 0.3]])
ORIGIN = (0.0, 0.0, 0.0)
STEP = Step(
    stamp=1e5,
    pose=(1.0, 2.0, 0.5),
    covariance=COVARIANCE,
    map_from_odom=ORIGIN,
    odom_from_base=ORIGIN,
    sensor=(1.5, 2.0),
    sightings=np.array([[5.0, 6.0]]),
    keyframe=0,
    keyframe_from_base=ORIGIN,
    is_look=True,
)


def forest(count):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(count, 2, 2))
    ids = np.arange(count) + 2**24 + 1  # a float32 would round these
    covariances = roots @ roots.transpose(0, 2, 1) + 0.01 * np.eye(2)
    positions = rng.uniform(-500, 500, (count, 2))
    return Landmarks(ids, ids, positions, covariances, ids % 7, rng.uniform(0.1, 1, count))
