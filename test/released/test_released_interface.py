"""What a release offered stays. Each JSON file here lists one release, and is never edited."""

import numpy as np
import pytest

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.io.bags.writer import write_bag
from support import surface
from support.drives import Walk, with_fixes


@pytest.mark.parametrize("part", ["commands", "settings", "launch_arguments", "python_api"])
def test_nothing_released_is_gone_or_changed(part):
    promised = surface.released(part)
    assert promised
    assert promised - getattr(surface, part)() == set()


def results(folder):
    write_bag(folder / "bag", with_fixes(Walk()))
    ring = [(first, (first + 1) % 30, 1, 2 * np.pi / 30) for first in range(30)]
    ring += [(first, first + 2, 1.99, 4 * np.pi / 30) for first in range(28)] + [(3, 20, 0, 2)]
    rows = (f"EDGE_SE2 {a} {b} {x} 0 {turn} 100 0 0 100 0 1000\n" for a, b, x, turn in ring)
    (folder / "ring.g2o").write_text("".join(rows))
    runs = {
        "run qr": ["run", folder / "bag"],
        "run wildfire": ["run", folder / "bag", "--engine", "wildfire", "--no-report"],
        "run graph": ["run", folder / "ring.g2o", "--no-report"],
        "optimize bag": ["optimize", folder / "bag", "--no-report"],
        "optimize graph": ["optimize", folder / "ring.g2o", "--robust", "--write-toro"],
        "simulate graph": ["simulate", "eight", "--steps", "200"],
    }
    lines = set()
    for label, words in runs.items():
        assert main([*map(str, words), "--out", str(folder / label)]) == 0
        lines |= surface.result_files(label, folder / label)
    return lines


def test_results_keep_their_files_columns_and_keys(tmp_path):
    assert surface.released("results") - results(tmp_path) == set()
