"""SDLS without encryption, inside AX.25."""

import socket
import subprocess
from pathlib import Path

from station import (
    CRAFT_FROM_GROUND,
    GROUND,
    HEADER,
    PATIENCE_S,
    Air,
    Craft,
    Station,
    ax25_link,
    crc,
    flying,
    kiss_frames,
    wait_for,
)

# Without a duplicate window, only SDLS stands between a replay and the router.
KEYS = """
framing = "ccsds"
tm_frames = false
sdls = { key_file = "uplink.key", encrypt = false }
duplicate_window_s = 0
"""
NOOP_ARG, NOOP_ARG_RECEIVED = bytes.fromhex("0301"), 0x030B
# The packet follows the TC header, the SPI and the IV, and is followed by the tag and the CRC.
PACKET = slice(HEADER + 5 + 2 + 12, -16 - 2)
# The check of the command's definition follows the arguments.
CHECK_BYTES = 5


def unsent_frame(craft: Craft, *command: str) -> bytes:
    """The frame that flightctl makes for a command. The craft has not seen its IV."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_S)
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}?ax25.callsign={GROUND}"
        with subprocess.Popen(craft.command_line(url, "send", *command)) as flightctl:
            with server.accept()[0] as line:
                frame = next(kiss_frames(line))
                flightctl.terminate()
            return frame


def altered(frame: bytes) -> bytes:
    """With another argument, and with the checksum and the CRC that fit it."""
    packet = bytearray(frame[PACKET])
    packet[-1 - CHECK_BYTES] ^= 1
    packet[7] ^= 1
    changed = frame[: PACKET.start] + packet + frame[PACKET.stop : -2]
    return changed + crc(changed[HEADER:])


def test_a_command_is_readable_but_runs_neither_altered_nor_twice(tmp_path: Path, air: Air) -> None:
    subprocess.run(["flightctl", "keygen", tmp_path / "uplink.key"], check=True)
    with (
        flying(tmp_path, ax25_link(air.baud, KEYS)) as craft,
        Station(air.ground) as station,
        Station(air.craft) as listener,
    ):
        assert craft.send("router.noop_arg", "777") == "success"
        [(_, heard)] = wait_for("the command on the air", lambda: listener.frames)
        assert heard.startswith(CRAFT_FROM_GROUND)
        assert heard[PACKET][8:-CHECK_BYTES] == NOOP_ARG + (777).to_bytes(4)

        station.transmit(heard)
        wait_for("the replay's refusal", lambda: craft.value("radio.sdls_replay_count") == 1)

        genuine = unsent_frame(craft, "router.noop_arg", "554")
        station.transmit(altered(genuine))
        wait_for("the forgery's refusal", lambda: craft.value("radio.sdls_refusal_count") == 1)

        # The same frame runs as it was made, so the change alone was the cause.
        station.transmit(genuine)

        def arguments() -> list[int]:
            events = [it for it in station.packets() if it.event_id == NOOP_ARG_RECEIVED]
            return [int.from_bytes(it.data[-4:]) for it in events]

        # They are read without a key, from plain packets.
        wait_for("the genuine command", lambda: 554 in arguments())
        assert arguments() == [777, 554]
        assert craft.value("router.command_receive_count") == 2
