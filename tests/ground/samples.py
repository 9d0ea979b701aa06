"""Seeded values and their bytes for any item of a dictionary, made without flightd's own code."""

import binascii
import random
import re
import struct
from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

from craft import Json

EVENT_APID = 128
# Unix time at GPS time 0, with 18 leap seconds.
EPOCH = 315964800 - 18
GPS_SECONDS = 1_400_000_000
ID_KINDS = {"command_id": "commands", "event_id": "events", "fault_id": "faults", "apid": "packets"}


class Named(NamedTuple):
    label: str
    number: int
    is_id: bool = False


class Time(NamedTuple):
    gps: float


class Sample(NamedTuple):
    name: str
    """As it is exported."""
    values: list[tuple[str, Any]]
    packet: bytes


def plain(name: str) -> str:
    return "_".join(re.findall("[a-z0-9]+", name))


def field_sample(dictionary: Json, field: Json, dice: random.Random) -> tuple[Any, bytes]:
    kind = field["type"]
    if re.fullmatch(r"[ui]\d+", kind):
        bits, signed = int(kind[1:]), kind[0] == "i"
        least = field.get("min", -(1 << bits - 1) if signed else 0)
        number = dice.randint(least, field.get("max", (1 << bits - signed) - 1))
        return number, number.to_bytes(bits // 8, signed=signed)
    if kind in ("f32", "f64"):
        data = struct.pack(
            layout := ">f" if kind == "f32" else ">d",
            dice.uniform(field.get("min", -1e3), field.get("max", 1e3)),
        )
        return struct.unpack(layout, data)[0], data
    if kind == "bool":
        return True, b"\1"
    if kind == "enum":
        variant = dice.choice(field["values"])
        return Named(variant["name"], variant["value"]), bytes([variant["value"]])
    if kind in ID_KINDS:
        item = dice.choice(dictionary[ID_KINDS[kind]])
        return Named(item["name"], item["id"], is_id=True), item["id"].to_bytes(2)
    if kind == "string":
        text = "é" + "x" * dice.choice([0, field["max_length"] - 2])
        return text, text.encode().ljust(field["max_length"], b"\0")
    if kind == "bytes":
        data = dice.randbytes(dice.choice([0, 1, field["max_length"]]))
        return data, bytes([len(data)]) + data.ljust(field["max_length"], b"\0")
    if kind in ("array", "raw"):
        data = dice.randbytes(field.get("length", dice.choice([0, 5])))
        return data, data
    assert kind == "time", f"no sample of the type {kind}"
    return Time(GPS_SECONDS + 0.5), struct.pack(">II", GPS_SECONDS, 1 << 31)


def item_sample(
    dictionary: Json, item: Json, dice: random.Random
) -> tuple[list[tuple[str, Any]], bytes]:
    values, data = [], b""
    for field in item["fields"]:
        if field["type"] == "table":
            rows = [(row, dice.choice(field["values"])) for row in field["rows"]]
            values += [(row, Named(it["name"], it["value"])) for row, it in rows]
            bits = "".join(f"{it['value']:02b}" for _, it in rows) + "00" * (-len(rows) % 4)
            data += int(bits, 2).to_bytes(len(bits) // 8)
        else:
            value, own = field_sample(dictionary, field, dice)
            values.append((field["name"], value))
            data += own
    return values, data


def command_packet(id: int, arguments: bytes, sequence: int = 0) -> bytes:
    header = struct.pack(">HHHB", 0x1808, 0xC000 | sequence, len(arguments) + 3, 0)
    rest = id.to_bytes(2) + arguments
    return header + bytes([reduce(int.__xor__, header + rest, 0xFF)]) + rest


def telemetry_packet(apid: int, data: bytes) -> bytes:
    packet = struct.pack(">HHHII", 0x0800 | apid, 0xC000, len(data) + 9, GPS_SECONDS, 0) + data
    return packet + binascii.crc_hqx(packet, 0xFFFF).to_bytes(2)


def commands(dictionary: Json, seed: int) -> Iterator[Sample]:
    dice = random.Random(seed)
    for command in dictionary["commands"]:
        values, data = item_sample(dictionary, command, dice)
        yield Sample(plain(command["name"]), values, command_packet(command["id"], data))


def telemetry(dictionary: Json, seed: int) -> Iterator[Sample]:
    """A packet of each event and of each other kind. Its values are in the order of their bytes."""
    dice = random.Random(seed)
    for event in dictionary["events"]:
        values, data = item_sample(dictionary, event, dice)
        header = struct.pack(">IIHB", GPS_SECONDS, 0, event["id"], len(data))
        yield Sample(plain(event["name"]), values, telemetry_packet(EVENT_APID, header + data))
    products = {product["name"]: product for product in dictionary["products"]}
    for packet in (it for it in dictionary["packets"] if it["id"] != EVENT_APID):
        items = [packet, *(products[name] for name in packet.get("products", []))]
        parts = [item_sample(dictionary, item, dice) for item in items]
        values = [value for own, _ in parts for value in own]
        data = b"".join(own for _, own in parts)
        yield Sample(plain(packet["name"]), values, telemetry_packet(packet["id"], data))
