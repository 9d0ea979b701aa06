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


class Missing(NamedTuple):
    """A value whose validity bit is 0."""

    in_its_place: Any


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


def definition(item: Json) -> list[str]:
    """The words that docs/wire.md lists for an item."""
    words = [item["name"]]
    for field in item["fields"]:
        kind, values = field["type"], field.get("values", []) if field["type"] == "enum" else []
        size = field.get("max_length", field.get("length"))
        kind = "|".join(it["name"] for it in values) or (f"{kind}[{size}]" if size else kind)
        words += [field["name"], kind, field.get("unit", ""), *field.get("rows", [])]
        words += [str(it["value"]) for it in values]
    return words


def definition_check(dictionary: Json, command: Json) -> bytes:
    """The pad bytes of a sender that cannot make them depend on the arguments."""
    words, taken = definition(command), {it["type"] for it in command["fields"]} & {*ID_KINDS}
    for kind, table in ID_KINDS.items():
        for item in dictionary[table] if taken & {kind, "command_id"} else []:
            about = definition(item) if table == "commands" else [item["name"]]
            words += [str(item["id"]), *about]
    hash = 0xCBF29CE484222325
    for byte in b"".join(word.encode() + b"\xff" for word in words):
        hash = (hash ^ byte) * 0x100000001B3 % 2**64
    return bytes([0xD4 if taken else 0xD1]) + (hash >> 32 ^ hash % 2**32).to_bytes(4)


def command_packet(id: int, arguments: bytes, sequence: int = 0, pad: bytes = b"") -> bytes:
    rest = id.to_bytes(2) + arguments + pad
    header = struct.pack(">HHHB", 0x1808, 0xC000 | sequence, len(rest) + 1, len(pad))
    return header + bytes([reduce(int.__xor__, header + rest, 0xFF)]) + rest


def telemetry_packet(apid: int, data: bytes) -> bytes:
    packet = struct.pack(">HHHII", 0x0800 | apid, 0xC000, len(data) + 9, GPS_SECONDS, 0) + data
    return packet + binascii.crc_hqx(packet, 0xFFFF).to_bytes(2)


def commands(dictionary: Json, seed: int) -> Iterator[Sample]:
    dice = random.Random(seed)
    for command in dictionary["commands"]:
        values, data = item_sample(dictionary, command, dice)
        packet = command_packet(command["id"], data, pad=definition_check(dictionary, command))
        yield Sample(plain(command["name"]), values, packet)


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
        optional = [it["name"] for it in items if it.get("optional")]
        valid = {name: (seed + index) % 3 > 0 for index, name in enumerate(optional)}
        values = [
            (name, value if valid.get(item["name"], True) else Missing(value))
            for item, (own, _) in zip(items, parts)
            for name, value in own
        ]
        values += [("valid", it) for it in valid.values()]
        bits = "".join(str(int(it)) for it in valid.values()) + "0" * (-len(valid) % 8)
        data = b"".join(own for _, own in parts) + int("0" + bits, 2).to_bytes(len(bits) // 8)
        yield Sample(plain(packet["name"]), values, telemetry_packet(packet["id"], data))
