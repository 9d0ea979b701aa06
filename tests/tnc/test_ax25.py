"""A link with `ax25` and its defaults, and one with plain KISS."""

import json
import random
import re
import subprocess
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from flightd import Process
from station import (
    CQ_FROM_CRAFT,
    CRAFT,
    CRAFT_FROM_GROUND,
    GROUND,
    HEADER,
    PATIENCE_S,
    Air,
    Craft,
    Station,
    ax25_link,
    flying,
    link,
    log_of,
    on_air,
    split,
    transmissions,
    wait_for,
)

RECORDING = Path(__file__).parents[1] / "data/uplink/packets.hex"
# From the README beside the recording.
OUTCOMES = [
    *("success", "success", "failure", "validation_error", "success", "rejected", "success"),
    *("success", "rejected", "success", "success", "success", "id_error", "failure", "success"),
    "length_error",
]
COUNTS = {
    "depacketizer.accepted_packet_count": 16,
    "protector.protected_command_reject_count": 2,
    "protector.protected_command_forward_count": 1,
    "router.command_receive_count": 15,
    "router.command_success_count": 10,
    "router.command_failure_count": 5,
}
# The command of the pass that switches the transmitter off, whose outcome is not downlinked.
MUTED = 11
CAMERA = """
[[process]]
name = "camera"
instance = 64
timeout_s = 100
packets = [{ name = "image" }]
"""


@contextmanager
def running(craft: Craft, camera: Process) -> Iterator[None]:
    with camera:
        thread = threading.Thread(target=camera.run)
        thread.start()
        try:
            wait_for("the camera", lambda: "attached" in craft.on_board.get("camera.*").values())
            yield
        finally:
            camera.stop()
            thread.join()


@contextmanager
def watching(craft: Craft, air: Air, *patterns: str) -> Iterator[Path]:
    """Runs `flightctl watch` behind the ground's TNC, and gives the file of its output."""
    output, attached = craft.config.with_name("watched"), log_of(air.ground).count("Attached")
    line = craft.command_line(f"tcp://127.0.0.1:8002?ax25.callsign={GROUND}", "watch", *patterns)
    with output.open("w") as file, subprocess.Popen(line, stdout=file) as watch:
        try:
            wait_for("flightctl", lambda: log_of(air.ground).count("Attached") > attached)
            yield output
        finally:
            watch.terminate()


def values(output: Path) -> list[Any]:
    return [json.loads(line)["value"] for line in output.read_text().split("\n")[:-1]]


def test_the_transmitter_goes_off_after_at_most_one_frame_and_on_again(
    tmp_path: Path, air: Air
) -> None:
    with flying(tmp_path, ax25_link(air.baud) + CAMERA) as craft, Station(air.ground) as station:
        # More than the link carries, so that frames would pile up in the TNC without pacing.
        camera = Process("camera", socket=craft.socket, timeout=PATIENCE_S)
        camera.every(0.2)(lambda: camera.packet("image", bytes(400)))
        switch = craft.on_board.subscribe("downlink.forwarding_disabled")
        with running(craft, camera), ThreadPoolExecutor() as pool:
            wait_for("a full queue", lambda: craft.value("radio.tx_drop_count"))
            wait_for("the downlink", lambda: station.frames)

            # flightctl waits for a refusal, so the frames are counted while it still runs.
            off = pool.submit(craft.send, "--arm", "downlink.disable_forwarding")
            assert switch.receive(PATIENCE_S)
            before, off_at = transmissions(log_of(air.craft)), craft.value("system.uptime")
            assert before > 0
            assert off.result() == "success"
            # Time for three of the longest frames and a pause, at 1200 baud.
            wait_for("the silence", lambda: craft.value("system.uptime") >= off_at + 9)
            silent = transmissions(log_of(air.craft))
            assert silent - before <= 1

            assert craft.send("downlink.enable_forwarding") == "success"
            assert craft.value("downlink.forwarding_state") == "enabled"
            assert transmissions(log_of(air.craft)) > silent


