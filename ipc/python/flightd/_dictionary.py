"""A daemon's items: finding them by name, and their values to and from bytes."""

from __future__ import annotations

import json
import reprlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from . import _fields
from ._errors import Misfit
from ._fields import Json
from ._protocol import KINDS

MAX_FIELD_BYTES = 255
MAX_PACKET_BYTES = 1246
_MAX_NAME = 97


def matches(pattern: str, name: str) -> bool:
    """Whether `name` fits `pattern`, in which `*` stands for any text."""
    first, *parts = pattern.lower().split("*")
    if not parts or not name.startswith(first):
        return name == first
    rest = name[len(first) :]
    for part in filter(None, parts[:-1]):
        _, found, rest = rest.partition(part)
        if not found:
            return False
    return rest.endswith(parts[-1])


def _distance(a: str, b: str) -> int:
    row = list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        above, row = row, [i]
        for j, y in enumerate(b):
            row.append(min(above[j] + (x != y), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def hint(wrong: str, names: Iterable[str]) -> str:
    """Words that name the one of `names` that `wrong` most likely stands for."""
    wrong = wrong[:_MAX_NAME].lower()

    def cost(name: str) -> int:
        # `noop` is near to `router.noop`.
        return min(_distance(wrong, name), _distance(wrong, name.rpartition(".")[2]) + 1)

    nearest = min(names, key=cost, default=None)
    return f" (did you mean {nearest}?)" if nearest else ""


def find(items: Mapping[str, Json], kind: str, name: str) -> Json:
    if name.lower() not in items:
        raise Misfit(f"there is no {kind} {name!r}{hint(name, items)}")
    return items[name.lower()]


def _usage(item: Json) -> str:
    fields = ", ".join(f"{field['name']} ({_fields.describe(field)})" for field in item["fields"])
    return f"{item['name']} takes {fields or 'no arguments'}"


def _bind(item: Json, args: Sequence[Any], kwargs: Mapping[str, Any]) -> list[Any]:
    """The value for each field, by the rules of a Python call."""
    names = [field["name"] for field in item["fields"]]
    if len(args) > len(names):
        raise Misfit(f"too many arguments: {_usage(item)}")
    given = dict(zip(names, args))
    for name, value in kwargs.items():
        if name.lower() not in names:
            raise Misfit(f"there is no argument {name!r}: {_usage(item)}")
        if name.lower() in given:
            raise Misfit(f"{name} is given twice: {_usage(item)}")
        given[name.lower()] = value
    for name in names:
        if name not in given:
            raise Misfit(f"{name} is missing: {_usage(item)}")
    return [given[name] for name in names]


class Dictionary:
    def __init__(self, text: str) -> None:
        whole = json.loads(text)
        self.text = text
        self.leap_seconds: int = whole["leap_seconds"]
        self.components: dict[str, Json] = {entry["name"]: entry for entry in whole["components"]}
        self.by_name: dict[str, dict[str, Json]] = {
            kind: {item["name"]: item for item in whole[f"{kind}s"]} for kind in KINDS
        }
        self.by_id: dict[str, dict[int, Json]] = {
            kind: {item["id"]: item for item in whole[f"{kind}s"]} for kind in KINDS
        }

    def find(self, kind: str, name: str) -> Json:
        return find(self.by_name[kind], kind, name)

    def check_pattern(self, kinds: Collection[str], pattern: str) -> None:
        names = [name for kind in kinds for name in self.by_name[kind]]
        if not any(matches(pattern, name) for name in names):
            names += sorted({f"{name.partition('.')[0]}.*" for name in names})
            raise Misfit(f"no {' or '.join(kinds)} matches {pattern!r}{hint(pattern, names)}")

    def encode(self, item: Json, args: Sequence[Any], kwargs: Mapping[str, Any]) -> bytes:
        values = zip(item["fields"], _bind(item, args, kwargs))
        data = b"".join(self._encode_field(item, field, value) for field, value in values)
        if len(data) > MAX_FIELD_BYTES:
            raise Misfit(f"{item['name']} takes {MAX_FIELD_BYTES} bytes at most, not {len(data)}")
        return data

    def _encode_field(self, item: Json, field: Json, value: Any) -> bytes:
        if isinstance(value, str) and field["type"] in _fields.ID_KINDS:
            value = self.find(_fields.ID_KINDS[field["type"]], value)["id"]
        data = _fields.encode(field, value, self.leap_seconds)
        if data is None:
            names = (variant["name"] for variant in field.get("values", ()))
            raise Misfit(
                f"{field['name']} of {item['name']}: {reprlib.repr(value)} is not valid: "
                f"expected {_fields.expected(field)}"
                f"{hint(value, names) if isinstance(value, str) else ''}"
            )
        return data

    def fields(self, item: Json, data: bytes) -> dict[str, Any]:
        """The value of each field, as far as `data` reaches."""
        values = {}
        for field in item["fields"]:
            size = _fields.size(field)
            size = len(data) if size is None else size
            if size > len(data):
                break
            values[field["name"]] = _fields.decode(field, data[:size], self.leap_seconds)
            data = data[size:]
        return values

    def _products(self, packet: Json, data: bytes) -> dict[str, Any]:
        """Behind the values of a periodic packet stands a validity bit for each optional one."""
        products = [self.by_name["product"][name] for name in packet["products"]]
        sizes = [sum(_fields.size(field) or 0 for field in it["fields"]) for it in products]
        bits = (byte >> shift & 1 for byte in data[sum(sizes) :] for shift in range(7, -1, -1))
        values = {}
        for product, size in zip(products, sizes):
            is_valid = not product.get("optional") or next(bits, 0)
            values[product["name"]] = self.value(product, data[:size] if is_valid else b"")
            data = data[size:]
        return values

    def value(self, item: Json, data: bytes) -> Any:
        """None for no field, the bare value of one, and a dict of several or of products.

        A data product that is missing has no bytes, and is None too.
        """
        if "products" in item:
            return self._products(item, data)
        values = self.fields(item, data)
        if len(item["fields"]) > 1 and data:
            return values
        return values.popitem()[1] if values else None
