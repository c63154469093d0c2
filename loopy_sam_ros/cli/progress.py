"""What a long command tells the user while it works. All of it goes to standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

_TICKS = 1000


def note(text: str) -> None:
    print("note:", " ".join(text.splitlines()), file=sys.stderr)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done. Only a terminal gets a bar."""
    if not sys.stderr.isatty() or find_spec("tqdm") is None:
        yield lambda _share: None
        return

    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    with tqdm(total=_TICKS, desc=label, bar_format=layout, leave=False) as bar:

        def advance(share: float) -> None:
            if (ticks := int(min(share, 1.0) * _TICKS) - bar.n) > 0:
                bar.update(ticks)

        yield advance
