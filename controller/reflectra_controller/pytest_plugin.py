"""pytest fixtures that give a lab's own tests an emulated bench. The service loads on first use."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from reflectra_controller.client import Client


@pytest.fixture
def reflectra_serve(
    request: pytest.FixtureRequest,
    tmp_path_factory: pytest.TempPathFactory,
    monkeypatch: pytest.MonkeyPatch,
) -> Iterator[Callable[..., "Client"]]:
    """A fixture that gives the function `reflectra_serve(bench="demo", *, speed=100)`.

    Each call starts a new service, with free ports and an empty data folder, and returns its
    `Client`. The service ends with the test. The bench is always emulated, so its ports and
    instruments are never opened. `REFLECTRA_URL` is set during the test, so that `Client()` and the
    `reflectra` command reach the latest such service.

    The function takes:

    - `bench`: The name of a packaged example, or the path of a bench file. A relative path may
      start at pytest's root folder.
    - `speed`: How many times faster than real time the emulated hardware runs.

    It raises `InputError` if the bench file is missing or wrong, or `speed` is out of range.

    Yields:
        The function.
    """

    def serve(bench: str | Path = "demo", *, speed: float = 100) -> "Client":
        from reflectra_controller.service.emulated import emulated_service

        rooted = request.config.rootpath / bench
        client = served.enter_context(
            emulated_service(
                str(rooted if rooted.is_file() else bench),
                tmp_path_factory.mktemp("reflectra"),
                speed,
            )
        )
        monkeypatch.setenv("REFLECTRA_URL", client.url)  # so that no script finds the real bench
        return client

    with ExitStack() as served:
        yield serve


@pytest.fixture
def reflectra_client(reflectra_serve: Callable[..., "Client"]) -> "Client":
    """A fixture that serves the emulated `demo` bench for one test, as `reflectra_serve()` does.

    Returns:
        The `Client` of the new service.
    """
    return reflectra_serve()
