"""The node in a second process, on a private loopback network. Imports nothing of ROS."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

SHUTDOWN_TIMEOUT = 120.0


def isolate_network() -> None:
    """Keep this process and its children on loopback, and out of the user's ROS domain."""
    domains = [str(n) for n in range(40, 101) if str(n) != os.environ.get("ROS_DOMAIN_ID")]
    os.environ["ROS_DOMAIN_ID"] = domains[os.getpid() % len(domains)]
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)


@contextmanager
def node_process(
    parameters: Mapping[str, object], ros_arguments: Sequence[str] = (), stderr: int | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs the node for the length of the block, then stops it as Ctrl-C would."""
    with tempfile.TemporaryDirectory() as scratch:
        # JSON is YAML, and its quotes keep any path a string.
        text = json.dumps({"/**": {"ros__parameters": dict(parameters)}}, ensure_ascii=False)
        Path(scratch, "params.yaml").write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "loopy_sam_ros.ros.main", "--ros-args", *ros_arguments]
        command += ["--params-file", "params.yaml"]
        # Elsewhere `-m` might find an unbuilt checkout in the working directory.
        process = subprocess.Popen(command, cwd=scratch, stderr=stderr)
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(SHUTDOWN_TIMEOUT)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
