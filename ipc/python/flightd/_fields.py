"""From Python's values to the bytes of a field, and back."""

from __future__ import annotations

import math
import operator
import struct
from datetime import datetime, timedelta, timezone
from typing import Any

# An object of the dictionary's JSON.
Json = dict[str, Any]

ID_KINDS = {"command_id": "command", "event_id": "event", "fault_id": "fault", "apid": "packet"}
_FLOATS = {"f32": ">f", "f64": ">d"}
_INTEGERS = {f"{sign}{8 * size}": size for sign in "ui" for size in (1, 2, 4, 8)}
_INTEGERS.update(dict.fromkeys(ID_KINDS, 2))
_SIZES = {**_INTEGERS, "f32": 4, "f64": 8, "bool": 1, "enum": 1, "time": 8}
_GPS_EPOCH = datetime(1980, 1, 6, tzinfo=timezone.utc)


def size(field: Json) -> int | None:
    """The bytes that it takes. None for all that are left: `raw`, or a type of a later release."""
    kind: str = field["type"]
    if kind in ("string", "bytes"):
        return int(field["max_length"]) + (kind == "bytes")
    if kind == "array":
        return int(field["length"])
    if kind == "table":
        return (len(field["rows"]) + 3) // 4
    return _SIZES.get(kind)


def describe(field: Json) -> str:
    """What it takes, as people read it: `u16, 1 to 5000, ms`."""
    kind: str = field["type"]
    low, high = _bounds(field)
    length = field.get("max_length", field.get("length"))
    if kind == "enum":
        kind = "|".join(variant["name"] for variant in field["values"])
    words = [kind if length is None else f"{kind}[{length}]"]
    if low is not None:
        words.append(f"at least {low}" if high is None else f"{low} to {high}")
    elif high is not None:
        words.append(f"at most {high}")
    return ", ".join(filter(None, [*words, field.get("unit")]))


def expected(field: Json) -> str:
    """The same for an error message: `a number from 0 to 45000 (f32, in m)`."""
    kind: str = field["type"]
    if kind in ID_KINDS or kind not in (*_INTEGERS, "f32", "f64"):
        return describe(field)
    low, high = _bounds(field)
    words = "an integer" if kind in _INTEGERS else "a number"
    if low is not None:
        words += f" of at least {low}" if high is None else f" from {low} to {high}"
    elif high is not None:
        words += f" of at most {high}"
    return f"{words} ({kind}, in {field['unit']})" if field.get("unit") else f"{words} ({kind})"


def _bounds(field: Json) -> tuple[Any, Any]:
    low = high = None
    if field["type"] in _INTEGERS:
        span = 256 ** _INTEGERS[field["type"]]
        low = -span // 2 if field["type"].startswith("i") else 0
        high = low + span - 1
    return field.get("min", low), field.get("max", high)


def to_time(stamp: int, leap_seconds: int) -> datetime:
    microseconds = (stamp * 1_000_000) >> 32
    return _GPS_EPOCH + timedelta(seconds=-leap_seconds, microseconds=microseconds)


def to_bytes(value: Any) -> bytes:
    # Not bytes(value), which makes zeros of a number.
    return memoryview(value).tobytes()


def _single(number: float) -> float:
    """The nearest f32."""
    try:
        return float(struct.unpack(">f", struct.pack(">f", number))[0])
    except OverflowError:
        return math.copysign(math.inf, number)


def _encode(field: Json, value: Any, leap_seconds: int) -> bytes | None:
    kind: str = field["type"]
    low, high = _bounds(field)
    if kind in _INTEGERS:
        number = operator.index(value)
        data = number.to_bytes(_INTEGERS[kind], "big", signed=kind.startswith("i"))
        return data if low <= number <= high else None
    if kind in _FLOATS:
        data = struct.pack(_FLOATS[kind], value)
        # 0.1 as an f32 is above 0.1 as an f64, so the bounds are rounded as the value is.
        rounded = _single if kind == "f32" else float
        fits = low is None or rounded(value) >= rounded(low)
        return data if fits and (high is None or rounded(value) <= rounded(high)) else None
    if kind == "bool":
        return bytes([(False, True).index(value)])
    if kind == "enum":
        wanted = value.lower() if isinstance(value, str) else operator.index(value)
        found = [v["value"] for v in field["values"] if wanted in (v["name"].lower(), v["value"])]
        return bytes(found[:1]) or None
    if kind == "time":
        since = value - _GPS_EPOCH + timedelta(seconds=leap_seconds)
        # Rounded up here and down on the way back, so that microseconds survive the round trip.
        return struct.pack(">Q", -(-(since // timedelta(microseconds=1) << 32) // 1_000_000))
    if kind == "string":
        data = str.encode(value)
        return None if 0 in data else data.ljust(field["max_length"], b"\0")
    data = to_bytes(value)
    return bytes([len(data)]) + data.ljust(field["max_length"], b"\0") if kind == "bytes" else data


def encode(field: Json, value: Any, leap_seconds: int) -> bytes | None:
    """The bytes of `value`, or None if the field does not take it."""
    try:
        data = _encode(field, value, leap_seconds)
    except (TypeError, ValueError, OverflowError, struct.error):
        return None
    return data if data is not None and size(field) in (None, len(data)) else None


def decode(field: Json, data: bytes, leap_seconds: int) -> Any:
    """The value in `data`. Bytes that are no value of the field's type stay bytes."""
    kind: str = field["type"]
    if kind in _INTEGERS:
        return int.from_bytes(data, "big", signed=kind.startswith("i"))
    if kind in _FLOATS:
        (number,) = struct.unpack(_FLOATS[kind], data)
        if kind == "f64":
            return number
        # The shortest decimal that is this f32: 21.1, and not 21.100000381469727.
        shorter = (float(f"{number:.{digits}g}") for digits in range(6, 10))
        return next((short for short in shorter if _single(short) == number), number)
    if kind == "bool":
        return {0: False, 1: True}.get(data[0], data)
    if kind == "time":
        return to_time(int.from_bytes(data, "big"), leap_seconds)
    if kind == "string":
        try:
            return data.partition(b"\0")[0].decode()
        except UnicodeDecodeError:
            return data
    if kind == "bytes":
        return data[1 : 1 + data[0]] if data[0] < len(data) else data
    names = {variant["value"]: variant["name"] for variant in field.get("values", ())}
    if kind == "enum":
        return names.get(data[0], data)
    if kind == "table":
        numbers = (byte >> shift & 3 for byte in data for shift in (6, 4, 2, 0))
        return {row: names.get(number, "?") for row, number in zip(field["rows"], numbers)}
    return data
