"""Yamcs over UDP: with plain packets, with frames under COP-1, and with SDLS."""

import socket
from pathlib import Path

from craft import PATIENCE_S, configure, flightctl, flying, wait_for
from yamcs import ECHO, Relay, running

DAEMON, GROUND, UP, DOWN = 2004, 2005, 2006, 2007
THROUGH_THE_RELAYS = ("--address", f"127.0.0.1:{UP}", "--listen", str(GROUND))


def link(send_to: int, more: str = "") -> str:
    addresses = f'listen = "127.0.0.1:{DAEMON}"\nsend_to = "127.0.0.1:{send_to}"'
    return f'[[link]]\nname = "radio"\ntype = "udp"\n{addresses}\n{more}\n'


def test_plain_packets_go_up_and_down_with_the_xtce_for_any_reader(tmp_path: Path) -> None:
    config = configure(tmp_path, link(GROUND))
    xtce = flightctl("--config", config, "dictionary", "--format", "xtce")
    with flying(config), running(config, xtce=xtce) as yamcs:
        assert yamcs.send("router_noop_arg", value=42) == "OK"
        yamcs.wait_for("router_noop_arg_last_value", 42)
        assert yamcs.send("probe_fail").startswith("Verifier Failed")


def test_under_cop1_each_command_runs_once_and_in_order_over_a_lossy_link(tmp_path: Path) -> None:
    frames = 'framing = "ccsds"\nspacecraft_id = 171\nvirtual_channel = 2\ncltu = true'
    config = configure(tmp_path, link(DOWN, frames))
    with (
        Relay(UP, DAEMON, loss=0) as up,
        Relay(DOWN, GROUND, loss=0) as down,
        flying(config) as client,
        client.subscribe("router.noop_arg_received") as received,
        running(config, *THROUGH_THE_RELAYS) as yamcs,
    ):
        cop1 = "cop1/flightd/uplink.vc2/status"
        wait_for("COP-1 to start", lambda: yamcs.ask(cop1).get("state") == "ACTIVE")
        up.loss = down.loss = 0.2
        for value in range(100):
            # Commands that wait would share a frame, and few frames would be there to lose.
            wait_for("room in the window", lambda: not yamcs.ask(cop1).get("waitQueueNumTC"))
            yamcs.issue("router_noop_arg", value=value)
        wait_for("the last acknowledgement", lambda: not yamcs.ask(cop1).get("sentQueueNumFrames"))

        # An outcome that is lost on its way down stays lost, so verification needs a clean downlink.
        down.loss = 0
        assert yamcs.send("router_noop_arg", value=100) == "OK"
        items = [received.receive(PATIENCE_S) for _ in range(101)]
        assert [item and item.value for item in items] == list(range(101))
        yamcs.wait_for("depacketizer_accepted_packet_count", 101)
        assert len(up.dropped) >= 10 and len(down.dropped) >= 10


def test_with_sdls_commands_and_telemetry_are_secret_and_a_replay_is_refused(
    tmp_path: Path,
) -> None:
    for name in ("up.key", "down.key"):
        flightctl("keygen", tmp_path / name)
    secured = """framing = "ccsds"
        spacecraft_id = 171
        tm_frame_bytes = 512
        sdls = { spi = 1, key_file = "up.key" }
        sdls_downlink = { spi = 2, key_file = "down.key" }"""
    config = configure(tmp_path, link(DOWN, secured))
    secret = "a secret"
    with (
        Relay(UP, DAEMON, loss=0) as up,
        Relay(DOWN, GROUND, loss=0) as down,
        flying(config),
        running(config, *THROUGH_THE_RELAYS) as yamcs,
        socket.socket(type=socket.SOCK_DGRAM) as repeater,
    ):
        assert yamcs.send("probe_echo", **ECHO | {"label": secret}) == "OK"
        yamcs.wait_for("probe_label", secret)
        assert not any(secret.encode() in frame for frame in up.passed + down.passed)
        assert int.from_bytes(up.passed[0][7:19]) > 1 << 60, "a new folder must not count from 0"

        repeater.sendto(up.passed[0], ("127.0.0.1", DAEMON))
        yamcs.wait_for("radio_sdls_replay_count", 1)

        up.loss = 1
        for _ in range(20):
            lost = len(up.dropped)
            yamcs.issue("router_noop")
            wait_for("the frame to be lost", lambda: len(up.dropped) > lost)
        up.loss = 0
        assert yamcs.send("router_noop_arg", value=2) == "OK"
        yamcs.wait_for("router_noop_arg_last_value", 2)
        assert yamcs.value("depacketizer_accepted_packet_count") == 2
