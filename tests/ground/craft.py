"""The built daemon with the process of probe.toml, and a plain ground station for it."""

import json
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from flightd import Client, Process

T = TypeVar("T")
Json = Any

PATIENCE_S = 240
TCP_PORT = 2003
TCP_LINK = f'[[link]]\nname = "umbilical"\ntype = "tcp"\nlisten = "127.0.0.1:{TCP_PORT}"\n'
# Neither device exists, so their values are missing.
INSTRUMENTS = """
[gps]
device = "no-gps"
lost_s = 0
[[sensor]]
name = "battery"
file = "no-battery"
unit = "V"
"""
# What probe.toml says, on one line.
DESCRIPTION = "Say <b>\"it\"</b> & 'more' ]]> <%= 6 * 7 %> #{1} COMMAND EVIL \\"
UNIT = '"µV" <&> \\'


def wait_for(what: str, condition: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def flightctl(*arguments: str | Path) -> str:
    return subprocess.check_output(["flightctl", *arguments], encoding="utf-8", timeout=PATIENCE_S)


def configure(folder: Path, links: str, instruments: str = INSTRUMENTS) -> Path:
    path = folder / "flightd.toml"
    probe = Path(__file__).with_name("probe.toml").read_text("utf-8") + instruments
    path.write_text(f'state_dir = "state"\n[ipc]\nsocket = "socket"\n{links}\n{probe}', "utf-8")
    return path


def dictionary_of(config: Path) -> Json:
    return json.loads(flightctl("--config", config, "dictionary"))


def make_probe(path: Path) -> Process:
    probe = Process("probe", socket=path, timeout=PATIENCE_S)

    @probe.command
    def echo(blob: bytes, label: str, gain: float, mode: str, checksum: int, tail: bytes) -> None:
        probe.event("echoed", blob, label, gain, mode)
        for name, value in {"gain": gain, "mode": mode, "label": label}.items():
            probe.publish(name, value)
        probe.packet("image", checksum.to_bytes(2) + tail)

    @probe.command
    def numbers(**arguments: float) -> None:
        probe.event("numbers", *(arguments[name] for name in "abcdefg"))

    @probe.command
    def fail() -> None:
        raise RuntimeError("as it was told to")

    return probe


@contextmanager
def flying(config: Path, with_probe: bool = True) -> Iterator[Client]:
    """Runs the daemon and the probe, and gives a client of the socket."""
    path = config.with_name("socket")
    with config.with_name("log").open("a") as log:
        daemon = subprocess.Popen(["flightd", "--config", config], stderr=log)
    try:
        wait_for("the socket", lambda: path.exists() or daemon.poll() is not None)
        assert daemon.poll() is None, config.with_name("log").read_text()
        if not with_probe:
            with Client(socket=path, timeout=PATIENCE_S) as client:
                yield client
            return
        with make_probe(path) as probe, Client(socket=path, timeout=PATIENCE_S) as client:
            thread = threading.Thread(target=probe.run)
            thread.start()
            try:
                wait_for("the probe", lambda: "attached" in client.get("probe.*").values())
                yield client
            finally:
                probe.stop()
                thread.join()
    finally:
        daemon.terminate()
        daemon.wait()


@contextmanager
def station() -> Iterator[tuple[Callable[[bytes], None], Iterator[bytes]]]:
    """A way to send on the TCP link, and the packets that come down."""
    with socket.create_connection(("127.0.0.1", TCP_PORT), PATIENCE_S) as line:
        stream, deadline = line.makefile("rb"), time.monotonic() + PATIENCE_S

        def packets() -> Iterator[bytes]:
            while True:
                header = stream.read(6)
                assert len(header) == 6 and time.monotonic() < deadline, "the packet did not come"
                yield header + stream.read(int.from_bytes(header[4:]) + 1)

        with stream:
            yield line.sendall, packets()
