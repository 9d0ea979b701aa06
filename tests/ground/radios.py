"""Two serial radios with a rate on the air, a GPS receiver, and a terminal: all on pseudo-terminals."""

import fcntl
import os
import re
import struct
import subprocess
import termios
import threading
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import reduce
from pathlib import Path

from craft import wait_for


class Pty:
    """In raw mode. It stays up while no program has its `path` open."""

    def __init__(self) -> None:
        self.master, self.held_open = os.openpty()
        tty.setraw(self.held_open)
        os.set_blocking(self.master, False)
        self.path = os.ttyname(self.held_open)

    def take(self, most: int) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self.master, most)
        return b""

    def give(self, data: bytes) -> None:
        """What finds no room is lost, as in a radio."""
        with suppress(BlockingIOError):
            os.write(self.master, data)

    def close(self) -> None:
        os.close(self.master)
        os.close(self.held_open)


@contextmanager
def every(seconds: float, work: Callable[[], None], *ptys: Pty) -> Iterator[None]:
    """Does `work` on a thread, and closes the `ptys` at the end."""
    ended = threading.Event()

    def run() -> None:
        while not ended.wait(seconds):
            work()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        for pty in ptys:
            pty.close()


@contextmanager
def radios(baud: int) -> Iterator[tuple[str, str]]:
    """The craft's device and the ground's. A byte takes ten bits."""
    craft, ground, start, passed = Pty(), Pty(), time.monotonic(), 0

    def carry() -> None:
        nonlocal passed
        due = int((time.monotonic() - start) * baud / 10)
        ground.give(craft.take(due - passed))
        craft.give(ground.take(due - passed))
        passed = due

    with every(0.02, carry, craft, ground):
        yield craft.path, ground.path


@contextmanager
def climbing_receiver() -> Iterator[str]:
    """The device of a receiver at 40 N, 105 W that climbs from 1000 m at 5 m/s."""
    pty, start = Pty(), time.monotonic()

    def report() -> None:
        now, altitude = datetime.now(UTC), 1000 + 5 * (time.monotonic() - start)
        place = "4000.0000,N,10500.0000,W"
        for body in (
            f"GPRMC,{now:%H%M%S}.00,A,{place},0.0,0.0,{now:%d%m%y},,,A",
            f"GPGGA,{now:%H%M%S}.00,{place},1,08,0.9,{altitude:.1f},M,0.0,M,,",
        ):
            pty.give(f"${body}*{reduce(int.__xor__, body.encode()):02X}\r\n".encode())

    with every(1, report, pty):
        yield pty.path


class Top:
    def __init__(self, pty: Pty) -> None:
        self.pty, self.written = pty, bytearray()

    def shows(self, text: str) -> None:
        """It writes only the cells that change, so blanks and cursor movements do not count."""

        def squeezed() -> bytes:
            return re.sub(rb"\x1b\[[0-9;?]*[a-zA-Z]| ", b"", bytes(self.written))

        wait_for(f"top to show {text}", lambda: text.replace(" ", "").encode() in squeezed())


@contextmanager
def top(socket: Path, *patterns: str) -> Iterator[Top]:
    pty = Pty()
    fcntl.ioctl(pty.master, termios.TIOCSWINSZ, struct.pack("4H", 50, 120, 0, 0))
    screen, end = Top(pty), pty.held_open
    command = ["flightctl", "--socket", str(socket), "top", *patterns]
    with every(0.05, lambda: screen.written.extend(pty.take(1 << 16)), pty):
        process = subprocess.Popen(command, stdin=end, stdout=end, start_new_session=True)
        try:
            yield screen
            assert process.poll() is None, "top has ended"
        finally:
            process.kill()
            process.wait()
