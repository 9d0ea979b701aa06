"""Today's programs against those of the first release."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

RELEASE = Path(os.environ["RELEASE"])
OLD, NEW = RELEASE / "target/debug", Path(os.environ["TODAY"])
KINDS = ["commands", "events", "products", "faults", "packets"]

CRAFT = """
state_dir = "state"
ipc.socket = "flightd.sock"
recorder.sync_s = 1
link = [{ name = "radio", type = "tcp", listen = "127.0.0.1:PORT" }]
sequence = [{ name = "deploy", run_at = "first_start", steps = [{ command = "router.noop" }] }]
fault_response = [{ fault = "system.test", command = "router.noop", latching = true }]
"""


def run(program, *arguments, text=True):
    result = subprocess.run([program, *arguments], capture_output=True, timeout=120, text=text)
    assert result.returncode == 0, result
    return result.stdout


def wait_for(what, condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.05)


class Craft:
    def __init__(self, folder):
        self.folder, self.config = folder, folder / "flightd.toml"
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.config.write_text(CRAFT.replace("PORT", str(port)))
        self.on_board = ["--socket", folder / "flightd.sock"]
        self.on_the_ground = ["--config", self.config, "--link", f"tcp://127.0.0.1:{port}"]

    @contextlib.contextmanager
    def flying(self, programs, *options):
        daemon = subprocess.Popen([programs / "flightd", "--config", self.config, *options])
        status = [programs / "flightctl", *self.on_board, "status"]
        try:
            wait_for("a start", lambda: subprocess.run(status, capture_output=True).returncode == 0)
            yield
        finally:
            daemon.terminate()
            assert daemon.wait(60) == 0

    def send(self, programs, line):
        run(programs / "flightctl", *self.on_board, "send", *line.split())

    def get(self, programs):
        return json.loads(run(programs / "flightctl", *self.on_board, "--json", "get"))


@pytest.fixture
def craft():
    # pytest's own paths can be too long for a socket.
    with tempfile.TemporaryDirectory() as folder:
        yield Craft(Path(folder))


def released_configurations():
    for name in ["systemd/flightd.toml", "tests/ground/probe.toml", "tests/fuzz/src/full.toml"]:
        yield pytest.param((RELEASE / name).read_text(), id=name)
    yield pytest.param((RELEASE / "ipc/python/examples/camera.toml").read_text(), id="camera")
    for page in sorted(RELEASE.glob("docs/*.md")):
        for number, text in enumerate(re.findall("```toml\n(.*?)```", page.read_text(), re.S)):
            with tempfile.NamedTemporaryFile("w") as file:
                print(text, file=file, flush=True)
                check = [OLD / "flightd", "--config", file.name, "--dictionary"]
                # Some are parts of a file, or a crate's manifest.
                if subprocess.run(check, capture_output=True).returncode == 0:
                    yield pytest.param(text, id=f"{page.name} {number}")


def assert_kept(old, new, place):
    """Keys may be added, and a list may grow at its end. Descriptions may change."""
    if isinstance(old, dict):
        for key in old.keys() - {"description"}:
            assert key in new, f"{place} has lost {key}"
            assert_kept(old[key], new[key], f"{place} {key}")
    elif isinstance(old, list):
        may_grow = not place.endswith("fields")
        assert len(new) >= len(old) if may_grow else len(new) == len(old), place
        for one, other in zip(old, new, strict=False):
            assert_kept(one, other, place + " []")
    else:
        assert old == new, place


@pytest.mark.parametrize("text", released_configurations())
def test_a_released_configuration_keeps_its_ids_fields_and_packets(text, tmp_path):
    (config := tmp_path / "flightd.toml").write_text(text)
    old, new = (
        json.loads(run(it / "flightd", "--config", config, "--dictionary")) for it in (OLD, NEW)
    )
    for kind in KINDS:
        today = {item["name"]: item for item in new[kind]}
        assert old[kind]
        for item in old[kind]:
            assert_kept(item, today[item["name"]], item["name"])


def test_the_state_of_the_release_opens_whole(craft):
    with craft.flying(OLD):
        for line in [
            "--arm system.raise_fault system.test",
            "--in 1h router.noop_arg 1",
            "--arm --at 2099-01-01T00:00:00Z system.raise_fault system.test",
            "telemetry.set_packet_period telemetry.housekeeping 7",
            "--arm downlink.disable_forwarding",
        ]:
            craft.send(OLD, line)
    shutil.copytree(craft.folder / "state", craft.folder / "copy")
    with craft.flying(OLD):
        expected = craft.get(OLD)
    shutil.rmtree(craft.folder / "state")
    (craft.folder / "copy").rename(craft.folder / "state")
    with craft.flying(NEW):
        found = craft.get(NEW)
        overrides = run(NEW / "flightctl", *craft.on_board, "status")
    stored = "system.boot_count|system.last_run|downlink.forwarding_state|schedule.*|.*statuses"
    names = [name for name in expected if re.fullmatch(stored, name)]
    assert len(names) > 6
    assert {it: found[it] for it in names} == {it: expected[it] for it in names}
    assert found["downlink.forwarding_state"] == "disabled"
    assert "telemetry.housekeeping" in overrides


def decode(programs, craft, path, *patterns):
    lines = run(
        programs / "flightctl", "--config", craft.config, "--json", "decode", path, *patterns
    )
    return [json.loads(line) for line in lines.splitlines()]


def test_the_records_and_the_recording_of_the_release_open_whole(craft):
    tape, records = craft.folder / "tape", craft.folder / "state/recorder"
    with craft.flying(OLD, "--record", tape):
        run(OLD / "flightctl", *craft.on_the_ground, "send", "router.noop_arg", "1")
        craft.send(OLD, "router.noop_arg 2")
        run(OLD / "flightctl", *craft.on_the_ground, "get", "system.uptime")
    old, new = decode(OLD, craft, records), decode(NEW, craft, records)
    assert len(old) == len(new) > 10
    assert_kept(old, new, "the records")

    replayed = craft.folder / "replayed"
    replayed.write_bytes(
        run(NEW / "flightd", "--config", craft.config, "--replay", tape, text=False)
    )
    then, now = (decode(NEW, craft, it, "router.noop_arg_received") for it in (records, replayed))
    assert len(then) == 2
    assert then == now


@pytest.mark.parametrize(("ground", "daemon"), [(OLD, NEW), (NEW, OLD)], ids=["old", "new"])
def test_flightctl_commands_and_reads_the_other_daemon(craft, ground, daemon):
    # Over a link, today's flightctl must be told that the craft has the release's dictionary.
    (dictionary := craft.folder / "dictionary").write_text(
        run(OLD / "flightd", "--config", craft.config, "--dictionary")
    )
    with craft.flying(daemon):
        for value, way in enumerate(
            [craft.on_board, ["--dictionary", dictionary, *craft.on_the_ground[2:]]], 41
        ):
            flightctl = [ground / "flightctl", *way]
            run(*flightctl, "send", "router.noop_arg", str(value))
            run(*flightctl, "send", "--arm", "system.raise_fault", "system.test")
            name = "router.noop_arg_last_value"
            assert json.loads(run(*flightctl, "--json", "get", name)) == {name: value}
            assert "system.test latched" in run(*flightctl, "status")
