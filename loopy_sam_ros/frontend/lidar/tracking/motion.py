"""Predicts the motion over a sweep from the pace so far, the wheels and the gyro.

Each counts by how well it has lately foretold what the lidar then found.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import matrices

KNOTS = 9
SHARES = np.linspace(0.0, 1.0, KNOTS)
USUAL_PERIOD_S, AVERAGED = 0.1, 15
# Sigmas of a twist over the usual period: the least, and the first. Infinity says nothing.
LEAST_SIGMAS = {
    "pace": np.repeat([0.006, 0.003], 3),
    "wheels": np.array([0.005, 0.005, np.inf, np.inf, np.inf, 0.003]),
    "gyro": np.repeat([np.inf, 0.0005], 3),
}
FIRST_SIGMAS = np.repeat([0.03, 0.02], 3)
WHEEL_SLIP = 0.03


class Guess(NamedTuple):
    twist: Floats  # on the base's axes at the start
    variances: Floats
    sources: dict[str, Floats]  # what each has said
    wobble: Floats | None  # the gyro's turn at each knot, if it is to be trusted

    def knots(self, start: Floats, twist: Floats) -> Floats:
        """The base's poses through the sweep, if it makes this motion."""
        steps = np.tile(np.eye(4), (KNOTS, 1, 1))
        steps[:, :3, 3] = SHARES[:, None] * twist[:3]
        if self.wobble is None:
            steps[:, :3, :3] = matrices.turns(SHARES[:, None] * twist[3:])
        else:
            rest = matrices.rotation_vector(self.wobble[-1].T @ matrices.turns(twist[3:]))
            steps[:, :3, :3] = self.wobble @ matrices.turns(SHARES[:, None] * rest)
        return np.asarray(start @ steps)


class MotionModel:
    def __init__(self) -> None:
        self._velocity: Floats = np.zeros(6)
        self._variances: Floats = np.repeat([10.0, 0.5], 3) ** 2  # of the velocity
        self._errors = dict.fromkeys(LEAST_SIGMAS, FIRST_SIGMAS**2)

    def predict(self, seconds: float, wheels: Floats | None, turns: Floats | None) -> Guess:
        """`turns` are the gyro's from each knot to the next."""
        sources, wobble = {"pace": seconds * self._velocity}, None
        if wheels is not None:
            sources["wheels"] = wheels
        if turns is not None:
            chain = [np.eye(3)]
            for turn in matrices.turns(turns):
                chain.append(chain[-1] @ turn)
            sources["gyro"] = np.append(np.zeros(3), matrices.rotation_vector(chain[-1]))
            if self._errors["gyro"][3:].sum() < self._errors["pace"][3:].sum():
                wobble = np.array(chain)
        periods = max(seconds / USUAL_PERIOD_S, 1.0)
        noise = {name: periods * (self._errors[name] + LEAST_SIGMAS[name] ** 2) for name in sources}
        noise["pace"] = periods**2 * noise["pace"] + seconds**2 * self._variances
        if wheels is not None:
            noise["wheels"] += (WHEEL_SLIP * wheels) ** 2
        variances = 1 / np.sum([1 / each for each in noise.values()], axis=0)
        twist = variances * np.sum([sources[name] / noise[name] for name in sources], axis=0)
        return Guess(twist, variances, sources, wobble)

    def note(self, guess: Guess, seconds: float, twist: Floats, variances: Floats) -> None:
        periods = max(seconds / USUAL_PERIOD_S, 1.0)
        for name, said in guess.sources.items():
            squares = np.square((twist - said) / periods)
            self._errors[name] = self._errors[name] + (squares - self._errors[name]) / AVERAGED
        self.set_pace(seconds, twist, variances)

    def set_pace(self, seconds: float, twist: Floats, variances: Floats) -> None:
        self._velocity, self._variances = twist / seconds, variances / seconds**2
