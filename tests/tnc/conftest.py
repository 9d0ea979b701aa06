from collections.abc import Iterator
from pathlib import Path

import pytest
from station import Air, enter_new_network, on_air


@pytest.fixture(autouse=True)
def network() -> None:
    enter_new_network()


@pytest.fixture(autouse=True)
def own_state(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    """flightctl locks a transfer by its name, which tests that run side by side share."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))


@pytest.fixture(params=[1200, 9600])
def baud(request: pytest.FixtureRequest) -> int:
    return int(request.param)


@pytest.fixture
def air(network: None, tmp_path: Path, baud: int) -> Iterator[Air]:
    with on_air(tmp_path, baud) as air:
        yield air
