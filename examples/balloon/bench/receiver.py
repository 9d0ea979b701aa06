"""A made-up GPS receiver on a pseudo-terminal, and gpsd in front of it."""

import contextlib
import functools
import operator
import os
import socket
import subprocess
import time
import tty
from collections.abc import Iterator
from typing import NamedTuple

# UBX-CFG-NAV5 begins like this, and UBX-ACK-ACK answers it.
SET_MODEL = bytes.fromhex("b562 0624 2400")
ACKNOWLEDGED = bytes.fromhex("b562 0501 0200 0624 325b")


class Place(NamedTuple):
    latitude: float
    longitude: float
    altitude: float


def sentence(body: str) -> bytes:
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n".encode()


def angle(degrees: float, width: int, sides: str) -> str:
    whole, rest = divmod(round(abs(degrees) * 6e6), 6_000_000)
    return f"{whole:0{width}}{rest / 1e5:08.5f},{sides[degrees < 0]}"


def sentences(now: float, place: Place | None) -> list[bytes]:
    """RMC, GGA and GSA, in the order of a u-blox. It moves east at 20 knots."""
    clock, date = time.strftime("%H%M%S.00 %d%m%y", time.gmtime(now)).split()
    if place is None:
        bodies = [
            f"GNRMC,{clock},V,,,,,,,{date},,,N",
            f"GNGGA,{clock},,,,,0,00,99.99,,,,,,",
            "GNGSA,A,1,,,,,,,,,,,,,99.99,99.99,99.99",
        ]
    else:
        where = f"{angle(place.latitude, 2, 'NS')},{angle(place.longitude, 3, 'EW')}"
        bodies = [
            f"GNRMC,{clock},A,{where},20.0,90.0,{date},,,A",
            f"GNGGA,{clock},{where},1,06,0.9,{place.altitude:.1f},M,-21.4,M,,",
            "GNGSA,A,3,02,05,12,15,24,29,,,,,,,1.6,0.9,1.3",
        ]
    return [sentence(body) for body in bodies]


class Receiver:
    """Its serial port is `path`."""

    def __init__(self) -> None:
        self._own, self._other = os.openpty()
        tty.setraw(self._other)
        os.set_blocking(self._own, False)
        self.path = os.ttyname(self._other)

    def write(self, data: bytes) -> None:
        """As on a wire, the bytes are lost if nobody listens."""
        with contextlib.suppress(BlockingIOError):
            if SET_MODEL in os.read(self._own, 4096):
                data += ACKNOWLEDGED
        with contextlib.suppress(BlockingIOError):
            os.write(self._own, data)

    def report(self, place: Place | None) -> None:
        self.write(b"".join(sentences(time.time(), place)))

    def close(self) -> None:
        os.close(self._own)
        os.close(self._other)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


@contextlib.contextmanager
def gpsd(receiver: Receiver, port: int) -> Iterator[None]:
    """Runs the installed gpsd on this port of the loopback interface."""
    # Started by root, it opens the port as another user. -b keeps it from probing the receiver.
    os.chmod(receiver.path, 0o666)
    command = ["gpsd", "-N", "-n", "-b", "-S", str(port), receiver.path]
    # It would offer the made-up time and place to this machine, in shared memory and on D-Bus.
    isolated = ["unshare", "--ipc", *(["--map-current-user"] if os.geteuid() else [])]
    isolated += ["env", "DBUS_SYSTEM_BUS_ADDRESS=disabled:"]
    with subprocess.Popen([*isolated, *command]) as server:
        try:
            yield
        finally:
            server.terminate()
