import signal
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def data():
    """Other people's recordings, which are not part of the repository."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real recordings (../shared/data) are not here")
    return SHARED / "data"


@pytest.fixture(autouse=True)
def _keep_signal_handlers():
    """An interrupted command ignores further signals, which its children would inherit."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)
