"""A program as a component of the daemon."""

from __future__ import annotations

import contextlib
import copy
import inspect
import logging
import math
import socket as sockets
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from . import _protocol as protocol
from ._connection import RETRY_S, Connection, Path, is_passing, wait_for_input
from ._declaration import PARAMETERS, Declaration, Publication
from ._dictionary import MAX_PACKET_BYTES, Dictionary, find
from ._errors import Error, Misfit, NoAnswer, NoDaemon, Refused
from ._fields import to_bytes

log = logging.getLogger("flightd")
F = TypeVar("F", bound=Callable[..., object])

# The most events and packets that wait for the daemon.
MAX_HELD = 1024
# The longest wait of an offer, and how much later the daemon's tick may notice its end.
_MAX_WAIT_MS = 0xFFFF_FFFF
_LONGEST_TICK_S = 1.0


class _Timer:
    def __init__(self, period_s: float, work: Callable[[], object]) -> None:
        self.period_s = period_s
        self.work = work
        self.due = time.monotonic()

    def run_if_due(self, report: Callable[[str, Exception], None]) -> None:
        late = time.monotonic() - self.due
        if late >= 0:
            # Runs that were missed are left out, and the rhythm stays.
            self.due += (late // self.period_s + 1) * self.period_s
            try:
                self.work()
            except Exception as error:
                log.exception("periodic work failed")
                report(getattr(self.work, "__name__", "periodic work"), error)


def _wake(waker: sockets.socket | None) -> None:
    # After an error its thread is awake, or waits no more.
    with contextlib.suppress(OSError):
        if waker:
            waker.send(b"\0", sockets.MSG_NOSIGNAL | sockets.MSG_DONTWAIT)


def _drain(woken: sockets.socket) -> None:
    with contextlib.suppress(BlockingIOError):
        woken.recv(4096, sockets.MSG_DONTWAIT)


class _Question:
    """A request for whose reply one thread waits. Any thread may be the one that reads it."""

    def __init__(self, waker: sockets.socket) -> None:
        self.waker = waker
        self.result: protocol.Reply | Error | None = None

    def end(self, result: protocol.Reply | Error) -> None:
        self.result = result
        _wake(self.waker)


def _packet_data(data: bytes | bytearray | memoryview) -> bytes:
    data = to_bytes(data)
    if len(data) > MAX_PACKET_BYTES:
        raise Misfit(f"a packet takes {MAX_PACKET_BYTES} bytes at most, not {len(data)}")
    return data


def _plain(function: F) -> F:
    # Calling one of these would run none of its code, and yet answer "success".
    if inspect.iscoroutinefunction(function) or inspect.isgeneratorfunction(function):
        raise TypeError(f"{function.__name__} must be a plain function, without async or yield")
    return function


def _call(handler: Callable[..., object], arguments: dict[str, Any]) -> None:
    try:
        inspect.signature(handler).bind(**arguments)
    except (TypeError, ValueError):
        handler(*arguments.values())
    else:
        handler(**arguments)


def _kept(value: Any) -> Any:
    """A value that stays as it is when the caller uses its buffer again."""
    return value.tobytes() if isinstance(value, memoryview) else copy.copy(value)


class Process:
    """The program behind the `[[process]]` of this name in the daemon's configuration.

    `event`, `publish`, `packet` and `fault` may be called from any thread, also before `run`. They
    raise `Misfit` for what the declaration does not allow; before the first contact with the daemon
    that cannot be known, and is logged later. While the daemon is disconnected, the last value of
    each data product and fault and the last 1024 events and packets wait for it. `lost` counts the
    events and packets that were dropped. A daemon that reads nothing for `timeout` seconds counts
    as disconnected.
    """

    def __init__(self, name: str, socket: Path | None = None, *, timeout: float = 10.0) -> None:
        self.name = name.lower()
        self.lost = 0
        self._path = socket
        self._timeout = timeout
        self._handlers: dict[str, Callable[..., object]] = {}
        self._timers: list[_Timer] = []
        self._parameter_handlers: dict[str, Callable[..., object]] = {}
        # What each of those was last called with, and the connection that has subscribed for them.
        self._told: dict[str, Any] = {}
        self._subscribed: Connection | None = None
        self._stopping = False
        # Set while `run` runs. Then only its thread attaches and closes.
        self._waker: sockets.socket | None = None
        self._runner: threading.Thread | None = None
        # Guards every read and write of the connection, and all that follows.
        self._lock = threading.RLock()
        self._connection: Connection | None = None
        self._declaration: Declaration | None = None
        self._next_attempt = 0.0
        self._next_heartbeat = 0.0
        self._complaint = ""
        # The last failure that the daemon has not been told of.
        self._unreported = ""
        self._parameters: dict[str, Any] = {}
        self._products: dict[str, Publication] = {}
        self._faults: dict[str, Publication] = {}
        self._held: deque[Publication] = deque(maxlen=MAX_HELD)
        self._questions: dict[int, _Question] = {}
        # The commands that `run` has yet to carry out. The daemon sends 1024 at most.
        self._commands: deque[protocol.Execute] = deque()

    def __enter__(self) -> Process:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if not self._waker:
            self._detach()

    def command(self, handler: F) -> F:
        """Decorates the function that carries out the command of its name.

        It gets the arguments by name, or in order if its parameters have other names. Returning
        answers "success". An exception answers "failure", and goes to the ground as an event.
        """
        self._handlers[handler.__name__.lower()] = _plain(handler)
        return handler

    def parameter(self, handler: F) -> F:
        """Decorates the function that `run` calls with the value of the parameter of its name.

        That happens once the process has attached, before any command, and after each change.
        """
        self._parameter_handlers[handler.__name__.lower()] = _plain(handler)
        return handler

    def parameters(self) -> dict[str, Any]:
        """The values that the daemon's parameters have at one moment, by their names."""
        self._ask(lambda _: protocol.get(), 0.0)
        with self._lock:
            return dict(self._parameters)

    def every(self, seconds: float) -> Callable[[F], F]:
        """Decorates a function that `run` calls at once and then periodically, daemon or not."""
        if not 0 < seconds < math.inf:
            raise ValueError(f"a period must be above 0 seconds, not {seconds!r}")

        def register(work: F) -> F:
            self._timers.append(_Timer(seconds, _plain(work)))
            return work

        return register

    def event(self, name: str, /, *args: Any, **kwargs: Any) -> None:
        """Reports an event, with its fields in order or by name."""
        self._publish("event", name, args, kwargs)

    def publish(self, name: str, /, *args: Any, **kwargs: Any) -> None:
        """Publishes the value of a data product. A daemon that has restarted gets it again.

        A product with `stale_s` takes None for a missing value, and an old value is not sent again.
        """
        self._publish("product", name, args, kwargs)

    def fault(self, name: str, /, *args: Any, **kwargs: Any) -> None:
        """Raises a fault, for the daemon to answer as its fault table says."""
        self._publish("fault", name, args, kwargs)

    def packet(self, name: str, data: bytes | bytearray | memoryview) -> None:
        """Sends a packet with up to 1246 bytes of `data`."""
        self._publish("packet", name, (_packet_data(data),), {})

    def offer(self, name: str, data: bytes | bytearray | memoryview, timeout: float) -> bool:
        """Sends a packet once the downlink has room for it.

        It gives False, and sends nothing, if there was none for `timeout` seconds, of which 49 days
        count at most. After `NoDaemon` the packet was not sent, and after `NoAnswer` it may have
        been. In a handler it keeps up the heartbeats, but other handlers wait.
        """
        if not timeout >= 0:
            raise ValueError(f"a timeout must be 0 seconds or more, not {timeout!r}")
        name, data = name.lower().removeprefix(f"{self.name}."), _packet_data(data)
        wait_ms = int(min(1000 * timeout, _MAX_WAIT_MS))
        reply = self._ask(
            lambda it: protocol.offer(it.find("packet", name)["id"], wait_ms, data),
            wait_ms / 1000 + _LONGEST_TICK_S,
        )
        return isinstance(reply, protocol.Done)

    def dropped(self) -> protocol.Dropped:
        """How many of its packets and events the downlink has dropped since the daemon started."""
        reply = self._ask(lambda _: protocol.dropped(), 0.0)
        if not isinstance(reply, protocol.Dropped):
            raise NoAnswer(f"the daemon answered {reply} instead of a count")
        return reply

    def _ask(self, request: Callable[[Declaration], bytes], held_s: float) -> protocol.Reply:
        """The reply to a request that the daemon may hold for `held_s`. Only busy is no error."""
        woken, waker = sockets.socketpair()
        with woken, waker:
            question = _Question(waker)
            connection = self._pose(request, question)
            deadline = time.monotonic() + held_s + self._timeout
            in_run = self._runner is threading.current_thread()
            while question.result is None:
                with self._lock:
                    if connection is self._connection:
                        self._read(connection)
                    if question.result is not None:
                        break
                    if time.monotonic() >= deadline or in_run and self._stopping:
                        cause = "the process stops" if self._stopping else "the daemon is silent"
                        self._hang_up(connection, NoAnswer(cause))
                    # Another thread must not hide from the daemon that `run` hangs.
                    due = self._heartbeat_if_due() if in_run or not self._runner else math.inf
                # If another thread has closed the connection, it has ended the question too.
                with contextlib.suppress(ValueError):
                    wait_for_input(
                        [woken, connection.socket], min(due, deadline) - time.monotonic()
                    )
                _drain(woken)
        if isinstance(question.result, Error):
            raise question.result
        if isinstance(question.result, protocol.Refused) and question.result.refusal != "busy":
            raise Refused(*question.result)
        return question.result

    def _pose(self, request: Callable[[Declaration], bytes], question: _Question) -> Connection:
        """Sends the request, once the process is attached."""
        deadline = time.monotonic() + self._timeout
        while True:
            with self._lock:
                self._attach_unless_running()
                connection = self._connection
                if connection and self._declaration and not connection.has_ended():
                    self._questions[connection.send(request(self._declaration))] = question
                    return connection
            # `run` cannot attach again while one of its handlers waits.
            if time.monotonic() >= deadline or self._runner is threading.current_thread():
                raise NoDaemon(self._complaint or f"{self.name} is not attached to the daemon")
            time.sleep(RETRY_S / 4)

    def _read(self, connection: Connection) -> Error | None:
        """Hands each reply that has come to its thread. Gives the error that ends the connection."""
        try:
            for tag, reply in connection.arrived():
                if isinstance(reply, protocol.Item):
                    self._take_item(connection.dictionary, reply)
                elif isinstance(reply, protocol.Lost):
                    connection.send(protocol.get())
                elif tag in self._questions:
                    self._questions.pop(tag).end(reply)
                elif isinstance(reply, protocol.Refused):
                    log.error("%s: the daemon refused: %s", self.name, reply.cause)
                elif isinstance(reply, protocol.Execute):
                    self._commands.append(reply)
                    _wake(self._waker)
        except NoDaemon as error:
            self._hang_up(connection, NoAnswer(str(error)))
            return error
        except Refused as error:
            # This is how a daemon answers a request that it does not know.
            cause = "the daemon is too old for offer() and dropped(): update flightd"
            self._hang_up(connection, Refused(error.refusal, cause))
            return error
        return None

    def _take_item(self, dictionary: Dictionary, reply: protocol.Item) -> None:
        if reply.id in PARAMETERS:
            item = dictionary.by_id["product"][reply.id]
            self._parameters[item["name"].partition(".")[2]] = dictionary.value(item, reply.data)
            _wake(self._waker)

    def _follow_parameters(self) -> None:
        """Subscribes once on each connection, and calls the handlers whose values are new."""
        connection = self._connection
        if self._parameter_handlers and connection and connection is not self._subscribed:
            self._subscribed = connection
            self._send(protocol.subscribe(["product"], False, "parameters.*"))
            # A connection that has failed is made again, and subscribes again.
            with contextlib.suppress(NoDaemon, NoAnswer):
                self.parameters()
        for name, handler in self._parameter_handlers.items():
            value = self._parameters.get(name)
            if value is not None and value != self._told.get(name):
                self._told[name] = value
                try:
                    handler(value)
                except Exception as error:
                    log.exception("the handler of the parameter %s failed", name)
                    self._report(name, error)

    def _hang_up(self, connection: Connection, error: Error) -> None:
        """Ends the connection and, with `error`, its questions. The daemon discards its offers."""
        connection.hang_up()
        while self._questions:
            self._questions.popitem()[1].end(error)

    def _heartbeat_if_due(self) -> float:
        """Gives the time of the next."""
        if self._declaration and self._connection and time.monotonic() >= self._next_heartbeat:
            self._next_heartbeat = time.monotonic() + self._declaration.heartbeat_s / 3
            self._send(protocol.heartbeat())
        return self._next_heartbeat

    def _attach_unless_running(self) -> None:
        if not self._waker:
            if self._connection and self._connection.has_ended():
                self._detach()
            self._attach_if_due()

    def _publish(self, kind: str, name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        name = name.lower().removeprefix(f"{self.name}.")
        kwargs = {key: _kept(value) for key, value in kwargs.items()}
        publication = Publication(kind, name, tuple(map(_kept, args)), kwargs, time.monotonic())
        with self._lock:
            self._attach_unless_running()
            request = self._request(self._declaration, publication) if self._declaration else None
            sent = request is not None and self._send(request)
            if kind == "product":
                self._products[name] = publication
            elif not sent:
                self._hold(publication)

    def _request(self, declaration: Declaration, publication: Publication) -> bytes:
        try:
            return declaration.request(publication)
        except Misfit:
            if report := declaration.out_of_range(publication):
                self._products[publication.name] = publication
                self._send(report)
            raise

    def _report(self, where: str, error: Exception) -> None:
        """Tells the ground of an exception. The daemon passes on only a few."""
        lines = traceback.format_exception_only(type(error), error)
        self._send_error(f"{where}: {' '.join(line.strip() for line in lines)}")

    def _send_error(self, cause: str) -> None:
        with self._lock:
            request = self._declaration.error(cause) if self._declaration else None
            self._unreported = "" if request and self._send(request) else cause

    def _hold(self, publication: Publication) -> None:
        if publication.kind == "fault":
            self._faults[publication.name] = publication
            return
        if len(self._held) == MAX_HELD:
            if not self.lost:
                log.warning("%s: no daemon is connected, so the oldest items are lost", self.name)
            self.lost += 1
        self._held.append(publication)

    def _send(self, request: bytes) -> bool:
        with self._lock:
            if self._connection is None:
                return False
            try:
                self._connection.send(request)
            except NoDaemon:
                return False
            return True

    def _complain(self, error: Error) -> None:
        if self._complaint != str(error):
            self._complaint = str(error)
            log.warning("%s: %s; trying again", self.name, error)

    def _attach_if_due(self) -> None:
        if self._connection or time.monotonic() < self._next_attempt:
            return
        try:
            self._attach()
        except Error as error:
            self._next_attempt = time.monotonic() + RETRY_S
            # What was right once may be right again: the daemon may be on its fallback for now.
            if self._declaration is None and not is_passing(error):
                raise
            self._complain(error)

    def _attach(self) -> None:
        connection = Connection(self._path, self._timeout)
        try:
            declaration = Declaration(connection.dictionary, self.name)
            connection.ask(protocol.attach(self.name))
        except BaseException:
            connection.close()
            raise
        log.info("%s: attached to the daemon at %s", self.name, connection.path)
        with self._lock:
            self._connection, self._declaration = connection, declaration
            self._complaint, self._next_heartbeat, self._parameters = "", 0.0, {}
            waiting = [*self._products.values(), *self._faults.values(), *self._held]
            self._faults.clear()
            self._held.clear()
            for publication in filter(declaration.is_fresh, waiting):
                try:
                    sent = self._send(self._request(declaration, publication))
                except Misfit as error:
                    log.error("%s: not published: %s", self.name, error)
                    continue
                if not sent and publication.kind != "product":
                    self._hold(publication)
            if self._unreported:
                self._send_error(self._unreported)

    def _detach(self) -> None:
        with self._lock:
            if self._connection:
                self._hang_up(self._connection, NoAnswer("the connection to the daemon has ended"))
                self._connection.close()
            self._connection = None
            self._commands.clear()

    def run(self) -> None:
        """Serves commands, periodic work and heartbeats in this thread, until `stop`.

        It waits for a daemon that is not there, and attaches again after each restart. It raises if
        the first daemon that it meets does not declare the process or one of its handlers, or
        denies this user. A handler that hangs stops the heartbeats too, so the daemon notices.
        """
        woken, waker = sockets.socketpair()
        with woken, waker:
            with self._lock:
                if self._waker:
                    raise Error(f"{self.name} is running already")
                self._waker, self._runner = waker, threading.current_thread()
            try:
                self._serve(woken)
            finally:
                with self._lock:
                    self._detach()
                    self._waker, self._runner, self._stopping = None, None, False

    def stop(self) -> None:
        """Makes `run` detach and return. A handler, another thread or a signal may call it."""
        self._stopping = True
        if self._waker:
            _wake(self._waker)
            for question in self._questions.copy().values():
                _wake(question.waker)

    def _serve(self, woken: sockets.socket) -> None:
        checked = False
        while not self._stopping:
            self._attach_if_due()
            if self._declaration and not checked:
                checked = True
                for name in self._handlers:
                    self._declaration.find("command", name)
                for name in self._parameter_handlers:
                    find(self._declaration.parameters, "parameter", f"parameters.{name}")
            self._follow_parameters()
            self._heartbeat_if_due()
            for timer in self._timers:
                timer.run_if_due(self._report)
            if not self._take_reply():
                due = self._next_heartbeat if self._connection else self._next_attempt
                due = min([due, *(timer.due for timer in self._timers)])
                watched = [woken, self._connection.socket] if self._connection else [woken]
                wait_for_input(watched, due - time.monotonic())
                _drain(woken)

    def _take_reply(self) -> bool:
        connection = self._connection
        if connection is None:
            return False
        with self._lock:
            error = self._read(connection)
        if error:
            self._complain(error)
            self._detach()
            self._next_attempt = time.monotonic() + RETRY_S
            return False
        self._follow_parameters()
        if not self._commands:
            return False
        execute = self._commands.popleft()
        # The sender of a command that waited on a dead connection has been told that it failed.
        if not connection.has_ended():
            success = self._execute(connection.dictionary, execute)
            self._send(protocol.outcome(execute.ticket, success))
        return True

    def _execute(self, dictionary: Dictionary, execute: protocol.Execute) -> bool:
        command = dictionary.by_id["command"][execute.id]
        handler = self._handlers.get(command["name"].partition(".")[2])
        if handler is None:
            log.error("%s has no handler", command["name"])
            self._send_error(f"{command['name']} has no handler")
            return False
        try:
            _call(handler, dictionary.fields(command, execute.arguments))
        except Exception as error:
            log.exception("%s failed", command["name"])
            self._report(command["name"].partition(".")[2], error)
            return False
        return True
