"""Random graphs, and the dense algebra that the sparse code is checked against."""

import numpy as np

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import ENDS, Factor, Variable


def random_whitener(rng, size, scale=10.0):
    return (scale * (np.eye(size) + 0.2 * rng.normal(size=(size, size)))).ravel().tolist()


def grow(graph, seed, poses=40, *, noise=0.02, landmarks=8, closures=0.2, revisit=True):
    """Drive a circle, adding to `graph`. Yields each new pose once its factors are in."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-8, 8, (landmarks, 2)) + np.array([0, 5])
    truth, variables, seen = [(0.0, 0.0, 0.3)], [], {}

    def noisy(values):
        return (np.array(values) + rng.normal(0, noise, len(values))).tolist()

    for step in range(poses):
        if step:
            truth.append(se2.compose(truth[-1], (1.0, 0.0, 0.2)))
        pose = graph.add_variable(Variable.POSE, noisy(truth[-1]))
        if not step:
            graph.add_factor(Factor.POSE_PRIOR, pose, -1, truth[0], random_whitener(rng, 3))
        others = [step - 1] if step else []
        if step > 2 and rng.random() < closures:
            others.append(int(rng.integers(step - 1)))
        variables.append(pose)
        for other in others:
            a, b = (other, step) if rng.random() < 0.8 else (step, other)
            motion = noisy(se2.between(truth[a], truth[b]))
            whitener = random_whitener(rng, 3)
            graph.add_factor(Factor.BETWEEN, variables[a], variables[b], motion, whitener)
        for index in np.flatnonzero(rng.random(landmarks) < 0.25):
            if index in seen and not revisit:
                continue
            if index not in seen:
                seen[index] = graph.add_variable(Variable.POINT, noisy(points[index]))
            x, y, _ = se2.between(truth[-1], (*points[index], 0.0))
            kind, measurement = Factor.XY, (x, y)
            if rng.random() < 0.5 and np.hypot(x, y) > 2:
                kind, measurement = Factor.RANGE_BEARING, (np.hypot(x, y), np.arctan2(y, x))
            graph.add_factor(kind, pose, seen[index], noisy(measurement), random_whitener(rng, 2))
        yield pose


def grown(seed, *args, **options):
    graph = FactorGraph()
    list(grow(graph, seed, *args, **options))
    return graph


def columns_of(graph):
    """Each variable's scalar columns."""
    ends = np.cumsum([min(len(graph.value(v)), 6) for v in range(graph.variable_count)])
    return np.split(np.arange(ends[-1]), ends[:-1])


def dense_system(graph):
    """The whitened Jacobian and residual at the graph's values."""
    columns = columns_of(graph)
    jacobians, residuals = [], []
    for kind in ENDS:
        table = graph.factors(kind)
        for index, first, second in zip(table.indices, table.first, table.second, strict=True):
            residual, by_first, by_second = graph.linearized(index)
            block = np.zeros((len(residual), columns[-1][-1] + 1))
            block[:, columns[first]] = by_first
            if second >= 0:
                block[:, columns[second]] = by_second
            jacobians.append(block)
            residuals.append(residual)
    return np.vstack(jacobians), np.concatenate(residuals)


def dense_covariance(graph):
    jacobian, _ = dense_system(graph)
    return np.linalg.inv(jacobian.T @ jacobian)


def dense_solve(graph, iterations=12):
    """Gauss-Newton with numpy's least squares, in place."""
    for _ in range(iterations):
        jacobian, residual = dense_system(graph)
        step = np.linalg.lstsq(jacobian, -residual, rcond=None)[0]
        for variable, columns in enumerate(columns_of(graph)):
            graph.set_values([variable], [graph.value(variable) + step[columns]])
    return graph


def difference(a, b):
    """The largest gap between two graphs' values, with headings wrapped."""
    gaps = [np.subtract(a.value(v), b.value(v)) for v in range(a.variable_count)]
    return max(abs(np.append(gap[:2], se2.wrap_all(gap[2:]))).max() for gap in gaps)
