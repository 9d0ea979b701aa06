"""Two made-up KISS TNCs on one channel, each on a pseudo-terminal."""

import contextlib
import os
import select
import threading
import time
import tty
from collections.abc import Callable

BITS_PER_SECOND = 1200
# TXDELAY and TXtail, as flightd sets them.
KEYING_S = 0.35
FEND = b"\xc0"
# The KISS type byte, two addresses, the control field and the protocol id.
HEADER = 17


def call_sign(address: bytes) -> str:
    name, ssid = bytes(it >> 1 for it in address[:6]).decode().strip(), address[6] >> 1 & 15
    return f"{name}-{ssid}" if ssid else name


class Channel:
    """It carries one frame at a time, and loses none. `on_aprs` gets each APRS report as text."""

    def __init__(self, on_aprs: Callable[[str], None]) -> None:
        self._on_aprs = on_aprs
        self._in_use = threading.Lock()
        (craft, craft_port), (ground, ground_port) = os.openpty(), os.openpty()
        self.craft, self.ground = os.ttyname(craft_port), os.ttyname(ground_port)
        for end in (craft, ground):
            tty.setraw(end)
            os.set_blocking(end, False)
        for ends in ((craft, ground), (ground, craft)):
            threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source: int, sink: int) -> None:
        rest = b""
        while select.select([source], [], []):
            *frames, rest = (rest + os.read(source, 4096)).split(FEND)
            for frame in filter(lambda it: it.startswith(b"\0"), frames):
                with self._in_use:
                    time.sleep(KEYING_S + 8 * (len(frame) + 3) / BITS_PER_SECOND)
                with contextlib.suppress(BlockingIOError):
                    os.write(sink, FEND + frame + FEND)
                if call_sign(frame[1:8]) == "APZFLT":
                    self._on_aprs(f"{call_sign(frame[8:15])}>APZFLT:{frame[HEADER:].decode()}")
                # The other end may be waiting for the channel.
                time.sleep(0.001)
