import numpy as np
import pytest

from loopy_sam_ros.batch.system import Mover
from loopy_sam_ros.geometry import se3
from loopy_sam_ros.graph import noise
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import ENDS, Factor, Loss, Variable
from support.graphs import random_whitener

SIZES = {Variable.POSE: 3, Variable.POINT: 2, Variable.POSE_3D: 7, Variable.POINT_3D: 3}
ROWS = {Factor.POSE_PRIOR: 3, Factor.BETWEEN: 3, Factor.BETWEEN_3D: 6}
ROWS |= {Factor.POSE_PRIOR_3D: 6, Factor.XYZ: 3, Factor.POSITION_3D: 3}
MEASURED = {**ROWS, Factor.POSITION: 4, Factor.BETWEEN_3D: 7}
MEASURED |= {Factor.POSE_PRIOR_3D: 7, Factor.POSITION_3D: 6, Factor.UP: 3}
IDENTITY = [1, 0, 0, 1]


def one_factor(kind, rng):
    graph = FactorGraph()
    ends = [
        -1 if end is None else graph.add_variable(end, rng.uniform(-3, 3, SIZES[end]))
        for end in ENDS[kind]
    ]
    size, measurement = ROWS.get(kind, 2), rng.uniform(0.1, 2, MEASURED.get(kind, 2))
    graph.add_factor(kind, *ends, measurement, random_whitener(rng, size))
    return graph, ends


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", ENDS)
def test_jacobians_equal_finite_differences(kind, seed):
    graph, _ = one_factor(kind, np.random.default_rng(seed))
    jacobian, mover = np.hstack(graph.linearized(0)[1:]), Mover(graph)
    for column, direction in enumerate(np.eye(jacobian.shape[1])):
        residuals = []
        for step in (1e-6, -1e-6):
            mover.move(direction, step)
            residuals.append(graph.linearized(0)[0])
        numeric = (residuals[0] - residuals[1]) / 2e-6
        np.testing.assert_allclose(jacobian[:, column], numeric, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_residual_in_space_equals_gtsam(seed):
    gtsam = pytest.importorskip("gtsam")
    graph, _ = one_factor(Factor.BETWEEN_3D, np.random.default_rng(seed))
    table = graph.factors(Factor.BETWEEN_3D)
    rows = np.vstack([graph.values([0, 1]), table.measurements])
    a, b, z = (gtsam.Pose3(gtsam.Rot3.Quaternion(row[6], *row[3:6]), row[:3]) for row in rows)
    error = z.between(a.between(b))
    q_xyzw = error.rotation().toQuaternion().coeffs()
    expected = np.append(error.translation(), q_xyzw[:3] * np.sign(q_xyzw[3]))
    np.testing.assert_allclose(graph.linearized(0)[0], table.whiteners[0] @ expected, atol=1e-9)
    seen = se3.between_all(rows[0], rows[1])
    np.testing.assert_allclose(seen[:3], a.between(b).translation(), atol=1e-12)
    np.testing.assert_allclose(se3.compose_all(rows[0], seen), rows[1], atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_residuals_equal_gtsam(seed):
    gtsam = pytest.importorskip("gtsam")
    rng = np.random.default_rng(seed)
    for kind in (Factor.BETWEEN, Factor.XY, Factor.RANGE_BEARING):
        graph, _ = one_factor(kind, rng)
        table, pose, other = graph.factors(kind), gtsam.Pose2(*graph.value(0)), graph.value(1)
        measured = table.measurements[0]
        if kind == Factor.BETWEEN:
            error = gtsam.Pose2(*measured).between(pose.between(gtsam.Pose2(*other)))
            expected = [error.x(), error.y(), error.theta()]
        elif kind == Factor.XY:
            expected = pose.transformTo(np.array(other)) - measured
        else:
            bearing = gtsam.Rot2(measured[1]).between(pose.bearing(np.array(other))).theta()
            expected = [pose.range(np.array(other)) - measured[0], bearing]
        np.testing.assert_allclose(graph.linearized(0)[0], table.whiteners[0] @ expected, atol=1e-9)


@pytest.mark.parametrize(
    ("loss", "cost"), [(Loss.NONE, 25), (Loss.HUBER, 16), (Loss.CAUCHY, 4 * np.log(7.25))]
)
def test_losses(loss, cost):
    graph = FactorGraph()
    point = graph.add_variable(Variable.POINT, (3, 4))
    graph.add_factor(Factor.POINT_PRIOR, point, -1, (0, 0), IDENTITY, loss, 2.0)
    assert graph.chi2() == pytest.approx(25)
    assert graph.chi2(robust=True) == pytest.approx(cost)


def test_the_three_ways_to_give_noise_agree():
    covariance = np.array([[4.0, 1.0], [1.0, 2.0]])
    information = np.linalg.inv(covariance)
    for whitener in (noise.from_covariance(covariance), noise.from_information(information)):
        np.testing.assert_allclose(whitener.T @ whitener, information)
    np.testing.assert_allclose(noise.from_sigmas([2, 4]), np.diag([0.5, 0.25]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Factor.XY, 0, 7, (1, 1), IDENTITY), "no variable 7"),
        ((Factor.XY, 1, 0, (1, 1), IDENTITY), "cannot join"),
        ((Factor.XY, 0, 1, (1, np.nan), IDENTITY), "finite"),
        ((Factor.XY, 0, 1, (1, 1, 1), IDENTITY), "needs 2 numbers"),
        ((Factor.BETWEEN, 0, 0, (1, 1, 1), np.eye(3).ravel()), "itself"),
        ((99, 0, 1, (1, 1), IDENTITY), "unknown kind"),
    ],
)
def test_a_malformed_factor_is_refused(arguments, message):
    graph = FactorGraph()
    graph.add_variable(Variable.POSE, (0, 0, 0))
    graph.add_variable(Variable.POINT, (1, 1))
    with pytest.raises((ValueError, IndexError), match=message):
        graph.add_factor(*arguments)
    assert graph.factor_count == 0
