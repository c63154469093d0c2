"""The Python interface to the batch solvers."""

from __future__ import annotations

import operator
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from loopy_sam_ros.api.arguments import LARGEST, checked_numbers
from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch.marginals import Marginals
from loopy_sam_ros.batch.parts import Parts, poses_of
from loopy_sam_ros.batch.solver import METHODS, Solver, fill_in
from loopy_sam_ros.engines.exact.graph_replay import solve_by_replay
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry import se2, se3
from loopy_sam_ros.graph import noise
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import ENDS, Factor, Variable
from loopy_sam_ros.io.graphs.graph_file import GraphFile
from loopy_sam_ros.io.graphs.reader import read_graph
from loopy_sam_ros.io.graphs.writers import write_g2o, write_toro
from loopy_sam_ros.io.staging import staged

_ORIGINS = {Variable.POINT: (0.0, 0.0), Variable.POSE: se2.IDENTITY, Variable.POSE_3D: se3.IDENTITY}
_KINDS = {len(origin): kind for kind, origin in _ORIGINS.items()}
_NAMES = {Variable.POINT: "a landmark", Variable.POSE: "a 2D pose", Variable.POSE_3D: "a 3D pose"}


@dataclass(frozen=True)
class Result:
    """What `Graph.solve` did. `outliers` holds the ids at the ends of each removed measurement."""

    initial_chi2: float
    chi2: float
    iterations: int
    converged: bool
    outliers: tuple[tuple[int, int], ...]


def _whitener(size: int, **forms: ArrayLike | None) -> list[float]:
    given = [(name, value) for name, value in forms.items() if value is not None]
    if len(given) != 1:
        raise InputError("give exactly one of sigmas, covariance and information")
    name, value = given[0]
    numbers = checked_numbers(value, name, (size,) if name == "sigmas" else (size, size))
    try:
        if np.allclose(numbers, numbers.T):
            whitener = getattr(noise, f"from_{name}")(numbers)
            if (abs(whitener) < LARGEST).all():
                return list(whitener.ravel())
    except np.linalg.LinAlgError:
        pass
    raise InputError(
        f"the {name} must be positive" + " definite and symmetric" * (numbers.ndim > 1)
    )


