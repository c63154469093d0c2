import gzip
import re

import numpy as np
import pytest

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graph_file import GraphFile, read_graph, write_g2o

KEY = 8646911284551352321  # GTSAM's x1, which a float cannot hold
G2O = f"""# a comment
VERTEX_SE2 {KEY} 1 0 0.1
VERTEX_XY 5 2 3
VERTEX_SE2 3 0 0 0
FIX 3
EDGE_SE2 3 {KEY} 1.1 0 0 10 1 2 20 3 30
EDGE_SE2_XY 3 5 2 2 4 1 5
"""


def test_g2o_is_read_and_written_with_its_ids(tmp_path):
    (tmp_path / "in").write_bytes(gzip.compress(G2O.encode("utf-16")))
    source = read_graph(tmp_path / "in")
    assert source.ids.tolist() == [3, KEY, 5]
    information = source.graph.factors(Factor.BETWEEN).information
    np.testing.assert_allclose(information, [[[10, 1, 2], [1, 20, 3], [2, 3, 30]]])
    write_g2o(tmp_path / "out", source)
    assert sorted((tmp_path / "out").read_text().splitlines()) == sorted(G2O.splitlines()[1:])


def test_odometry_and_landmark_rows_hold_covariances(tmp_path):
    (tmp_path / "in").write_text("ODOMETRY 0 1 1 0 0 .1 0 0 .2 0 .5\nLANDMARK 1 2 1 1 2 1 2\n")
    graph = read_graph(tmp_path / "in").graph
    np.testing.assert_allclose(graph.factors(Factor.BETWEEN).information[0], np.diag([10, 5, 2]))
    np.testing.assert_allclose(graph.factors(Factor.XY).information[0] * 3, [[2, -1], [-1, 2]])


def test_range_bearing_factors_keep_their_cost_as_xy_rows(tmp_path):
    graph = FactorGraph()
    pose = graph.add_variables(Variable.POSE, np.array([[1.0, 2.0, 0.5]]))
    point = graph.add_variables(Variable.POINT, np.array([[1.0, 12.0]]))
    sighting = [[10.002, np.pi / 2 - 0.5 + 3e-4]]
    graph.add_factors(Factor.RANGE_BEARING, pose, point, sighting, [np.diag([500.0, 1e4])])
    write_g2o(tmp_path / "out", GraphFile(graph, np.arange(2)))
    assert read_graph(tmp_path / "out").graph.chi2() == pytest.approx(1 + 9, rel=1e-2)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("EDGE_SE2 3 4 1 0 0 1 0", "EDGE_SE2 needs 11 numbers and has 7"),
        ("EDGE_SE2_XY 3 5 nan 2 4 1 5", "'nan' is not a finite number"),
        ("EDGE_SE2_XY 3 5.5 2 2 4 1 5", "id '5.5'"),
        ("EDGE_SE2_XY 3 5 2 2 1 9 1", "the noise matrix is not positive definite"),
        ("LANDMARK 3 5 2 2 0 0 0", "the noise matrix is not positive definite"),
        ("EDGE_SE2 3 5 1 0 0 1 0 0 1 0 1", "id 5 names both"),
        ("EDGE_SE2 3 3 1 0 0 1 0 0 1 0 1", "vertex 3 is joined to itself"),
        ("VERTEX_XY 5 0 0", "vertex 5 is given twice"),
        ("FIX 99", "FIX names no vertex"),
        ("EDGE_S", "'EDGE_S' rows are not supported"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, row, message):
    (tmp_path / "in.g2o").write_text(G2O + row)
    with pytest.raises(InputError, match=re.escape(f"in.g2o, line 8: {message}")):
        read_graph(tmp_path / "in.g2o")
