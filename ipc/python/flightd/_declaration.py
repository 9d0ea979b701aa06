"""The items that a process may publish, and the requests that publish them."""

from __future__ import annotations

import contextlib
import math
import struct
import time
from typing import Any, NamedTuple

from . import _protocol as protocol
from ._dictionary import Dictionary, find
from ._errors import Misfit
from ._fields import Json

# Higher local ids are those of the items that the daemon publishes about a process.
_MAX_ITEMS = 250
# The local ids of the two of those that a process publishes itself. An older daemon lacks them.
_OUT_OF_RANGE = 250
_ERROR = 251
# The ids of the data products that are parameters.
PARAMETERS = range(0x0E10, 0x0F00)
# The oldest value of a data product with `stale_s` that waits for the daemon.
_FRESH_S = 1.0


class Publication(NamedTuple):
    kind: str
    name: str
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    made: float


class Declaration:
    """What a dictionary says of one process."""

    def __init__(self, dictionary: Dictionary, name: str) -> None:
        own = {key: it for key, it in dictionary.components.items() if it["instance"] >= 64}
        entry = find(own, "process", name)
        self._dictionary = dictionary
        self._prefix = f"{entry['name']}."
        self._first_id: int = 256 * entry["instance"]
        self.heartbeat_s: float = entry.get("heartbeat_s") or math.inf
        self.items = {
            kind: {
                name: item
                for name, item in items.items()
                if name.startswith(self._prefix)
                and item["id"] % 256 < (256 if kind == "packet" else _MAX_ITEMS)
                and "period_s" not in item
            }
            for kind, items in dictionary.by_name.items()
        }
        self.parameters = {
            name: item
            for name, item in dictionary.by_name["product"].items()
            if item["id"] in PARAMETERS
        }

    def find(self, kind: str, name: str) -> Json:
        return find(self.items[kind], kind, self._prefix + name)

    def request(self, publication: Publication) -> bytes:
        kind, name, args, kwargs, _ = publication
        item = self.find(kind, name)
        if item.get("optional") and len(args) == 1 and args[0] is None and not kwargs:
            if [it["type"] for it in item["fields"]] == ["string"]:
                raise Misfit(f"{item['name']} is a string, and goes missing only by its stale_s")
            return protocol.publish(kind, item["id"], b"")
        data = args[0] if kind == "packet" else self._dictionary.encode(item, args, kwargs)
        return protocol.publish(kind, item["id"], data)

    def is_fresh(self, publication: Publication) -> bool:
        """Whether the daemon may take it as new. It counts `stale_s` from then on."""
        product = self.items["product"].get(self._prefix + publication.name, {})
        age = time.monotonic() - publication.made
        is_perishable = publication.kind == "product" and "stale_s" in product
        return not is_perishable or age <= min(product["stale_s"], _FRESH_S)

    def out_of_range(self, publication: Publication) -> bytes | None:
        """The request by which limits see a number that its data product cannot hold."""
        kind, name, args, kwargs, _ = publication
        product = self.items["product"].get(self._prefix + name)
        values = [*args, *kwargs.values()]
        event = self._dictionary.by_id["event"].get(self._first_id + _OUT_OF_RANGE)
        if kind == "product" and product and len(product["fields"]) > 1:
            # The daemon refuses it, and shows each field to the limits.
            fields = [
                {key: value for key, value in field.items() if key not in ("min", "max")}
                for field in product["fields"]
            ]
            with contextlib.suppress(Misfit):
                data = self._dictionary.encode({**product, "fields": fields}, args, kwargs)
                return protocol.publish(kind, product["id"], data)
            return None
        if kind != "product" or not product or not event or len(values) != 1:
            return None
        if not product["fields"][0]["type"][1:].isdigit():
            return None
        try:
            return protocol.publish(
                "event", event["id"], struct.pack(">Hd", product["id"], *values)
            )
        except (struct.error, OverflowError):
            return None

    def error(self, cause: str) -> bytes | None:
        """The request that tells the ground of a failure."""
        event = self._dictionary.by_id["event"].get(self._first_id + _ERROR)
        if not event:
            return None
        data = cause.replace("\0", " ").encode(errors="replace")[: event["fields"][0]["max_length"]]
        return protocol.publish("event", event["id"], data.decode(errors="ignore").encode())
