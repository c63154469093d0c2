import json
import signal
import subprocess
import sys

import pytest

WITHOUT_ROS = "sys.modules['rclpy'] = None"


@pytest.mark.parametrize(("prelude", "said"), [("pass", "over DDS"), (WITHOUT_ROS, "offline")])
def test_the_demo_leaves_a_picture_and_names_it(prelude, said, tmp_path):
    if prelude != WITHOUT_ROS:
        pytest.importorskip("rclpy")
    program = f"import sys; {prelude}; from loopy_sam_ros.cli.main import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", program, "demo"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    report = tmp_path / "out" / "demo" / "report.png"
    assert said in done.stdout
    assert str(report) in done.stdout
    assert report.read_bytes().startswith(b"\x89PNG")
    assert json.loads(report.with_name("summary.json").read_text())["landmarks"] > 20


def test_under_zenoh_the_demo_names_the_router(tmp_path):
    pytest.importorskip("rclpy")
    # Set after the import, at which rclpy would look for that middleware.
    program = (
        "import os, rclpy; os.environ['RMW_IMPLEMENTATION'] = 'rmw_zenoh_cpp'; "
        "from loopy_sam_ros.cli.main import main; main(['demo'])"
    )
    command = [sys.executable, "-uc", program]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        assert any("rmw_zenohd" in line for line in demo.stdout)
        demo.send_signal(signal.SIGINT)
