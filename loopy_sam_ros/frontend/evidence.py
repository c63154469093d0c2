"""What a drive has shown of one quantity."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats


class Estimate(NamedTuple):
    value: Any
    sigma: float

    def is_beyond(self, sigmas: float, least: float, reference: float = 0.0) -> bool:
        return bool(abs(self.value - reference) > max(sigmas * self.sigma, least))


@dataclass
class Profile:
    """Minus the log likelihood of each of some time offsets."""

    offsets: Floats
    costs: Floats

    @property
    def best(self) -> Estimate:
        likely = self.offsets[self.costs < self.costs.min() + 2]
        return Estimate(float(self.offsets[self.costs.argmin()]), float(np.ptp(likely) / 4))

    def excess(self, offset: float) -> float:
        return float(np.interp(offset, self.offsets, self.costs) - self.costs.min())
