import json
from pathlib import Path

import pytest
from craft import TCP_LINK, Json, configure, dictionary_of


@pytest.fixture(scope="module")
def config(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return configure(tmp_path_factory.mktemp("craft"), TCP_LINK)


@pytest.fixture(scope="module")
def dictionary(config: Path) -> Json:
    """The daemon's, and a command with the types that only a component in Rust can declare."""
    dictionary = dictionary_of(config)
    states = [{"name": name, "value": value} for value, name in enumerate(["off", "on", "auto"])]
    fields = [
        {"name": "heaters", "type": "table", "rows": ["top", "side", "base"], "values": states},
        {"name": "address", "type": "array", "length": 3},
    ]
    command = {"name": "rust.heat", "id": 126 << 8, "description": "", "fields": fields}
    dictionary["commands"].append(command)
    return dictionary


@pytest.fixture(scope="module")
def dictionary_file(config: Path, dictionary: Json) -> Path:
    path = config.with_name("dictionary.json")
    path.write_text(json.dumps(dictionary))
    return path
