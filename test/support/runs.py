"""Running Slam on readings in memory, and scoring the result against the truth."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.optimize import linear_sum_assignment

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.slam import Slam


@dataclass
class Run:
    slam: Slam
    steps: list

    @property
    def stamps(self):
        return np.array([step.stamp for step in self.steps])

    @property
    def poses(self):
        offsets = np.array([step.keyframe_from_base for step in self.steps])
        return self.slam.smooth(np.array([step.keyframe for step in self.steps]), offsets)

    def points_at(self, stamps, lever=(0.0, 0.0)):
        points = se2.compose_all(self.poses, np.array([*lever, 0.0]))
        return np.column_stack([np.interp(stamps, self.stamps, points[:, i]) for i in (0, 1)])

    def score(self, stamps, truth, trunks=None, lever=(0.0, 0.0), radius=0.3):
        """Errors after the rigid fit of the path onto the truth."""
        inside = (stamps >= self.steps[0].stamp) & (stamps <= self.steps[-1].stamp)
        points, truth = self.points_at(stamps[inside], lever), truth[inside, :2]
        fit = se2.fit_rigid(points, truth)
        errors = np.linalg.norm(se2.transform_points(fit, points) - truth, axis=1)
        score = SimpleNamespace(rmse=np.sqrt(np.mean(errors**2)))
        if trunks is not None:
            found = se2.transform_points(fit, self.slam.landmarks().positions)
            distances = np.minimum(np.linalg.norm(found[:, None] - trunks, axis=2), radius)
            hits = (distances[linear_sum_assignment(distances)] < radius).sum()
            score.precision, score.recall = hits / len(found), hits / len(trunks)
        return score


def run(readings, config=None):
    slam = Slam(config)
    steps = [step for reading in readings for step in slam.add(reading)]
    return Run(slam, steps + slam.finish())