class Graph:
    """Poses and landmarks under integer ids, and the measurements between them.

    A value is (x, y, yaw), (x, y, z, qx, qy, qz, qw), or (x, y) for a landmark. Bad arguments
    raise InputError and change nothing; an unknown id raises KeyError.
    """

    def __init__(self) -> None:
        self._graph = FactorGraph()
        self._variables: dict[int, int] = {}  # by id, in the graph's order
        self._fixed: list[int] = []
        self._missing: set[int] = set()
        self._marginals: Marginals | None = None
        self._pose_kind: Variable | None = None
        self.notes: tuple[str, ...] = ()

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, convention: str = "auto") -> Graph:
        """Read a g2o, TORO, iSAM or GTSAM text file. `notes` says what was assumed."""
        source, self = read_graph(Path(path), convention), cls()
        self._graph, self._fixed, self.notes = source.graph, source.fixed, tuple(source.notes)
        ids, points = source.ids.copy(), source.graph.variables(Variable.POINT)
        if len(np.unique(ids)) < len(ids):
            ids[points] += (shift := int(ids.max()) + 1 - int(ids[points].min()))
            self.notes += (f"landmarks share ids with poses; theirs are raised by {shift}",)
        self._variables = {key: variable for variable, key in enumerate(ids.tolist())}
        self._missing = set(source.missing.tolist())
        self._pose_kind = self._kind_of(int(poses_of(source.graph)[0]))
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write TORO's format if the name ends in .graph or .toro, and g2o's otherwise."""
        target, source = Path(path), GraphFile(self._complete(), self._ids(), self._fixed)
        write = write_toro if target.suffix.lower() in (".graph", ".toro") else write_g2o
        with staged(target.parent) as scratch:
            write(scratch / target.name, source)

    @property
    def poses(self) -> list[int]:
        return list(self._ids()[poses_of(self._graph)].tolist())

    @property
    def landmarks(self) -> list[int]:
        return list(self._ids()[self._graph.variables(Variable.POINT)].tolist())

    def __contains__(self, key: int) -> bool:
        return key in self._variables

    def __getitem__(self, key: int) -> Floats:
        return np.array(self._complete().value(self._variables[key]))

    def __setitem__(self, key: int, value: ArrayLike) -> None:
        numbers = checked_numbers(value, "value", *((size,) for size in _KINDS))
        (variable,) = self._declare([key], [_KINDS[len(numbers)]])
        self._graph.set_values([variable], [numbers])
        self._missing.discard(variable)

    def fix(self, key: int) -> None:
        """Keep a pose or a landmark at its present value."""
        variable = self._variables[key]
        self._complete()
        self._fixed, self._marginals = sorted({*self._fixed, variable}), None

    def add_edge(
        self,
        first: int,
        second: int,
        motion: ArrayLike,
        *,
        sigmas: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        information: ArrayLike | None = None,
    ) -> None:
        """Pose `second` as seen from pose `first`. In 3D, noise is over x, y, z, qx, qy, qz."""
        numbers = checked_numbers(motion, "motion", (3,), (7,))
        kind, size = (Factor.BETWEEN, 3) if len(numbers) == 3 else (Factor.BETWEEN_3D, 6)
        whitener = _whitener(size, sigmas=sigmas, covariance=covariance, information=information)
        self._add(kind, [first, second], numbers, whitener)

    def add_sighting(
        self,
        pose: int,
        landmark: int,
        point: ArrayLike,
        *,
        sigmas: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        information: ArrayLike | None = None,
    ) -> None:
        """A landmark's x and y in the frame of a 2D pose."""
        whitener = _whitener(2, sigmas=sigmas, covariance=covariance, information=information)
        self._add(Factor.XY, [pose, landmark], checked_numbers(point, "point", (2,)), whitener)

    def chi2(self) -> float:
        """The sum of squared whitened residuals, as g2o defines them."""
        return self._complete().chi2()

    def solve(self, method: str = "auto", *, robust: bool = False) -> Result:
        """Move the values to the solution. `robust` removes the measurements that do not fit."""
        if method not in METHODS:
            raise InputError(f"unknown method {method!r}; use {' or '.join(METHODS)}")
        graph, before, self._marginals = self._complete(), self.chi2(), None
        if not len(graph.ends()):
            return Result(0.0, 0.0, 0, True, ())
        trace = Solver(graph, self._fixed, None, solve_by_replay).solve(method, robust=robust)
        outliers = tuple(map(tuple, self._ids()[trace.outlier_ends].tolist()))
        return Result(before, graph.chi2(), len(trace.seconds), trace.converged, outliers)

    def marginal(self, *keys: int) -> Floats:
        """The joint covariance of these poses and landmarks, at the present values."""
        variables = [self._variables[key] for key in keys]
        if self._marginals is None:
            self._marginals = Marginals(self._complete(), Parts(self._graph, self._fixed).held)
        return self._marginals.joint(variables)

    def _ids(self) -> Ints:
        return np.array(list(self._variables), dtype=np.int64)

    def _kind_of(self, variable: int) -> Variable:
        return _KINDS[len(self._graph.value(variable))]

    def _complete(self) -> FactorGraph:
        if self._missing:
            fill_in(self._graph, self._fixed, np.array(sorted(self._missing)))
            self._missing.clear()
        return self._graph

    def _add(self, kind: Factor, keys: list[int], numbers: Floats, whitener: list[float]) -> None:
        if keys[0] == keys[1]:
            raise InputError(f"a measurement cannot join {keys[0]} to itself")
        first, second = self._declare(keys, [end for end in ENDS[kind] if end is not None])
        self._graph.add_factor(kind, first, second, numbers.tolist(), whitener)

    def _declare(self, keys: list[int], kinds: Sequence[Variable]) -> list[int]:
        """The variables of these ids, which are made where they are new."""
        for key, kind in zip(keys, kinds, strict=True):
            if not (isinstance(key, int | np.integer) and -(2**63) <= key < 2**63):
                raise InputError(f"the id {key!r} is not a 64-bit whole number")
            if key in self and (known := self._kind_of(self._variables[key])) != kind:
                raise InputError(f"id {key} is {_NAMES[known]}, not {_NAMES[kind]}; use another")
        pose_kind = Variable.POSE_3D if Variable.POSE_3D in kinds else Variable.POSE
        if self._pose_kind not in (None, pose_kind):
            raise InputError("a graph is either 2D or 3D, and only a 2D one has landmarks")
        self._pose_kind, self._marginals = pose_kind, None
        for key, kind in zip(keys, kinds, strict=True):
            if key not in self:
                variable = self._graph.add_variable(kind, _ORIGINS[kind])
                self._variables[operator.index(key)] = variable
                self._missing.add(variable)
        return [self._variables[key] for key in keys]
