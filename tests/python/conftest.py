"""A daemon of the test's own, and processes that run in threads."""

import os
import shutil
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import pytest
from flightd import Client, NoDaemon

ROOT = Path(__file__).parents[2]
PATIENCE_S = 30

PAYLOAD = """
[[process]]
name = "payload"
instance = 70
commands = [
  { name = "work" },
  { name = "pair", args = [{ name = "first", type = "u8" }, { name = "second", type = "u8" }] },
  { name = "mix", args = [FIELDS] },
]
events = [
  { name = "counted", params = [{ name = "count", type = "u32" }] },
  { name = "mixed", params = [FIELDS] },
]
products = [{ name = "level", type = "u8", max = 100 }]
faults = [{ name = "stuck" }]
packets = [{ name = "image" }]

[[fault_response]]
fault = "payload.stuck"
command = "router.noop_arg"
args = [7]
""".replace(
    "FIELDS",
    """
    { name = "offset", type = "i16", min = -5 }, { name = "gain", type = "f32" },
    { name = "on", type = "bool" }, { name = "mode", type = "enum", values = ["slow", "fast"] },
    { name = "label", type = "string", max_length = 8 },
    { name = "key", type = "bytes", max_length = 4 },
    """,
)


def wait_for(what, condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.01)
    return result


def take(subscription):
    item = subscription.receive(PATIENCE_S)
    assert item, "no item came"
    return item


def wait_for_state(client, process, state):
    name = f"{process}.process_state"
    wait_for(f"{process} to be {state}", lambda: client.get(name) == {name: state})


class Daemon:
    def __init__(self, folder):
        self.folder = folder
        self.socket = folder / "flightd.sock"
        self.child = None
        assert "FLIGHTD" in os.environ, "start these tests with tests/python/run"
        self._program = os.environ["FLIGHTD"]
        self._user = {}

    def run_as(self, uid, gid):
        # A copy, since the build may lie where that user cannot reach it.
        self._program = shutil.copy(self._program, self.folder)
        self._user = {"user": uid, "group": gid, "extra_groups": []}

    def start(self, config=None, ipc=""):
        path = self.folder / "flightd.toml"
        if config is not None:
            head = f'state_dir = "{self.folder}/state"\n[ipc]\nsocket = "{self.socket}"\n'
            path.write_text(f"{head}{ipc}\n{config}")
        self.child = subprocess.Popen([self._program, "--config", path], **self._user)
        wait_for("the daemon", self._answers)

    def _answers(self):
        assert self.child.poll() is None, "the daemon has ended"
        try:
            Client(self.socket).close()
        except NoDaemon:
            return False
        return True

    def kill(self):
        if self.child:
            self.child.kill()
            self.child.wait()


@pytest.fixture
def daemon():
    """Not yet started. Its folder is not pytest's, whose paths can be too long for a socket."""
    daemon = Daemon(Path(tempfile.mkdtemp()))
    yield daemon
    daemon.kill()
    shutil.rmtree(daemon.folder)


@pytest.fixture
def client(daemon):
    """Of a daemon that declares `PAYLOAD`."""
    daemon.start(PAYLOAD)
    with Client(daemon.socket, timeout=PATIENCE_S) as client:
        yield client


@pytest.fixture
def run():
    """Runs a process in a thread, until the test ends."""
    running = []

    def run(process):
        thread = threading.Thread(target=process.run, daemon=True)
        running.append((process, thread))
        thread.start()

    yield run
    for process, thread in running:
        process.stop()
        thread.join(PATIENCE_S)
        assert not thread.is_alive(), "stop() did not end run()"
