"""SDLS without encryption, against the GMAC of the library `cryptography`."""

import socket
from binascii import crc_hqx
from pathlib import Path

from craft import configure, flightctl, flying, wait_for
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from test_yamcs_udp import DAEMON, DOWN, GROUND, UP, link
from yamcs import Relay

SECURED = """framing = "ccsds"
    spacecraft_id = 171
    virtual_channel = 3
    sdls = { spi = 1, key_file = "up.key", encrypt = false }
    sdls_downlink = { spi = 2, key_file = "down.key", encrypt = false }"""
# Of a frame's header, SDLS authenticates the virtual channel.
TC_MASKED, TM_MASKED = bytes([0, 0, 3 << 2, 0, 0]), bytes([0, 3 << 1, 0, 0, 0, 0])
NOOP = bytes.fromhex("1808c0010003002e0300")


def field(key: AESGCM, masked: bytes, spi: int, iv: bytes, data: bytes) -> bytes:
    tag = key.encrypt(iv, b"", masked + spi.to_bytes(2) + bytes(12) + data)
    return spi.to_bytes(2) + iv + data + tag


def tc_frame(field: bytes) -> bytes:
    frame = bytes([0x20, 171, 3 << 2, len(field) + 6, 0]) + field
    return frame + crc_hqx(frame, 0xFFFF).to_bytes(2)


def new_key(path: Path) -> AESGCM:
    flightctl("keygen", path)
    return AESGCM(bytes.fromhex(path.read_text()))


def test_both_programs_make_and_take_the_tags_of_another_library(tmp_path: Path) -> None:
    up_key, down_key = new_key(tmp_path / "up.key"), new_key(tmp_path / "down.key")
    config = configure(tmp_path, link(DOWN, SECURED))
    url = f"udp://127.0.0.1:{UP}?listen=127.0.0.1:{GROUND}"
    with (
        Relay(UP, DAEMON, loss=0) as up,
        Relay(DOWN, GROUND, loss=0) as down,
        flying(config) as client,
        socket.socket(type=socket.SOCK_DGRAM) as station,
    ):
        echo = ("probe.echo", "01", "readable", "0", "fast", "7", "ff")
        flightctl("--config", config, "--timeout", "60", "--link", url, "send", *echo)
        wait_for("the label to be downlinked", lambda: b"readable" in b"".join(down.passed))
        good = tc_frame(field(up_key, TC_MASKED, 1, bytes(12), NOOP))
        altered = tc_frame(good[5:-2].replace(NOOP, NOOP[:-1] + b"\1"))
        for frame in (altered, good, good):
            station.sendto(frame, ("127.0.0.1", DAEMON))
        counts = {"sdls_refusal_count": 1, "sdls_replay_count": 1, "rx_packet_count": 2}
        expected = {f"radio.{name}": count for name, count in counts.items()}
        wait_for("the counts", lambda: expected.items() <= client.get("radio.*").items())

    [command] = up.passed
    assert b"readable" in command
    assert command == tc_frame(field(up_key, TC_MASKED, 1, command[7:19], command[19:-18]))
    for frame in down.passed:
        assert frame[6:-6] == field(down_key, TM_MASKED, 2, frame[8:20], frame[20:-22])
