"""The `loopy_sam_node` executable."""

from __future__ import annotations

import os
import signal
import sys
from importlib.util import find_spec

from loopy_sam_ros.errors import InputError


def main() -> int:
    # Before the slow imports, so that Ctrl-C is clean at any time, and a second one cannot cut
    # the saving short. The handler takes no lock, since it may interrupt itself.
    requests: set[int] = set()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: requests.add(received))
    # The matrices are tiny: BLAS threads would only spin on the robot's other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        if find_spec("rclpy") is None:
            raise InputError("rclpy is not installed; source ROS 2, or use `loopy-sam run` offline")
        from loopy_sam_ros.ros.node.lifecycle import run_node

        run_node(sys.argv, should_stop=lambda: bool(requests))
    except (InputError, OSError) as error:
        print(f"loopy_sam_node: {error}", file=sys.stderr)
        return 1
    finally:
        # Python drops its handlers as it exits, and a late Ctrl-C would change the exit code.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    return 0


if __name__ == "__main__":
    sys.exit(main())
