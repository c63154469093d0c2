import gzip
import random
import re

import numpy as np
import pytest

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graphs.graph_file import GraphFile
from loopy_sam_ros.io.graphs.reader import read_graph
from loopy_sam_ros.io.graphs.writers import write_g2o, write_toro
from loopy_sam_ros.io.text import decoding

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
        ("EDGE_SE2_XY 3 5 2 2 4 1 5 6", "EDGE_SE2_XY needs 7 numbers and has 8"),
        ("EDGE_SE2_XY", "EDGE_SE2_XY needs 7 numbers and has 0"),
        ("EDGE_SE2_XY 3 5 2,5 2 4 1 5", "'2,5' is not a finite number (write decimals"),
        ("EDGE_SE2_XY 3 5 1e200 2 4 1 5", "a value is over 1e+12"),
        ("EDGE_SE2_XY 3 5 2 2 1e200 1 5", "a noise number is over 1e+30"),
        (f"EDGE_SE2_XY 3 {2**63} 2 2 4 1 5", f"id '{2**63}'"),
        ("LANDMARK 3 5 2 2 0 0 0", "read as a covariance"),
        ("BR 3 5 0.1 -2 0.1 0.1", "the range"),
        ("BR 3 5 0.1 2 0 0.1", "a sigma"),
        ("VERTEX3 9 0 0 0 0 0 0", "2D and 3D rows are mixed"),
        ("EQUIV 3", "EQUIV needs 2 ids"),
        ("EDGE2 3 4 1 0 0\nEDGE2 3 4 1 0 0 1 0 1 1 0 0", "EDGE2 needs 11 numbers and has 5"),
        ("EDGE_SE2 3 5 1 0 0 1 0 0 1 0 1", "id 5 names both"),
        ("EDGE_SE2 3 3 1 0 0 1 0 0 1 0 1", "vertex 3 is joined to itself"),
        ("VERTEX_XY 5 0 0", "vertex 5 is given twice"),
        ("FIX 99", "FIX names no vertex"),
        ("EDGE_S", "the row is cut off"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, row, message):
    (tmp_path / "in.g2o").write_text(G2O + row)
    with pytest.raises(InputError, match=re.escape(f"in.g2o, line 8: {message}")):
        read_graph(tmp_path / "in.g2o")


SPATIAL = """VERTEX_SE3:QUAT 4 1 2 3 0 0.7071067811865476 0 0.7071067811865476
VERTEX_SE3:QUAT 9 2 2 1 0.2 0.4 -0.4 0.8
FIX 9 4
EDGE_SE3:QUAT 9 4 1 0 2 0.5 0.5 0.5 0.5 9 1 0 0 1 0 8 0 0 0 2 7 1 0 0 60 3 0 50 4 40
"""
FAINT = "VERTEX_SE2 1 1 2 3\nEDGE_SE2 1 0 1 0 0 .05 .01 .002 .04 .003 .01\n"
SIGHTINGS = "VERTEX2 0 1 1 1\nVERTEX_XY 0 3 4\nBR 0 0 0.3 2 0.1 0.5\nLANDMARK2 0 1 1 1 2 0 2\n"


def read(tmp_path, content):
    (tmp_path / "in").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_graph(tmp_path / "in")


@pytest.mark.parametrize(
    ("content", "write"),
    [(content, write_g2o) for content in (G2O, SPATIAL, FAINT, SIGHTINGS)]
    + [(content, write_toro) for content in (SPATIAL, FAINT)],
)
def test_a_write_and_a_read_keep_the_cost(tmp_path, content, write):
    source = read(tmp_path, content)
    write(tmp_path / "out", source)
    again = read_graph(tmp_path / "out")
    assert again.graph.chi2() == pytest.approx(source.graph.chi2(), rel=1e-7)
    assert (again.ids.tolist(), again.fixed) == (source.ids.tolist(), source.fixed)


def test_toro_takes_no_landmarks(tmp_path):
    with pytest.raises(InputError, match="landmarks"):
        write_toro(tmp_path / "out", read(tmp_path, G2O))
    assert not (tmp_path / "out").exists()


def test_gtsam_loads_what_we_write(tmp_path):
    gtsam = pytest.importorskip("gtsam")
    write_g2o(tmp_path / "out", read(tmp_path, G2O))
    factors, values = gtsam.readG2o(str(tmp_path / "out"), False)
    assert values.atPose2(KEY).equals(gtsam.Pose2(1, 0, 0.1), 1e-12)
    assert values.atPoint2(gtsam.symbol("l", 5)).tolist() == [2, 3]
    expected = [[10, 1, 2], [1, 20, 3], [2, 3, 30]]
    np.testing.assert_allclose(factors.at(0).noiseModel().information(), expected)

    source = read(tmp_path, SPATIAL)
    for write in (write_g2o, write_toro):
        write(tmp_path / "out", source)
        factors, values = gtsam.readG2o(str(tmp_path / "out"), True)
        turn = gtsam.Rot3.Quaternion(0.8, 0.2, 0.4, -0.4)
        assert values.atPose3(9).equals(gtsam.Pose3(turn, [2, 2, 1]), 1e-9)
        assert factors.size() == 1


