import runpy

import numpy as np
import pytest

from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graphs.reader import read_graph
from loopy_sam_ros.io.graphs.writers import write_g2o

MATRIX = np.array([[10.0, -1, -2], [-1, 20, -3], [-2, -3, 30]])
ROOT = np.triu(MATRIX)
BY_ROWS, AS_TORO = "10 -1 -2 20 -3 30", "10 -1 20 30 -2 -3"
VERTEX = "VERTEX2 0 0 0 0\n"


def read(tmp_path, content, convention="auto"):
    (tmp_path / "in").write_text(content)
    return read_graph(tmp_path / "in", convention)


@pytest.mark.parametrize(
    ("start", "noise", "convention", "expected", "said"),
    [
        ("EDGE2", AS_TORO, "auto", MATRIX, "information, in the order"),
        (VERTEX + "EDGE", AS_TORO, "auto", MATRIX, "information, in the order"),
        ("EDGE_SE2", AS_TORO, "auto", MATRIX, "information, in the order"),
        (VERTEX + "EDGE2", BY_ROWS, "auto", MATRIX, "information, upper"),
        ("EDGE2", BY_ROWS, "auto", ROOT.T @ ROOT, "square-root"),
        ("EDGE2", ".1 0 .2 .01 0 0", "auto", np.diag([10, 5, 100]), "covariances"),
        ("EDGE2", "", "auto", np.eye(3), "unit weights"),
        ("ODOMETRY", BY_ROWS, "auto", ROOT.T @ ROOT, "square-root"),
        ("EDGE2", BY_ROWS, "g2o", MATRIX, ""),
        ("ODOMETRY", AS_TORO, "toro", MATRIX, ""),
        ("EDGE_SE2", BY_ROWS, "isam", ROOT.T @ ROOT, ""),
        ("EDGE2", AS_TORO, "gtsam", np.linalg.inv(MATRIX), ""),
        ("# convention: gtsam\nODOMETRY", BY_ROWS, "auto", np.linalg.inv(MATRIX), ""),
        ("# convention: gtsam\nODOMETRY", BY_ROWS, "g2o", MATRIX, ""),
    ],
)
def test_the_noise_of_a_pose_edge(tmp_path, start, noise, convention, expected, said):
    source = read(tmp_path, f"{start} 0 1 1 0 0 {noise}\n", convention)
    np.testing.assert_allclose(source.graph.factors(Factor.BETWEEN).information[0], expected)
    assert len(source.notes) == bool(said)
    assert said in "".join(source.notes)


def test_isam_landmarks_have_square_roots_and_their_own_ids(tmp_path):
    source = read(tmp_path, "LANDMARK 1 1 2 2 3 1 2\nEDGE2 0 1 1 0 0 50 0 0 50 0 100\nFIX 1\n")
    assert (source.ids.tolist(), source.fixed) == ([0, 1, 1], [1])
    np.testing.assert_allclose(source.graph.factors(Factor.XY).information, [[[9, 3], [3, 5]]])
    assert "numbered separately" in source.notes[-1]


@pytest.mark.parametrize(
    ("start", "convention", "weight"),
    [("VERTEX3 0 0 0 0 0 0 0\n", "auto", 5), ("", "auto", 25), ("", "gtsam", 2)],
)
def test_edge3_weighs_angles_in_radians(tmp_path, start, convention, weight):
    noise = " ".join(map(str, np.diag([1, 2, 3, 4, 5, 6])[np.triu_indices(6)]))
    graph = read(tmp_path, f"{start}EDGE3 0 1 0 0 0 0 0.01 0 {noise}\n", convention).graph
    assert graph.chi2() == pytest.approx(weight * 0.01**2, rel=1e-4)


def test_br_rows_cost_what_they_do_in_gtsam(tmp_path):
    gtsam = pytest.importorskip("gtsam")
    source = read(tmp_path, "VERTEX2 0 1 1 1\nVERTEX_XY 7 3 4\nBR 0 7 0.3 2 0.1 0.5\n")
    factors, values = gtsam.readG2o(str(tmp_path / "in"), False)
    assert source.graph.chi2() == pytest.approx(2 * factors.error(values))


def test_every_real_graph_has_the_cost_that_an_independent_scorer_finds(data, tmp_path):
    cost = runpy.run_path(str(data.parent / "tools/score.py"))["cost"]
    beyond_the_scorer = {"cityTrees10000.txt": 14442, "sphere_smallnoise.graph": 8647}
    for path in sorted((data / "graphs").iterdir()):
        source = read_graph(path)
        if path.name in beyond_the_scorer:
            assert source.graph.factor_count == beyond_the_scorer[path.name]
            continue
        write_g2o(tmp_path / "out", source)
        expected = {"chi2": source.graph.chi2(), "edges": source.graph.factor_count}
        assert cost(path, tmp_path / "out") == pytest.approx(expected, rel=1e-9), path.name


def test_real_toro_angles_are_those_that_gtsam_reads(data):
    gtsam = pytest.importorskip("gtsam")
    path = data / "graphs/sphere_smallnoise.graph"
    graph, values = read_graph(path).graph, gtsam.load3D(str(path))[1]
    for pose in graph.variables(Variable.POSE_3D)[::100].tolist():
        *position, x, y, z, w = graph.value(pose)
        ours = gtsam.Pose3(gtsam.Rot3.Quaternion(w, x, y, z), position)
        assert ours.equals(values.atPose3(pose), 1e-9)
