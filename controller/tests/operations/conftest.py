import pytest

from controller.tests.operations.kept import BOARDLESS, kept_store
from controller.tests.service.peers import Served


@pytest.fixture
def served(tmp_path):
    """A service on the latest kept store."""
    kept_store(tmp_path / "data/reflectra.sqlite")
    with Served(tmp_path, text=BOARDLESS) as served:
        served.data = tmp_path / "data"
        yield served
