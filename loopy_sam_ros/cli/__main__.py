"""`python -m loopy_sam_ros.cli` is `loopy-sam`."""

import sys

from loopy_sam_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
