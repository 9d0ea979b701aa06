"""The example process, from a ground station at the other end of a serial radio."""

import binascii
import functools
import operator
import os
import select
import struct
import subprocess
import time
import tty

import pytest
from flightd import Client

from conftest import PATIENCE_S, ROOT, wait_for_state

EXAMPLES = ROOT / "ipc/python/examples"
SYNC = bytes.fromhex("fed4afee")
EVENTS, BEACON = 128, 130
CAPTURE, POWER, CAPTURED, SWITCHED, COMMAND_OUTCOME = 0x4000, 0x4001, 0x4000, 0x4001, 0x0701
SUCCESS, FAILURE, VALIDATION_ERROR = 0, 1, 3

CONFIG = """
[[link]]
name = "radio"
type = "uart"
device = "{device}"

[[packet]]
name = "beacon"
apid = 130
period_s = 1
products = ["camera.temperature"]
"""


class Ground:
    """Writes and reads the bytes of the link itself, without any code of the project."""

    def __init__(self, line):
        self.line = line
        self.count = 0
        self.unread = b""
        self.packets = []

    def send(self, id, arguments):
        self.count += 1
        header = struct.pack(">HHH", 0x1808, 0xC000 | self.count, 3 + len(arguments))
        body = struct.pack(">H", id) + arguments
        checksum = functools.reduce(operator.xor, header + body, 0xFF)
        os.write(self.line, SYNC + header + bytes([0, checksum]) + body)
        return self.event(COMMAND_OUTCOME, struct.pack(">HH", self.count, id))[-1]

    def event(self, id, start=b""):
        wanted = struct.pack(">H", id)
        data = self.packet(
            EVENTS, lambda data: data[8:10] == wanted and data[11:].startswith(start)
        )
        return data[11:]

    def packet(self, apid, fits):
        deadline = time.monotonic() + PATIENCE_S
        while True:
            for packet in self.packets:
                if packet[0] == apid and fits(packet[1]):
                    self.packets.remove(packet)
                    return packet[1]
            left = deadline - time.monotonic()
            assert left > 0 and select.select([self.line], [], [], left)[0], "no such packet came"
            self.unread += os.read(self.line, 4096)
            self._deframe()

    def _deframe(self):
        while len(rest := self.unread.partition(SYNC)[2]) >= 6:
            apid, _, length = struct.unpack_from(">HHH", rest)
            if len(rest) < length + 7:
                return
            whole = binascii.crc_hqx(rest[: length + 7], 0xFFFF) == 0
            if whole:
                self.packets.append((apid & 0x7FF, rest[14 : length + 5]))
            self.unread = rest[length + 7 :] if whole else rest


@pytest.fixture
def ground(daemon):
    line, device = os.openpty()
    tty.setraw(device)
    daemon.start(CONFIG.format(device=os.ttyname(device)) + (EXAMPLES / "camera.toml").read_text())
    yield Ground(line)
    os.close(line)
    os.close(device)


@pytest.fixture
def camera(daemon):
    environment = {**os.environ, "FLIGHTD_SOCKET": str(daemon.socket)}
    with subprocess.Popen(["python3", EXAMPLES / "camera.py"], env=environment) as camera:
        yield camera
        camera.kill()


def test_it_is_commanded_by_radio_overheats_is_switched_off_and_outlasts_the_daemon(
    daemon, camera, ground
):
    with Client(daemon.socket) as client:
        wait_for_state(client, "camera", "attached")
        assert ground.send(CAPTURE, struct.pack(">H", 10)) == SUCCESS
        assert ground.event(CAPTURED) == struct.pack(">I", 1)
        ground.packet(BEACON, lambda data: data == struct.pack(">f", 21.5))
        assert ground.send(CAPTURE, struct.pack(">H", 5001)) == VALIDATION_ERROR

        assert ground.send(CAPTURE, struct.pack(">H", 5000)) == SUCCESS
        assert ground.event(CAPTURED) == struct.pack(">I", 2)
        assert ground.event(SWITCHED) == b"\0"
        ground.packet(BEACON, lambda data: struct.unpack(">f", data)[0] > 40)
        assert ground.send(CAPTURE, struct.pack(">H", 10)) == FAILURE

        daemon.kill()
        daemon.start()
        wait_for_state(client, "camera", "attached")
        assert ground.send(POWER, b"\1") == SUCCESS
        assert ground.send(CAPTURE, struct.pack(">H", 10)) == SUCCESS
        assert ground.event(CAPTURED) == struct.pack(">I", 3)
        assert camera.poll() is None


def test_the_manual_shows_the_files_that_are_tested():
    for page, example in [
        ("processes.md", EXAMPLES / "camera.py"),
        ("processes.md", EXAMPLES / "camera.toml"),
        ("socket.md", ROOT / "ipc/examples/noop.c"),
    ]:
        assert example.read_text().strip() in (ROOT / "docs" / page).read_text(), example


def test_the_client_of_the_manual_takes_a_picture(daemon, camera, ground, monkeypatch, capsys):
    monkeypatch.setenv("FLIGHTD_SOCKET", str(daemon.socket))
    with Client() as client:
        wait_for_state(client, "camera", "attached")
    manual = (ROOT / "docs/clients.md").read_text()
    exec(manual.rpartition("```python")[2].partition("```")[0], {})
    assert capsys.readouterr().out == "success\n1\n"
