"""What a long command tells the user while it works. All of it goes to standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

_TICKS = 1000


def note(text: str) -> None:
    print("note:", " ".join(text.splitlines()), file=sys.stderr)


def warn(text: str) -> None:
    print("warning:", " ".join(text.splitlines()), file=sys.stderr)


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


@contextmanager
def iteration_counter(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the cost after each iteration. Only a terminal sees it."""
    if not sys.stderr.isatty() or find_spec("tqdm") is None:
        yield lambda _cost: None
        return

    from tqdm import tqdm

    with tqdm(
        desc=label, bar_format="{desc}: iteration {n}{postfix}, {elapsed}", leave=False
    ) as bar:

        def advance(cost: float) -> None:
            bar.set_postfix_str(f"chi2 {cost:.6g}", refresh=False)
            bar.update()

        yield advance
