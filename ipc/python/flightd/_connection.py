"""One connection to the daemon, from its hello to its end."""

from __future__ import annotations

import os
import select
import socket
import time
from collections import deque
from collections.abc import Iterator
from typing import Union

from . import _protocol as protocol
from ._dictionary import Dictionary
from ._errors import NoDaemon, Refused

Path = Union[str, "os.PathLike[str]"]

SYSTEM_SOCKET = "/run/flightd/flightd.sock"
# The pause between two attempts to reach the daemon.
RETRY_S = 0.2


def find_socket() -> str:
    """`FLIGHTD_SOCKET` if it is set, else the system's socket if it exists, else the bench's."""
    if os.environ.get("FLIGHTD_SOCKET"):
        return os.environ["FLIGHTD_SOCKET"]
    if os.path.exists(SYSTEM_SOCKET):
        return SYSTEM_SOCKET
    parent = os.environ.get("XDG_RUNTIME_DIR", "")
    if not os.path.isdir(parent):
        parent = os.environ.get("TMPDIR") or "/tmp"
    return os.path.join(parent, f"flightd-{os.geteuid()}", "flightd.sock")


def wait_for_input(sockets: list[socket.socket], seconds: float) -> bool:
    poll = select.poll()
    for one in sockets:
        poll.register(one, select.POLLIN)
    # poll takes 31 bits of milliseconds. Every caller looks at its own deadline again.
    return bool(poll.poll(1000 * min(max(seconds, 0), 3600)))


def is_passing(error: Exception) -> bool:
    """Whether another attempt may go better."""
    return isinstance(error, NoDaemon) or isinstance(error, Refused) and error.refusal == "busy"


class Connection:
    """Greets the daemon and fetches its dictionary. Whatever breaks it raises `NoDaemon`."""

    def __init__(self, path: Path | None, timeout: float) -> None:
        self.path = find_socket() if path is None else os.fspath(path)
        self._timeout = timeout
        self._buffer = bytearray()
        self._unasked: deque[protocol.Reply] = deque()
        self._tag = 0
        self.socket = socket.socket(socket.AF_UNIX)
        try:
            self._connect()
            self._greet()
            reply = self.ask(protocol.dictionary())
            if not isinstance(reply, protocol.Dictionary):
                raise NoDaemon(f"the daemon at {self.path} sent no dictionary")
            self.dictionary = Dictionary(reply.json)
        except BaseException:
            self.close()
            raise

    def _connect(self) -> None:
        self.socket.settimeout(self._timeout)
        try:
            self.socket.connect(self.path)
        except PermissionError as error:
            way_out = "add the user to the group of the socket and its folder"
            raise Refused("denied", f"cannot open {self.path} ({way_out})") from error
        except OSError as error:
            cause = f"{error.strerror or error} (start flightd, or set FLIGHTD_SOCKET)"
            raise NoDaemon(f"no daemon at {self.path}: {cause}") from error

    def _greet(self) -> None:
        try:
            self.ask(protocol.hello())
        except NoDaemon:
            # A daemon that turned this client away before the hello has left its reason.
            self._receive(time.monotonic())
            raise

    def close(self) -> None:
        self.hang_up()
        self.socket.close()

    def hang_up(self) -> None:
        """Ends the connection, and wakes a thread that waits on it."""
        try:
            self.socket.shutdown(socket.SHUT_RDWR)
        except OSError:
            pass  # It has ended already.

    def has_ended(self) -> bool:
        poll = select.poll()
        poll.register(self.socket, select.POLLHUP)
        return bool(poll.poll(0))

    def send(self, request: bytes) -> int:
        """Gives the request's tag. If it raises, the daemon has not got the whole request."""
        self._tag = self._tag % 0xFFFF_FFFF + 1
        try:
            self.socket.sendall(protocol.frame(self._tag, request), socket.MSG_NOSIGNAL)
        except BaseException as error:
            # Nothing can follow half a frame.
            self.hang_up()
            if isinstance(error, OSError):
                raise NoDaemon(f"lost the daemon at {self.path}: {error}") from error
            raise
        return self._tag

    def _receive(self, deadline: float) -> tuple[int, protocol.Reply] | None:
        while (tagged := protocol.take_reply(self._buffer)) is None:
            try:
                while not wait_for_input([self.socket], deadline - time.monotonic()):
                    if time.monotonic() >= deadline:
                        return None
                data = self.socket.recv(65536)
            except (OSError, ValueError) as error:  # ValueError: another thread has closed it.
                raise NoDaemon(f"lost the daemon at {self.path}: {error}") from error
            if not data:
                raise NoDaemon(f"the daemon at {self.path} closed the connection")
            self._buffer += data
        if isinstance(tagged[1], protocol.Closed):
            raise Refused(*tagged[1])
        return tagged

    def receive(self, deadline: float) -> protocol.Reply | None:
        """The next reply that nobody waits for, or None at the deadline."""
        if self._unasked:
            return self._unasked.popleft()
        tagged = self._receive(deadline)
        return None if tagged is None else tagged[1]

    def arrived(self) -> Iterator[tuple[int, protocol.Reply]]:
        """Each reply that has come, with its tag."""
        while self._unasked:
            yield protocol.UNASKED, self._unasked.popleft()
        while tagged := self._receive(0.0):
            yield tagged

    def replies(self, tag: int) -> Iterator[protocol.Reply]:
        """The replies with this tag. A command may take any time while the daemon shows life."""
        asked = False
        while True:
            tagged = self._receive(time.monotonic() + self._timeout / 2)
            if tagged is None and asked:
                raise NoDaemon(f"the daemon at {self.path} was silent for {self._timeout:g} s")
            asked = tagged is None
            if tagged is None:
                self.send(protocol.hello())
            elif tagged[0] == protocol.UNASKED:
                self._unasked.append(tagged[1])
            elif tagged[0] == tag:
                if isinstance(tagged[1], protocol.Refused):
                    raise Refused(*tagged[1])
                yield tagged[1]

    def ask(self, request: bytes) -> protocol.Reply:
        return next(self.replies(self.send(request)))
