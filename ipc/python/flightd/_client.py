"""Commands, latest values and subscriptions."""

from __future__ import annotations

import json
import logging
import math
import threading
import time
import weakref
from collections.abc import Callable, Collection
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

from . import _protocol as protocol
from ._connection import RETRY_S, Connection, Path, is_passing
from ._dictionary import matches
from ._errors import Error, Misfit, NoAnswer, NoDaemon, Refused
from ._fields import to_time

log = logging.getLogger("flightd")
T = TypeVar("T")


class Item(NamedTuple):
    """An event, a data product or a packet."""

    time: datetime
    kind: str
    name: str
    value: Any


def _item(connection: Connection, reply: protocol.Item) -> Item:
    dictionary = connection.dictionary
    when = to_time(reply.time, dictionary.leap_seconds)
    declared = dictionary.by_id[reply.kind][reply.id]
    return Item(when, reply.kind, declared["name"], dictionary.value(declared, reply.data))


class Client:
    """A connection to flightd that is made again when the daemon has restarted.

    Without `socket` it takes `FLIGHTD_SOCKET`, else the system's socket, else the bench's. The
    daemon must be there at first. Later it may be disconnected or silent for `timeout` seconds before a call
    raises. Threads may share a client, and their calls take turns.
    """

    def __init__(self, socket: Path | None = None, *, timeout: float = 10.0) -> None:
        self._path = socket
        self._timeout = timeout
        self._lock = threading.Lock()
        self._subscriptions: weakref.WeakSet[Subscription] = weakref.WeakSet()
        self._closed = False
        self._connection = Connection(socket, timeout)

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the connection and every subscription."""
        self._closed = True
        self._connection.close()
        for subscription in list(self._subscriptions):
            subscription.close()

    def _retrying(self, call: Callable[[Connection], T]) -> T:
        deadline = time.monotonic() + self._timeout
        with self._lock:
            while not self._closed:
                try:
                    if self._connection.has_ended():
                        old, self._connection = (
                            self._connection,
                            Connection(self._path, self._timeout),
                        )
                        old.close()
                    return call(self._connection)
                except (NoDaemon, Refused) as error:
                    if not is_passing(error):
                        raise
                    self._connection.hang_up()
                    if time.monotonic() >= deadline:
                        raise
                time.sleep(RETRY_S)
        raise Error("the client is closed")

    def send(self, name: str, /, *args: Any, arm: bool = False, **kwargs: Any) -> str:
        """Sends a command, once, and gives its status, such as "success" or "rejected".

        Arguments go in order or by name. `arm` lets a protected command pass, so an
        argument of that name goes in order, or as `ARM`.
        """

        def call(connection: Connection) -> str:
            command = connection.dictionary.find("command", name)
            arguments = connection.dictionary.encode(command, args, kwargs)
            tag = connection.send(protocol.command(arm, command["id"], arguments))
            try:
                reply = next(connection.replies(tag))
                if not isinstance(reply, protocol.Answer):
                    raise NoDaemon(f"the daemon at {connection.path} sent no status")
            except (NoDaemon, Refused) as error:
                connection.hang_up()
                raise NoAnswer(f"{command['name']} may or may not have run: {error}") from error
            return reply.status

        return self._retrying(call)

    def get(self, *patterns: str) -> dict[str, Any]:
        """The latest value of each data product that has one and fits a pattern, by its name."""

        def call(connection: Connection) -> dict[str, Any]:
            for pattern in patterns:
                connection.dictionary.check_pattern(["product"], pattern)
            values = {}
            for reply in connection.replies(connection.send(protocol.get())):
                if not isinstance(reply, protocol.Item):
                    break
                item = _item(connection, reply)
                if any(matches(pattern, item.name) for pattern in patterns or ["*"]):
                    values[item.name] = item.value
            return values

        return self._retrying(call)

    def dictionary(self) -> dict[str, Any]:
        """The running daemon's dictionary, as `flightctl dictionary --format json` prints it."""
        return dict(json.loads(self._retrying(lambda connection: connection.dictionary.text)))

    def subscribe(
        self, *patterns: str, kinds: Collection[str] = protocol.TELEMETRY, latest: bool = False
    ) -> Subscription:
        """Follows the items whose names fit a pattern, from this call on.

        `kinds` holds any of "event", "product" and "packet". With `latest`, the present values of
        the data products come first, also after a restart of the daemon.
        """
        wanted = [kinds] if isinstance(kinds, str) else list(kinds)
        if not wanted or not set(wanted) <= set(protocol.TELEMETRY):
            raise Misfit(f"kinds takes any of {protocol.TELEMETRY}, not {kinds!r}")
        requests = [protocol.subscribe(wanted, latest, pattern) for pattern in patterns or ["*"]]

        def call(connection: Connection) -> Subscription:
            for pattern in patterns:
                connection.dictionary.check_pattern(wanted, pattern)
            return Subscription(self._path, self._timeout, requests)

        subscription = self._retrying(call)
        self._subscriptions.add(subscription)
        return subscription


class Subscription:
    """An iterator of `Item`s that survives restarts of the daemon. `Client.subscribe` makes it.

    It has a connection of its own, so what is left unread waits in the daemon's bounded queue.
    `lost` counts the items that the daemon dropped from that queue, up to the last item read.
    `reconnects` counts the gaps, of unknown size, in which the daemon was disconnected.
    """

    def __init__(self, path: Path | None, timeout: float, requests: list[bytes]) -> None:
        self.lost = 0
        self.reconnects = 0
        self._path = path
        self._timeout = timeout
        self._requests = requests
        self._closed = threading.Event()
        self._connection: Connection | None = None
        self._connection = self._subscribe()

    def _subscribe(self) -> Connection:
        connection = Connection(self._path, self._timeout)
        try:
            for request in self._requests:
                connection.ask(request)
        except BaseException:
            connection.close()
            raise
        return connection

    def __enter__(self) -> Subscription:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        self._disconnect()

    def close(self) -> None:
        """Ends the iteration, also in another thread."""
        self._closed.set()
        self._disconnect()

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def __iter__(self) -> Subscription:
        return self

    def __next__(self) -> Item:
        item = self.receive()
        if item is None:
            raise StopIteration
        return item

    def receive(self, timeout: float | None = None) -> Item | None:
        """The next item. None after `timeout` seconds, or once the subscription is closed."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._closed.is_set():
            connection = self._connection
            try:
                if connection is None:
                    self._connection = self._subscribe()
                    self.reconnects += 1
                    continue
                reply = connection.receive(deadline)
            except (NoDaemon, Refused) as error:
                if self._connection:
                    log.warning("%s; subscribing again when it is back", error)
                self._disconnect()
                # The socket of a starting daemon may not have its group yet.
                if isinstance(error, Refused) and error.refusal == "invalid":
                    raise
                if time.monotonic() >= deadline:
                    return None
                self._closed.wait(min(RETRY_S, deadline - time.monotonic()))
                continue
            if reply is None:
                return None
            if isinstance(reply, protocol.Item):
                return _item(connection, reply)
            if isinstance(reply, protocol.Lost):
                self.lost += reply.items
                log.warning("the subscriber fell behind and lost %d items", reply.items)
        self._disconnect()
        return None
