"""Run import-linter on the package, kernels included.

It reads only Python, so it gets a copy in which each kernel is a module with the same imports.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "loopy_sam_ros"
KERNEL_IMPORT = re.compile(rf"^ *from ({PACKAGE}[\w.]*) c?import (\([^)]*\)|.*)", re.MULTILINE)


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, PACKAGE)
        shutil.copytree(ROOT / PACKAGE, copy, ignore=shutil.ignore_patterns("*.so", "__pycache__"))
        for kernel in [*copy.rglob("*.pyx"), *copy.rglob("*.pxd")]:
            imports = KERNEL_IMPORT.findall(kernel.read_text("utf-8"))
            with kernel.with_suffix(".py").open("a", encoding="utf-8") as module:
                module.writelines(f"from {source} import {names}\n" for source, names in imports)
        linter = Path(sys.executable).with_name("lint-imports")
        command = [linter, "--no-cache", "--config", ROOT / ".importlinter"]
        return subprocess.run(command, cwd=scratch, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
