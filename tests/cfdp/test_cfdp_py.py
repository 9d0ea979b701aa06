"""cfdp-py as the ground, over UDP. It shares no code with flightd.

Only file data is lost here, since cfdp-py 0.7.0 does not recover from the loss of other PDUs.
"""

import binascii
import random
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import reduce
from operator import xor
from pathlib import Path
from typing import Any
from unittest.mock import Mock

import pytest
from cfdppy import (
    CfdpState,
    IndicationConfig,
    LocalEntityConfig,
    PutRequest,
    RemoteEntityConfig,
    RemoteEntityConfigTable,
)
from cfdppy.filestore import NativeFilestore
from cfdppy.handler.dest import DestHandler
from cfdppy.handler.source import SourceHandler
from flightd import Client
from spacepackets.cfdp.defs import ChecksumType, ConditionCode, TransmissionMode
from spacepackets.cfdp.pdu.helper import PduFactory
from spacepackets.countdown import Countdown
from spacepackets.seqcount import SeqCountProvider
from spacepackets.util import ByteFieldU16

PATIENCE_S = 120
APID = 208
GROUND, CRAFT = ByteFieldU16(1), ByteFieldU16(2)
MODES = {1: TransmissionMode.UNACKNOWLEDGED, 2: TransmissionMode.ACKNOWLEDGED}
CHECKSUMS = {
    "modular": ChecksumType.MODULAR,
    "crc32": ChecksumType.CRC_32,
    "null": ChecksumType.NULL_CHECKSUM,
}
IS_FILE_DATA = 0x10


def wait_for(what: str, condition: Callable[[], Any]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)


class Ground:
    def __init__(self, line: socket.socket, on_board: Client) -> None:
        self.line, self.on_board = line, on_board
        self.dice, self.loss, self.lost = random.Random(1), 0.0, 0
        # It stands for the user, the fault handler and the source of timers.
        self.user = Mock(vfs=NativeFilestore())
        self.user.provide_check_timer = lambda *_, **__: Countdown.from_seconds(PATIENCE_S)

    def entities(self, mode: int, checksum: str) -> tuple[Any, ...]:
        remote = RemoteEntityConfig(
            entity_id=CRAFT,
            max_file_segment_len=1000,
            max_packet_len=1200,
            closure_requested=True,
            crc_on_transmission=checksum == "crc32",
            default_transmission_mode=MODES[mode],
            crc_type=CHECKSUMS[checksum],
            positive_ack_timer_interval_seconds=PATIENCE_S,
            immediate_nak_mode=False,
            nak_timer_interval_seconds=1,
            nak_timer_expiration_limit=PATIENCE_S,
        )
        local = LocalEntityConfig(GROUND, IndicationConfig(), self.user)
        return local, self.user, RemoteEntityConfigTable([remote]), self.user

    def is_lost(self, pdu: bytes) -> bool:
        is_lost = bool(pdu[0] & IS_FILE_DATA) and self.dice.random() < self.loss
        self.lost += is_lost
        return is_lost

    def send(self, pdu: bytes) -> None:
        header = (0x1800 | APID).to_bytes(2) + b"\xc0\0" + (len(pdu) + 1).to_bytes(2) + b"\0"
        if not self.is_lost(pdu):
            self.line.send(header + bytes([reduce(xor, header + pdu, 0xFF)]) + pdu)

    def receive(self) -> Any:
        try:
            packet = self.line.recv(2048)
        except TimeoutError:
            return None
        assert binascii.crc_hqx(packet, 0xFFFF) == 0
        if int.from_bytes(packet[:2]) != 0x0800 | APID or self.is_lost(packet[14:]):
            return None
        return PduFactory.from_raw(packet[14:-2])

    def run(self, handler: Any) -> Any:
        """Gives the condition code with which the handler's transaction ends."""
        ended, deadline = self.user.transaction_finished_indication, time.monotonic() + PATIENCE_S
        while not ended.called or handler.state != CfdpState.IDLE:
            assert time.monotonic() < deadline, (
                f"the transfer hangs at {handler.step}, {self.on_board.get('files.*')}"
            )
            handler.state_machine(self.receive())
            while holder := handler.get_next_packet():
                self.send(bytes(holder.pdu.pack()))
        assert not self.user.report_fault.called
        return ended.call_args.args[0].finished_params.condition_code

    def upload(self, source: Path, name: str, mode: int, checksum: str) -> Any:
        local, user, remotes, timers = self.entities(mode, checksum)
        handler = SourceHandler(local, user, remotes, timers, SeqCountProvider(16))
        assert handler.put_request(PutRequest(CRAFT, source, Path(name), None, None))
        return self.run(handler)


@pytest.fixture
def ground(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Ground]:
    """The daemon works in `craft`, and cfdp-py in `ground`."""
    for folder in ("craft/inbox", "ground/inbox"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "ground")
    config, path = tmp_path / "craft/flightd.toml", tmp_path / "craft/socket"
    with socket.socket(type=socket.SOCK_DGRAM) as line:
        line.bind(("127.0.0.1", 0))
        config.write_text(f"""state_dir = "state"
            ipc.socket = "socket"
            files.folder = [{{ name = "inbox", path = "inbox", writable = true }}]
            [[link]]
            name = "radio"
            type = "udp"
            listen = "127.0.0.1:0"
            send_to = "127.0.0.1:{line.getsockname()[1]}"
            """)
        with subprocess.Popen(["flightd", "--config", config]) as daemon:
            try:
                line.settimeout(PATIENCE_S)
                line.connect(line.recvfrom(2048)[1])
                line.settimeout(0.005)
                wait_for("the socket", path.exists)
                with Client(socket=path, timeout=PATIENCE_S) as client:
                    # This is answered once the daemon has read its journal. Before that it drops PDUs.
                    assert client.send("files.checksum", "inbox/none") == "failure"
                    yield Ground(line, client)
            finally:
                daemon.terminate()


CASES = pytest.mark.parametrize(
    ("mode", "checksum", "size", "loss"),
    [
        *((mode, checksum, 30_001, 0) for mode in MODES for checksum in CHECKSUMS),
        (2, "modular", 60_002, 0.2),
        (2, "crc32", 60_003, 0.2),
        (2, "modular", 0, 0),
    ],
)


@CASES
def test_the_daemon_receives(
    ground: Ground, mode: int, checksum: str, size: int, loss: float
) -> None:
    data, ground.loss = random.Random(size).randbytes(size), loss
    Path("local").write_bytes(data)
    assert ground.upload(Path("local"), "inbox/up.bin", mode, checksum) == ConditionCode.NO_ERROR
    assert Path("../craft/inbox/up.bin").read_bytes() == data
    assert bool(ground.lost) == bool(loss)


@CASES
def test_the_daemon_sends(ground: Ground, mode: int, checksum: str, size: int, loss: float) -> None:
    data, ground.loss = random.Random(size).randbytes(size), loss
    Path("../craft/inbox/down.bin").write_bytes(data)
    handler = DestHandler(*ground.entities(mode, checksum))
    ground.on_board.send("files.send_as", mode, checksum, 0, "inbox/down.bin")
    assert ground.run(handler) == ConditionCode.NO_ERROR
    assert Path("inbox/down.bin").read_bytes() == data
    wait_for("the end", lambda: ground.on_board.get("files.*")["files.sent_count"] == 1)
    assert bool(ground.lost) == bool(loss)
