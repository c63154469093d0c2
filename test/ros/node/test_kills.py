import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

KILLS = Path(__file__).parents[3] / "benchmarks" / "kills.py"


def test_the_map_opens_after_sigkill():
    command = [sys.executable, KILLS, "--kills", "2", "--seed", "16"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 opened" in done.stdout
