"""Parameters and products with several fields, between a `Process` and the built daemon."""

import re
import subprocess
import sys

import pytest
from flightd import Client, Misfit, Process

from conftest import PATIENCE_S, ROOT, wait_for, wait_for_state
from test_manual import output_of, shell, shell_blocks

PAGE = (ROOT / "docs/parameters.md").read_text()
CONFIG = f"""
{re.findall(r"```toml(.*?)```", PAGE, re.DOTALL)[0]}
[[process]]
name = "camera"
instance = 64
commands = [{{ name = "snap" }}]

[[process.products]]
name = "pose"
fields = [{{ name = "x", type = "i8" }}, {{ name = "y", type = "f32", max = 90 }}]

[[rule]]
name = "tilted"
when = "camera.pose.x < 0 and camera.pose.y > parameters.too_busy"
command = "parameters.set_phase"
args = ["flight"]
"""


@pytest.fixture
def client(daemon):
    daemon.start(CONFIG)
    with Client(daemon.socket, timeout=PATIENCE_S) as client:
        yield client


def test_a_process_is_told_each_new_value_before_the_next_command(daemon, client, run):
    camera, calls = Process("camera", daemon.socket), []

    @camera.parameter
    def too_busy(value):
        calls.append(value)

    @camera.command
    def snap():
        calls.append(camera.parameters())

    run(camera)
    wait_for_state(client, "camera", "attached")
    wait_for("the first value", lambda: calls == [90])
    for name, *args in [("trial", 600), ("stage_too_busy", 50), ("stage_phase", "flight")]:
        assert client.send(f"parameters.{name}", *args) == "success"
    assert client.send("parameters.apply", 2) == "success"
    assert client.send("camera.snap") == "success"
    assert calls == [90, 50, {"too_busy": 50, "phase": "flight"}]

    daemon.kill()
    daemon.start()
    wait_for("the end of the trial", lambda: calls[3:] == [90])
    client.send("parameters.set_too_busy", 10)
    wait_for("a change after the restart", lambda: calls[3:] == [90, 10])


def test_a_handler_for_no_parameter_is_refused(daemon, client):
    camera = Process("camera", daemon.socket)

    @camera.parameter
    def phaze(value):
        pass

    with pytest.raises(Misfit, match="did you mean parameters.phase"):
        camera.run()


def test_a_rule_sees_the_fields_of_a_product_even_beyond_their_range(daemon, client):
    with Process("camera", daemon.socket) as camera:
        camera.publish("pose", -1, y=2.5)
        wait_for(
            "the pose", lambda: client.get("camera.pose") == {"camera.pose": {"x": -1, "y": 2.5}}
        )
        assert camera.parameters() == {"too_busy": 90, "phase": "ground"}
        with pytest.raises(Misfit, match="95 is not valid: expected a number of at most 90"):
            camera.publish("pose", -1, 95)
        wait_for("the rule", lambda: camera.parameters()["phase"] == "flight")


def test_the_examples_of_the_manual_run(daemon, client):
    with shell(daemon.folder) as bash:
        output = output_of(bash, "trap - EXIT", *shell_blocks("parameters.md"))
    assert output.count("success") == 8
    (program,) = re.findall(r"```python(.*?)```", PAGE, re.DOTALL)
    command = [sys.executable, "-uc", program.replace('"camera"', f'"camera", "{daemon.socket}"')]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as camera:
        try:
            line = camera.stdout.readline()
        finally:
            camera.kill()
    assert (
        line == "the phase is flight and all parameters are {'too_busy': 20.0, 'phase': 'flight'}\n"
    )
