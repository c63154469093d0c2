"""Writes a set of files so that a failure leaves the earlier set alone."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from loopy_sam_ros.errors import InputError


def check_writable(directory: Path) -> None:
    """Refuse an unusable output folder before the work starts. Creates nothing."""
    existing = next(path for path in (directory, *directory.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file; choose a folder for the results")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} is not writable; choose another folder for the results")


@contextmanager
def staged(directory: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `directory` once all of them are written.

    Earlier files with the `outdated` names then go, even if nothing replaces them.
    """
    check_writable(directory)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=directory) as scratch:
            yield Path(scratch)
            entries = sorted(Path(scratch).iterdir())
            for entry in entries:
                if (directory / entry.name).is_dir():
                    raise InputError(f"{directory / entry.name} is a folder; move it away")
            for entry in entries:
                entry.replace(directory / entry.name)
            for name in set(outdated) - {entry.name for entry in entries}:
                if (directory / name).is_file():
                    (directory / name).unlink()
    except OSError as error:
        raise InputError(
            f"{directory}: cannot write the results ({error.strerror}); choose another folder"
        ) from error
