"""The client's bytes, against the golden file that the Rust tests check too."""

import fnmatch
import json
import random
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pytest
from flightd import NoDaemon, _dictionary, _fields
from flightd import _protocol as protocol

GOLDEN = json.loads((Path(__file__).parents[2] / "ipc/tests/golden.json").read_text("utf-8"))


def test_each_request_has_its_golden_bytes():
    requests = {
        "hello": protocol.hello(),
        "dictionary": protocol.dictionary(),
        "get": protocol.get(),
        "subscribe": protocol.subscribe(["event", "product"], True, "router.*"),
        "command": protocol.command(True, 0x0301, b"\0\0\0\x2a"),
        "attach": protocol.attach("camera"),
        "publish": protocol.publish("product", 0x4000, b"\x41\xac\0\0"),
        "outcome": protocol.outcome(9, True),
        "heartbeat": protocol.heartbeat(),
    }
    assert {name: protocol.frame(7, request) for name, request in requests.items()} == {
        name: bytes.fromhex(digits) for name, digits in GOLDEN["requests"].items()
    }


def test_each_golden_reply_is_read_as_its_last_byte_comes():
    expected = [
        (7, protocol.Hello(1)),
        (0, protocol.Closed("busy", "full")),
        (7, protocol.Done()),
        (7, protocol.Refused("denied", "no")),
        (7, protocol.Dictionary("{}")),
        (7, protocol.Answer("rejected")),
        (0, protocol.Item("event", 0x4000, 1_400_000_000 << 32 | 1 << 31, b"\0\0\0\1")),
        (0, protocol.Lost(258)),
        (0, protocol.Execute(9, 0x4000, b"\0\x0a")),
    ]
    buffer, replies = bytearray(), []
    for byte in bytes.fromhex("".join(GOLDEN["replies"].values())):
        buffer.append(byte)
        replies.append(protocol.take_reply(buffer))
    assert repr([reply for reply in replies if reply]) == repr(expected)


def test_statuses_and_kinds_have_their_golden_numbers():
    assert list(protocol.STATUSES) == GOLDEN["statuses"]
    assert list(protocol.KINDS) == GOLDEN["kinds"]


@pytest.mark.parametrize("field", GOLDEN["fields"], ids=lambda field: field["type"])
def test_each_type_of_field_has_its_golden_bytes(field):
    data, value = bytes.fromhex(field["bytes"]), field["value"]
    if field["type"] in ("bytes", "array"):
        value = bytes.fromhex(value)
    assert _fields.encode(field, value, 18) == data
    assert repr(_fields.decode(field, data, 18)) == repr(value)


@pytest.mark.parametrize(
    ("field", "values"),
    [
        ({"type": "u8"}, [-1, 256, 1.0, "1", None]),
        ({"type": "i16", "min": -5, "max": 5}, [-6, 6]),
        ({"type": "f32"}, [1e39, "1.5", None]),
        ({"type": "f64", "min": 0}, [-1e-9, float("nan")]),
        ({"type": "bool"}, [2, "false", None]),
        ({"type": "enum", "values": [{"name": "on", "value": 3}]}, ["off", 0, 3.0]),
        ({"type": "string", "max_length": 2}, ["abc", "°C", "a\0", "\udc80", b"ab", 1]),
        ({"type": "bytes", "max_length": 2}, [b"abc", bytes(300), "ab", 2]),
        ({"type": "array", "length": 2}, [b"a", b"abc"]),
        ({"type": "time"}, [datetime(2030, 1, 1), datetime(1970, 1, 1, tzinfo=timezone.utc), 5]),
    ],
)
def test_a_field_takes_nothing_outside_its_type_and_range(field, values):
    assert [_fields.encode(field, value, 18) for value in values] == [None] * len(values)


def test_a_time_is_gps_and_keeps_its_microseconds():
    field, rng = {"type": "time"}, random.Random(1)
    start = datetime(2024, 5, 17, 16, 53, 2, 500_000, timezone.utc)
    assert _fields.decode(field, bytes.fromhex("53724e00 80000000"), 18) == start
    for _ in range(1000):
        time = start + timedelta(microseconds=rng.randrange(10**15))
        assert _fields.decode(field, _fields.encode(field, time, 18), 18) == time


def test_any_bytes_of_a_field_give_a_value_that_gives_them_again():
    rng = random.Random(1)
    for _ in range(5000):
        field = {"type": rng.choice(["u8", "u32", "u64", "i8", "i16", "i64", "f32", "f64"])}
        data = rng.randbytes(_fields.size(field))
        value = _fields.decode(field, data, 18)
        assert value != value or _fields.encode(field, value, 18) == data


def test_a_damaged_reply_is_read_or_called_nonsense():
    rng, outcomes = random.Random(1), set()
    for _ in range(5000):
        frame = bytearray.fromhex(rng.choice(list(GOLDEN["replies"].values())))
        frame[rng.randrange(len(frame))] = rng.choice([rng.randrange(10), rng.randrange(256)])
        try:
            outcomes.add("read" if protocol.take_reply(frame) else "unfinished")
        except NoDaemon:
            outcomes.add("nonsense")
    assert outcomes == {"read", "unfinished", "nonsense"}


def test_a_pattern_fits_what_fnmatch_finds():
    rng = random.Random(1)
    for _ in range(5000):
        pattern = "".join(rng.choices("aAb.**", k=rng.randrange(7)))
        name = "".join(rng.choices("aab.", k=rng.randrange(7)))
        assert _dictionary.matches(pattern, name) == fnmatch.fnmatchcase(name, pattern.lower())
