"""The TC and TM randomisers against those of Yamcs."""

from pathlib import Path

from craft import configure, flying, wait_for
from test_yamcs_udp import DAEMON, DOWN, GROUND, THROUGH_THE_RELAYS, UP, link
from yamcs import Relay, running

# It never runs, so its command is dropped once it has arrived.
ABSENT = """[[process]]
    name = "absent"
    instance = 65
    commands = [{ name = "take", args = [{ name = "data", type = "bytes", max_length = 250 }] }]"""


def test_frames_longer_than_the_sequences_go_up_and_down(tmp_path: Path) -> None:
    frames = 'framing = "ccsds"\ncltu = true\nrandomize = true\ntm_frame_bytes = 600'
    config = configure(tmp_path, link(DOWN, frames) + ABSENT)
    with (
        Relay(UP, DAEMON, loss=0) as up,
        Relay(DOWN, GROUND, loss=0) as down,
        flying(config) as client,
        running(config, *THROUGH_THE_RELAYS) as yamcs,
    ):
        cop1 = "cop1/flightd/uplink.vc0/status"
        wait_for("COP-1 to start", lambda: yamcs.ask(cop1).get("state") == "ACTIVE")
        # Each length leaves another amount of fill in the last block of the CLTU.
        for length in range(244, 251):
            assert yamcs.send("absent_take", data="41" * length) == "dropped"
        yamcs.wait_for("depacketizer_accepted_packet_count", 7)
        assert client.get("radio.*")["radio.rx_error_count"] == 0
    assert max(map(len, up.passed)) > 10 + 255 * 8 / 7
    assert not any(b"AAAAA" in cltu for cltu in up.passed)
    assert not any(b"\x55" * 8 in frame for frame in down.passed), "idle fill is randomised"
