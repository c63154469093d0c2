"""The entry point, and the one place where errors become a line of text and an exit code."""

from __future__ import annotations

import argparse
import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from loopy_sam_ros import __version__
from loopy_sam_ros.errors import InputError

COMMANDS = {
    "demo": "map a simulated park and draw the result",
    "run": "map a bag, a CSV log or a graph file, one step at a time",
    "optimize": "find the best map for a graph file, a bag or a log, all at once",
    "merge": "join saved maps into one, and list what changed between them",
    "play": "publish a bag and /clock on ROS 2",
    "simulate": "write a simulated drive as a bag, with its truth",
    "convert": "turn a public dataset into a bag",
    "settings": "list every setting",
}
_PIP_ONLY = {"rosbags", "matplotlib", "tqdm"}  # a colcon build does not bring these


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see `{self.prog} --help`\n")


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(prog="loopy-sam", description="Landmark SLAM for parks, orchards and forests.")
    parser.add_argument("--version", action="version", version=f"loopy-sam {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name in argv[:1]:  # the other commands are never imported
            module = importlib.import_module(f"loopy_sam_ros.cli.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    return parser


def _expand_homes(args: argparse.Namespace) -> None:
    """No shell expands the ~ of --out=~/results, or of a launch file's argument."""
    for name, value in vars(args).items():
        if isinstance(value, Path):
            setattr(args, name, Path(os.path.expanduser(value)))  # noqa: PTH111 (spares ~nobody)


def _fail(message: str, code: int = 1) -> int:
    print("loopy-sam:", " ".join(message.splitlines()), file=sys.stderr)
    return code


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are small: BLAS threads would only spin, and make rounding depend on the machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A run makes many objects that last and few cycles, so most collections would find nothing.
    gc.set_threshold(20_000)
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = _parser(words).parse_args(words)
        _expand_homes(args)
        code = int(args.main(args))
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:  # as in `loopy-sam settings | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in _PIP_ONLY:
            raise
        return _fail(f"this command needs {package}; run `pip install {package}`")
    except MemoryError:
        return _fail("out of memory; split the input, or use a machine with more")
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second one would leave a traceback
        return _fail("interrupted", 130)
    return code
