"""The CPU time of a cold build of all kernels, here and at a revision. Prints a Markdown table.

python benchmarks/build_time.py REVISION
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from table import heading, row

ROOT = Path(__file__).resolve().parents[1]


def git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout


def copy_revision(revision: str, target: Path) -> None:
    subprocess.run(["tar", "-x"], input=git("archive", revision), cwd=target, check=True)


def copy_working_tree(target: Path) -> None:
    """Without what git ignores, so that nothing already built comes along."""
    names = git("ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in map(os.fsdecode, names.split(b"\0")):
        if (ROOT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target / name)


def build_seconds(tree: Path) -> float:
    """User and system time of Cython, the compiler and the linker, on one core."""
    before = os.times()
    build = subprocess.run(
        [sys.executable, "setup.py", "build_ext", "--inplace", "--parallel", "1"],
        cwd=tree,
        env=os.environ | {"CCACHE_DISABLE": "1", "PYTHONPATH": str(tree)},
        capture_output=True,
        text=True,
        check=False,
    )
    after = os.times()
    if build.returncode:
        sys.exit(build.stdout + build.stderr)
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", help="the git revision to compare with")
    revision = parser.parse_args().revision
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        copy_revision(revision, Path(old))
        copy_working_tree(Path(new))
        heading("Tree", "Kernels", "CPU time (s)", "Ratio")
        seconds = []
        for name, tree in ((revision, Path(old)), ("working tree", Path(new))):
            kernels = len(list(tree.rglob("*.pyx")))
            seconds.append(build_seconds(tree))
            row(name, kernels, f"{seconds[-1]:.1f}", seconds[-1] / seconds[0])


if __name__ == "__main__":
    main()