def test_the_recorded_pass_gives_its_counts(tmp_path: Path, air: Air) -> None:
    packets = [bytes.fromhex(line) for line in RECORDING.read_text().split()]
    expected = [
        {"sequence_count": count, "id": int.from_bytes(packet[8:10]), "status": status}
        for count, (packet, status) in enumerate(zip(packets, OUTCOMES, strict=True), 1)
    ]
    with flying(tmp_path, ax25_link(air.baud)) as craft, Station(air.ground) as station:
        with watching(craft, air, "system.command_outcome") as output:
            for packet in packets:
                station.transmit(CRAFT_FROM_GROUND + packet)
            wait_for("the outcomes", lambda: len(values(output)) >= len(packets) - 1)
        outcomes = sorted(values(output), key=lambda it: it["sequence_count"])
        assert outcomes == [it for it in expected if it["sequence_count"] != MUTED]
        assert craft.on_board.get(*COUNTS) == COUNTS
        # The first housekeeping packet may have been queued during the pass.
        wait_for("the counts", lambda: craft.flightctl("get", *COUNTS) == COUNTS)
        assert all(it.data.startswith(CQ_FROM_CRAFT) for it in station.frames)
        rejected = [it.data for it in station.packets() if it.apid == 32]
        assert rejected == [bytes([0, 0, 5, 1, 0])] * 2


def test_the_longest_packet_crosses_in_segments(tmp_path: Path, air: Air) -> None:
    image = b"\xc0\xdb\x7e\xff" + random.Random(1).randbytes(1242)
    with flying(tmp_path, ax25_link(air.baud) + CAMERA) as craft, Station(air.ground) as station:
        camera = Process("camera", socket=craft.socket, timeout=PATIENCE_S)
        with running(craft, camera), watching(craft, air, "camera.image") as output:
            camera.packet("image", image)
            assert wait_for("the image", lambda: values(output)) == [image.hex()]

        # AX.25 version 2.2, section 6.6: the protocol id 8, and a count of the segments to come.
        def segments() -> list[bytes]:
            header = CQ_FROM_CRAFT[:-1] + b"\x08"
            return [it.data[HEADER:] for it in station.frames if it.data.startswith(header)]

        wait_for("the segments", lambda: len(segments()) >= 5)
        assert [it[0] for it in segments()] == [0x84, 3, 2, 1, 0]
        assert max(map(len, segments())) == 256
        whole = b"".join(it[1:] for it in segments())
        assert whole[0] == 0xF0
        assert [it.data for it in split(whole[1:], 0)] == [image]


def test_a_restarted_tnc_gets_its_timing_before_the_first_frame(tmp_path: Path, baud: int) -> None:
    keys = ", txdelay_ms = 220, persistence = 250, slot_ms = 20, txtail_ms = 70"
    timing = ["TXDELAY = 22", "Persistence = 250", "SlotTime = 2", "TXtail = 7"]

    def check(air: Air) -> None:
        wait_for("a frame", lambda: transmissions(log_of(air.craft)))
        # The timing is also repeated every minute, so only its place in the log proves anything.
        start = log_of(air.craft).split(f"] {CRAFT}>")[0]
        assert re.findall(r"KISS protocol set (\w+ = \d+)", start) == timing

    with ExitStack() as first:
        air = first.enter_context(on_air(tmp_path, baud))
        with flying(tmp_path, ax25_link(baud, timing=keys)) as craft:
            check(air)
            first.close()
            wait_for("the loss of the TNC", lambda: craft.value("radio.state") != "up")
            with on_air(tmp_path, baud) as air:
                check(air)
                assert craft.send("router.noop") == "success"


def test_plain_kiss_runs_a_command_that_is_shorter_than_a_frame(tmp_path: Path, baud: int) -> None:
    keys = f'framing = "kiss"\ndownlink_bps = {baud // 2}\nperiodic_percent = 25'
    with (
        on_air(tmp_path, baud, "TXDELAY 10\nPERSIST 255\nSLOTTIME 1"),
        flying(tmp_path, link(baud, keys)) as craft,
    ):
        assert craft.send("router.noop", url="tcp://127.0.0.1:8002?framing=kiss") == "success"
        assert craft.value("router.command_success_count") == 1
