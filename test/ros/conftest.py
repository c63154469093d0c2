import os
from unittest import mock

import pytest

from loopy_sam_ros.ros.process import isolate_network


@pytest.fixture(scope="module", autouse=True)
def private_network():
    with mock.patch.dict(os.environ):
        isolate_network()
        yield


@pytest.fixture(scope="session")
def park_drive(tmp_path_factory):
    """A folder with the simulated park's bag and truth."""
    from loopy_sam_ros.sim.scenarios import simulate

    directory = tmp_path_factory.mktemp("park")
    simulate("park", directory)
    return directory
