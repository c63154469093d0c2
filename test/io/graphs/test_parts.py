"""`run` on graph files that are not one chain of poses."""

import numpy as np
import pytest

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.io.graphs.reader import read_graph

STEP = "1 0 0 100 0 0 100 0 100"


@pytest.fixture(params=["qr", "wildfire"])
def run(request, tmp_path):
    def solve(*rows):
        (tmp_path / "in").write_text("\n".join(rows))
        words = [str(tmp_path / "in"), "--out", str(tmp_path / "out"), "--engine", request.param]
        assert main(["run", *words, "--no-report"]) == 0
        graph = read_graph(tmp_path / "out/graph.g2o").graph
        assert graph.chi2() < 1e-6
        return [graph.value(variable)[:2] for variable in range(graph.variable_count)]

    return solve


def test_each_part_is_held_by_itself(run, capsys):
    positions = run(
        f"EDGE_SE2 0 2 {STEP}",
        f"EDGE_SE2 1 3 {STEP}",
        f"VERTEX_SE2 3 5 5 {np.pi / 2}",
        "VERTEX_SE2 4 7 7 0",
        "BR 1 8 0 3 0.1 0.1",
        "FIX 8 3",
    )
    np.testing.assert_allclose(positions, [[0, 0], [5, 4], [1, 0], [5, 5], [7, 7], [5, 7]])
    notes = capsys.readouterr().err
    assert "3 parts" in notes
    assert "solves for 1 of" in notes


def test_chains_that_share_only_landmarks_are_one_part(run, capsys):
    seen = {"0 8": "1 1", "1 9": "1 2", "3 8": "2 3", "4 9": "0 2"}
    sightings = [f"EDGE_SE2_XY {ends} {point} 100 0 100" for ends, point in seen.items()]
    positions = run(*(f"EDGE_SE2 {ends} {STEP}" for ends in ("0 1", "2 3", "3 4")), *sightings)
    np.testing.assert_allclose(positions[2:5], [[4, 4], [3, 4], [2, 4]], atol=1e-4)
    assert "parts" not in capsys.readouterr().err
