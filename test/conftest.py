from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def data():
    """Other people's recordings, which are not part of the repository."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real recordings (../shared/data) are not here")
    return SHARED / "data"
