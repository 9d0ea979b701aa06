from collections.abc import Iterator
from pathlib import Path

import pytest
from station import Air, enter_new_network, on_air


@pytest.fixture(autouse=True)
def network() -> None:
    enter_new_network()


@pytest.fixture(params=[1200, 9600])
def baud(request: pytest.FixtureRequest) -> int:
    return int(request.param)


@pytest.fixture
def air(network: None, tmp_path: Path, baud: int) -> Iterator[Air]:
    with on_air(tmp_path, baud) as air:
        yield air
