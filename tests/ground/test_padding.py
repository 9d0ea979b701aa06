"""Definitions for a link with `framing = "kiss"` and `command_apid`."""

from functools import reduce
from pathlib import Path
from typing import Any

import pytest
import samples
from craft import TCP_LINK, configure, dictionary_of, flightctl, flying, wait_for
from openc3.packets.packet_config import PacketConfig
from test_cosmos import TARGET, build, in_cosmos
from yamcs import Relay, running

# Dire Wolf drops shorter frames.
MIN_FRAME = 15
APID = 0x123
KISS = f'framing = "kiss"\ncommand_apid = {APID}\n'
# The definition check must follow the whole room of its argument, however little is used.
NOTE = """[[process]]
name = "log"
instance = 65
commands = [{ name = "note", args = [{ name = "pad", type = "bytes", max_length = 20 }] }]
"""


def arguments_of(packet: bytes) -> bytes:
    """The command id and arguments of a packet that is long enough and valid."""
    assert len(packet) >= MIN_FRAME and len(packet) == 7 + int.from_bytes(packet[4:6])
    assert int.from_bytes(packet[:2]) == 0x1800 | APID and reduce(int.__xor__, packet) == 0xFF
    return packet[8 : len(packet) - packet[6]]


def test_cosmos_pads_each_short_command(tmp_path: Path) -> None:
    config = configure(tmp_path, TCP_LINK + KISS + NOTE)
    path = tmp_path / "flightd.txt"
    path.write_text(flightctl("--config", config, "dictionary", "--format", "cosmos"), "utf-8")
    cosmos: Any = PacketConfig()
    cosmos.process_file(str(path), TARGET)
    assert cosmos.warnings == []
    for sample in samples.commands(dictionary_of(config), seed=0):
        items = cosmos.commands[TARGET][sample.name.upper()].sorted_items
        names = [item.name for item in items if item.required]
        values = [in_cosmos(value) for _, value in sample.values]
        packet = build(cosmos, sample.name, dict(zip(names, values, strict=True)))
        assert arguments_of(packet) == sample.packet[8:-5], sample.name


@pytest.mark.parametrize("reader", ["yamcs", "any"])
def test_yamcs_pads_each_short_command_and_the_daemon_obeys(tmp_path: Path, reader: str) -> None:
    # The relay stands for a modem that adds and removes KISS, so the daemon's own link is raw.
    udp = 'type = "udp"\nlisten = "127.0.0.1:2004"\nsend_to = "127.0.0.1:2005"\n'
    config = configure(tmp_path, f'[[link]]\nname = "radio"\n{udp}command_apid = {APID}\n{NOTE}')
    (folder := tmp_path / "ground").mkdir()
    ground = configure(
        folder, f'[[link]]\nname = "radio"\ntype = "uart"\ndevice = "tty"\n{KISS}{NOTE}'
    )
    xtce = flightctl("--config", ground, "dictionary", "--format", "xtce")
    modem = ("--address", "127.0.0.1:2006", "--listen", "2005")
    with (
        Relay(2006, 2004, loss=0) as up,
        flying(config),
        running(ground, *modem, xtce=xtce if reader == "any" else None) as yamcs,
    ):
        assert yamcs.send("router_noop") == "OK"
        assert yamcs.send("router_noop_arg", value=42) == "OK"
        yamcs.wait_for("router_noop_arg_last_value", 42)
        for note in ("", "ab" * 20):
            yamcs.issue("log_note", pad=note)
        wait_for("the notes", lambda: len(up.passed) == 4)
    sent = [arguments_of(packet).hex() for packet in up.passed]
    assert sent == ["0300", "03010000002a", "4100" + "00" * 21, "410014" + "ab" * 20]
