"""One station on a serial link, for flightctl, Python and the real Yamcs at once."""

import csv
import os
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from craft import PATIENCE_S, configure, flightctl, flying, wait_for
from flightd import Client
from radios import climbing_receiver, radios, top
from yamcs import running

PROTECTED = ("system.raise_fault", "system.test")


def serial(device: str, keys: str) -> str:
    return f'[[link]]\nname = "radio"\ntype = "uart"\ndevice = "{device}"\n{keys}\n'


@contextmanager
def station(config: Path, url: str) -> Iterator[Path]:
    """Runs one with its defaults, and gives its socket."""
    folder = config.with_name("pass")
    command: list[str | Path] = ["flightctl", "--config", config, "--link", url, "station", folder]
    environment = os.environ | {"XDG_STATE_HOME": str(config.with_name("home"))}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        try:
            assert process.stdout and b"127.0.0.1:2010" in process.stdout.readline()
            yield folder / "flightd.sock"
        finally:
            process.terminate()
        assert process.wait(PATIENCE_S) == 0


def test_a_pass_at_1200_bits_a_second_and_three_commands_after_it(tmp_path: Path) -> None:
    with radios(1200) as (craft, ground), climbing_receiver() as receiver:
        # A pseudo-terminal takes bytes at any rate, so the daemon must be told what a UART would show it.
        link = serial(craft, "baud = 1200\ndownlink_bps = 940")
        config = configure(tmp_path, link, f'[gps]\ndevice = "{receiver}"\n')
        with (
            flying(config) as on_board,
            station(config, f"serial://{ground}?baud=1200") as socket,
            top(socket, "gps.*") as screen,
            Client(socket) as script,
            script.subscribe("router.noop_arg_received") as received,
            running(config) as yamcs,
            ThreadPoolExecutor() as threads,
        ):

            def from_yamcs() -> list[str]:
                arm = yamcs.send("protector_arm", timeout=0)
                fault = yamcs.send("system_raise_fault", id="system.test")
                return [arm, fault, yamcs.send("router_noop_arg", value=333)]

            def from_python() -> list[str]:
                unarmed = [script.send(*PROTECTED) for _ in range(3)]
                return [*unarmed, script.send("router.noop_arg", 222), script.send("probe.fail")]

            of_yamcs, of_python = threads.submit(from_yamcs), threads.submit(from_python)
            sent = flightctl("--socket", socket, "send", "--arm", *PROTECTED)
            screen.pty.give(b"router.noop_arg 111\r")

            assert sent == "system.raise_fault: success\n"
            assert of_yamcs.result() == ["OK"] * 3
            assert of_python.result() == ["rejected"] * 3 + ["success", "failure"]
            screen.shows("success")
            values = [item.value for _ in range(3) if (item := received.receive(PATIENCE_S))]
            assert sorted(values) == [111, 222, 333]
            assert on_board.get("protector.protected_*") == {
                "protector.protected_command_reject_count": 3,
                "protector.protected_command_forward_count": 2,
            }
            yamcs.wait_for("router_noop_arg_last_value", values[-1])
            wait_for("the climb", lambda: (script.get().get("gps.altitude") or 0) > 1020)
            screen.shows("-105")

    archive, plot, track = tmp_path / "pass", tmp_path / "flight.svg", tmp_path / "flight.gpx"
    table = flightctl("--config", config, "decode", "--csv", archive, "gps.altitude")
    flightctl("--config", config, "plot", archive, "gps.altitude", "--output", plot)
    flightctl("--config", config, "track", archive, "--output", track)

    cells = [row["gps.altitude"] for row in csv.DictReader(table.splitlines())]
    altitudes = [float(cell) for cell in cells if cell]
    assert altitudes == sorted(altitudes) and 1000 <= altitudes[0] < altitudes[-1]
    assert "gps.altitude" in "".join(ElementTree.parse(plot).getroot().itertext())
    points = ElementTree.parse(track).findall(".//{*}trkpt")
    assert {(float(it.attrib["lat"]), float(it.attrib["lon"])) for it in points} == {(40, -105)}
    assert float(points[-1].findtext("{*}ele", "")) == altitudes[-1]


def test_yamcs_reaches_a_link_with_ax25_and_authentication(tmp_path: Path) -> None:
    flightctl("keygen", tmp_path / "uplink.key")
    keys = """ax25 = { callsign = "N0CALL-11", air_bps = 9600, txdelay_ms = 10 }
        framing = "ccsds"
        tm_frames = false
        command_apid = 99
        sdls = { key_file = "uplink.key", encrypt = false }"""
    with radios(19200) as (craft, ground):
        config = configure(tmp_path, serial(craft, keys))
        with (
            flying(config) as on_board,
            station(config, f"serial://{ground}?ax25.callsign=N0CALL"),
            running(config) as yamcs,
        ):
            ids = [yamcs.issue("router_noop_arg", value=value) for value in range(20)]
            assert [yamcs.completion(id) for id in ids] == ["OK"] * 20
            yamcs.wait_for("router_noop_arg_last_value", 19)
            counts = on_board.get("radio.rx_frame_count", "radio.sdls_spi")
            assert counts == {"radio.rx_frame_count": 20, "radio.sdls_spi": 1}
    assert not list(tmp_path.glob("ground station/etc/*.key"))
