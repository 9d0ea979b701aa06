"""The built daemon behind one Dire Wolf, and flightctl and a listener behind another."""

import binascii
import ctypes
import fcntl
import json
import re
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from flightd import Client
from tnc_pair import Tnc, tnc_pair

T = TypeVar("T")

PATIENCE_S = 120
CLONE_NEWNET = 0x40000000
CRAFT, GROUND = "N0CALL-11", "N0CALL"
# Addresses, control field and protocol id of a UI frame, from AX.25 version 2.2, section 3.12.
CQ_FROM_CRAFT = bytes.fromhex("86a240404040e0 9c608682989877 03 f0")
CRAFT_FROM_GROUND = bytes.fromhex("9c6086829898f6 9c608682989861 03 f0")
HEADER = len(CQ_FROM_CRAFT)
EVENT_APID = 128


def wait_for(what: str, condition: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return result


def enter_new_network() -> None:
    """Gives this thread, and all that it starts, a network with loopback alone."""
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot make a network namespace (use tests/tnc/run)")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


class Air(NamedTuple):
    baud: int
    craft: Tnc
    ground: Tnc


@contextmanager
def on_air(folder: Path, baud: int, extra: str = "") -> Iterator[Air]:
    """Two new TNCs. `folder/tty` leads to the craft's, as a name from udev would."""
    with ExitStack() as stack:
        # Each Dire Wolf replaces the link /tmp/kisstnc as it starts, and two must not at once.
        with Path(__file__).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            own = Path(tempfile.mkdtemp(prefix="air-", dir=folder))
            craft, ground = stack.enter_context(tnc_pair(own, baud, extra))
            wait_for("the ptys", lambda: all("symlink" in log_of(it) for it in (craft, ground)))
        (folder / "tty").symlink_to(craft.pty)
        stack.callback((folder / "tty").unlink)
        yield Air(baud, craft, ground)


def log_of(tnc: Tnc) -> str:
    return tnc.log.read_text("latin-1")


def transmissions(log: str) -> int:
    """How many frames the craft's TNC has begun to send, by its log."""
    return len(re.findall(rf"\[0[LH]\] {CRAFT}>", log))


def link(baud: int, keys: str = "") -> str:
    """The daemon is on its TNC's pty at 1200 baud, and its TCP client at 9600."""
    device = {
        1200: 'type = "uart"\ndevice = "tty"',
        9600: 'type = "tcp"\nconnect = "127.0.0.1:8001"',
    }
    return f'[[link]]\nname = "radio"\n{device[baud]}\n{keys}\n'


def ax25_link(baud: int, keys: str = "", timing: str = "") -> str:
    return link(baud, f'ax25 = {{ callsign = "{CRAFT}", air_bps = {baud}{timing} }}\n{keys}')


class Craft(NamedTuple):
    config: Path
    socket: Path
    on_board: Client

    def value(self, product: str) -> Any:
        return self.on_board.get(product).get(product)

    def command_line(self, url: str, *arguments: str) -> list[str]:
        return ["flightctl", "--json", "--config", str(self.config), "--link", url, *arguments]

    def flightctl(self, *arguments: str, url: str = "") -> Any:
        """Runs flightctl behind the ground's TNC, and gives what it printed."""
        url = url or f"tcp://127.0.0.1:8002?ax25.callsign={GROUND}"
        line = self.command_line(url, *arguments)
        return json.loads(subprocess.check_output(line, timeout=2 * PATIENCE_S))

    def send(self, *arguments: str, url: str = "") -> str:
        return str(
            self.flightctl("--timeout", str(PATIENCE_S), "send", *arguments, url=url)["status"]
        )


@contextmanager
def flying(folder: Path, configuration: str) -> Iterator[Craft]:
    """Runs the daemon, with its log on standard error, and waits for its link."""
    config, path = folder / "flightd.toml", folder / "socket"
    config.write_text(f'state_dir = "state"\n[ipc]\nsocket = "socket"\n{configuration}')
    with subprocess.Popen(["flightd", "--config", config]) as daemon:
        try:
            wait_for("the socket", lambda: path.exists() or daemon.poll() is not None)
            assert daemon.poll() is None, "the daemon has ended"
            with Client(socket=path, timeout=PATIENCE_S) as client:
                craft = Craft(config, path, client)
                wait_for("the link", lambda: craft.value("radio.state") == "up")
                yield craft
        finally:
            daemon.terminate()


def kiss_frames(line: socket.socket) -> Iterator[bytes]:
    """The data frames from a connection, until it ends."""
    rest = b""
    while chunk := line.recv(4096):
        *frames, rest = (rest + chunk).split(b"\xc0")
        for frame in frames:
            if frame.startswith(b"\0"):
                yield frame[1:].replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")


class Frame(NamedTuple):
    arrival: float
    data: bytes


class Station:
    """A KISS client that shares no code with flightd. It keeps each frame that its TNC hears."""

    def __init__(self, tnc: Tnc) -> None:
        self.frames: list[Frame] = []
        attached = log_of(tnc).count("Attached to KISS TCP client")
        self._line = socket.create_connection(tnc.tcp)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        wait_for("the TNC", lambda: log_of(tnc).count("Attached to KISS TCP client") > attached)

    def _read(self) -> None:
        for frame in kiss_frames(self._line):
            self.frames.append(Frame(time.time(), frame))

    def __enter__(self) -> "Station":
        return self

    def __exit__(self, *_: object) -> None:
        self._line.shutdown(socket.SHUT_RDWR)
        self._reader.join()
        self._line.close()

    def transmit(self, frame: bytes) -> None:
        escaped = frame.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")
        self._line.sendall(b"\xc0\0" + escaped + b"\xc0")

    def packets(self) -> list["Packet"]:
        """The telemetry in the craft's frames, except that in segments."""
        whole = [it for it in self.frames if it.data.startswith(CQ_FROM_CRAFT)]
        return [packet for it in whole for packet in split(it.data[HEADER:], it.arrival)]


class Packet(NamedTuple):
    """Telemetry, as docs/wire.md lays it out."""

    arrival: float
    apid: int
    gps_time: float
    data: bytes
    size: int

    @property
    def event_id(self) -> int | None:
        return int.from_bytes(self.data[8:10]) if self.apid == EVENT_APID else None


def crc(data: bytes) -> bytes:
    return binascii.crc_hqx(data, 0xFFFF).to_bytes(2)


def split(unit: bytes, arrival: float) -> Iterator[Packet]:
    while unit:
        size = 7 + int.from_bytes(unit[4:6])
        packet, unit = unit[:size], unit[size:]
        assert len(packet) == size and crc(packet[:-2]) == packet[-2:], packet.hex()
        apid, stamp = int.from_bytes(packet[:2]) & 0x7FF, int.from_bytes(packet[6:14])
        yield Packet(arrival, apid, stamp / 2**32, packet[14:-2], size)
