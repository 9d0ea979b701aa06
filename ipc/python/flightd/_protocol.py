"""The bytes on the socket, as docs/socket.md describes them."""

from __future__ import annotations

import struct
from collections.abc import Collection
from typing import NamedTuple, Union

from ._errors import NoDaemon

VERSION = 1
MAX_REPLY = 64 << 20
UNASKED = 0

KINDS = ("command", "event", "product", "fault", "packet")
TELEMETRY = ("event", "product", "packet")
REFUSALS = ("denied", "invalid", "busy")
STATUSES = (
    "success",
    "failure",
    "id_error",
    "validation_error",
    "length_error",
    "dropped",
    "register",
    "register_source",
    "rejected",
    "denied",
    "timeout",
    "definition_mismatch",
)


def frame(tag: int, request: bytes) -> bytes:
    return struct.pack(">II", 4 + len(request), tag) + request


def _counted(data: bytes) -> bytes:
    return struct.pack(">Q", len(data)) + data


def hello() -> bytes:
    return struct.pack(">IH", 0, VERSION)


def dictionary() -> bytes:
    return struct.pack(">I", 1)


def get() -> bytes:
    return struct.pack(">I", 2)


def subscribe(kinds: Collection[str], latest: bool, pattern: str) -> bytes:
    wanted = (kind in kinds for kind in TELEMETRY)
    return struct.pack(">I????", 3, *wanted, latest) + _counted(pattern.encode())


def command(arm: bool, id: int, arguments: bytes) -> bytes:
    return struct.pack(">I?H", 4, arm, id) + _counted(arguments)


def attach(name: str) -> bytes:
    return struct.pack(">I", 5) + _counted(name.encode())


def publish(kind: str, id: int, data: bytes) -> bytes:
    return struct.pack(">IBH", 6, KINDS.index(kind), id) + _counted(data)


def outcome(ticket: int, success: bool) -> bytes:
    return struct.pack(">II?", 7, ticket, success)


def heartbeat() -> bytes:
    return struct.pack(">I", 8)


def offer(id: int, timeout_ms: int, data: bytes) -> bytes:
    return struct.pack(">IHI", 11, id, timeout_ms) + _counted(data)


def dropped() -> bytes:
    return struct.pack(">I", 12)


class Hello(NamedTuple):
    version: int


class Closed(NamedTuple):
    refusal: str
    cause: str


class Done(NamedTuple):
    pass


class Refused(NamedTuple):
    refusal: str
    cause: str


class Dictionary(NamedTuple):
    json: str


class Answer(NamedTuple):
    status: str


class Item(NamedTuple):
    kind: str
    id: int
    time: int
    data: bytes


class Lost(NamedTuple):
    items: int


class Execute(NamedTuple):
    ticket: int
    id: int
    arguments: bytes


class Dropped(NamedTuple):
    """How many packets and events of a process the downlink has dropped."""

    packets: int
    events: int


Reply = Union[Hello, Closed, Done, Refused, Dictionary, Answer, Item, Lost, Execute, Dropped]


def _with_bytes(layout: str, fields: bytes) -> tuple[list[int], bytes]:
    """The numbers at the start of `fields`, and the counted bytes that end them."""
    *numbers, length = struct.unpack_from(f">{layout}Q", fields)
    rest = fields[struct.calcsize(f">{layout}Q") :]
    if len(rest) != length:
        raise ValueError("a wrong length")
    return numbers, rest


def _reply(number: int, fields: bytes) -> Reply:
    if number == 0:
        return Hello(*struct.unpack(">H", fields))
    if number in (1, 3):
        (refusal,), cause = _with_bytes("I", fields)
        return (Closed if number == 1 else Refused)(REFUSALS[refusal], cause.decode())
    if number == 2 and not fields:
        return Done()
    if number == 4:
        return Dictionary(_with_bytes("", fields)[1].decode())
    if number == 5:
        return Answer(STATUSES[struct.unpack(">B", fields)[0]])
    if number == 6:
        (kind, id, time), data = _with_bytes("BHQ", fields)
        return Item(KINDS[kind], id, time, data)
    if number == 7:
        return Lost(*struct.unpack(">Q", fields))
    if number == 8:
        (ticket, id), arguments = _with_bytes("IH", fields)
        return Execute(ticket, id, arguments)
    if number == 10:
        return Dropped(*struct.unpack(">QQ", fields))
    raise ValueError("an unknown message")


def take_reply(buffer: bytearray) -> tuple[int, Reply] | None:
    """Removes the first frame from `buffer`, and gives its tag and reply. None until it is whole."""
    if len(buffer) < 4:
        return None
    (length,) = struct.unpack_from(">I", buffer)
    if length > MAX_REPLY:
        raise NoDaemon(f"the peer is not flightd: it announced a message of {length} bytes")
    if len(buffer) < 4 + length:
        return None
    body = bytes(buffer[4 : 4 + length])
    del buffer[: 4 + length]
    try:
        tag, number = struct.unpack_from(">II", body)
        return tag, _reply(number, body[8:])
    except (struct.error, IndexError, ValueError) as error:
        raise NoDaemon(f"the peer sent no message of protocol version {VERSION}") from error