def test_missing_and_fixed_vertices_are_listed(tmp_path):
    source = read(tmp_path, G2O + "EDGE_SE2 7.0 3 1 0 0 1 0 0 1 0 1\nFIX 5 7\n")
    assert source.ids[source.missing].tolist() == [7]
    assert source.ids[source.fixed].tolist() == [3, 5, 7]
    assert source.graph.value(source.missing[0]) == (0, 0, 0)


def test_quaternions_are_normalized_unless_zero(tmp_path):
    source = read(tmp_path, SPATIAL.replace("0.5 0.5 0.5 0.5", "-3 -3 -3 -3"))
    assert source.graph.chi2() == pytest.approx(read(tmp_path, SPATIAL).graph.chi2())
    assert source.notes == ["normalized 1 quaternions that are not of unit length"]
    with pytest.raises(InputError, match="line 4: the quaternion is zero"):
        read(tmp_path, SPATIAL.replace("0.5 0.5 0.5 0.5", "0 0 0 0"))


def test_information_is_repaired_to_the_nearest_that_is_valid(tmp_path):
    source = read(tmp_path, G2O + "EDGE_SE2_XY 3 5 2 2 1 9 1\nEDGE_SE2_XY 3 5 2 2 0 0 0\n")
    information = source.graph.factors(Factor.XY).information
    expected = [[[4, 1], [1, 5]], [[5, 5], [5, 5]], [[0, 0], [0, 0]]]
    np.testing.assert_allclose(information, expected, atol=1e-7)
    assert (np.linalg.eigvalsh(information) > 0).all()
    assert re.match("repaired 2 .* line 8", *source.notes)


def test_unknown_tags_are_skipped_and_reported(tmp_path):
    source = read(tmp_path, G2O + "ROBOTLASER1 0 x\n" * 2 + "".join(f"T{n} 1\n" for n in range(9)))
    assert source.graph.factor_count == 2
    assert re.search("line 8: 2 'ROBOTLASER1', .* 5 others", *source.notes)
    with pytest.raises(InputError, match="line 1: 'TIME,X' starts no known graph row"):
        read(tmp_path, "time,x\n1,2\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, encoding, end):
    expected = read(tmp_path, G2O).graph.chi2()
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 7)
    content = G2O.replace("FIX 3", "fix\t3 # 森").replace("\n", end)
    assert read(tmp_path, content.encode(encoding)).graph.chi2() == expected
    with pytest.raises(InputError, match="line 8: vertex 5 is given twice"):
        read(tmp_path, f"{content}VERTEX_XY 5 0 0".encode(encoding))
    with pytest.raises(InputError, match="line 2: EDGE2 needs 11"):
        read(tmp_path, f"EDGE2 0 1 1 0 0 1 0 1 1 0 0{end}EDGE2 1 2 1 0 0".encode(encoding))


def test_too_much_text_is_refused(tmp_path):
    with pytest.raises(InputError, match="unpacks to over 100 times"):
        read(tmp_path, gzip.compress(b"\n" * 2**20) * 4096)
    with (tmp_path / "in").open("wb") as file:
        file.truncate(decoding.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over 2 GiB"):
        read_graph(tmp_path / "in")


TORO = "VERTEX3 0 0 0 0 0 0 1\nEDGE3 0 1 1 0 0 .1 .2 .3\nEQUIV 0 1\n"
ISAM = "EDGE2 0 1 1 0 0 50 0 0 50 0 100\nODOMETRY 1 2 1 0 0 5 0 0 5 0 9\nLANDMARK 1 0 2 2 9 0 9\n"
ODD_WORDS = ["", "0", "1", "-1", "nan", "1e30", "-1e30", "1e12", "1e-30", "1e-320", "9" * 30, "#"]
ODD_WORDS += ["\n", "\0", "{}", "FIX", "EDGE2", "BR", "VERTEX_XY", "\u2028", "\x1c", "1_0", '"']


def mutated(rng):
    words = re.split("( |\n)", rng.choice([G2O, SPATIAL, FAINT, SIGHTINGS, TORO, ISAM]))
    for _ in range(rng.randint(1, 3)):
        words[rng.randrange(0, len(words), 2)] = rng.choice(ODD_WORDS)
    content = "".join(words).encode()
    content = bytearray(gzip.compress(content, mtime=0) if rng.random() < 0.1 else content)
    if rng.random() < 0.2:
        content[rng.randrange(len(content))] = rng.randrange(256)
    return bytes(content[: rng.randrange(len(content))] if rng.random() < 0.2 else content)


@pytest.mark.filterwarnings("error")
def test_a_damaged_file_is_refused_in_one_line_or_read_with_a_finite_cost(tmp_path):
    rng, costs, refusals = random.Random(5), [], []
    for _ in range(600):
        content = mutated(rng)
        try:
            costs.append(read(tmp_path, content).graph.chi2())
        except InputError as error:
            refusals.append(str(error))
    assert min(len(costs), len(refusals)) > 50
    assert np.isfinite(costs).all()
    assert all(len(message.splitlines()) == 1 for message in refusals)
