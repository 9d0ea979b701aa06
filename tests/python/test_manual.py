"""The shell lines of the two how-to pages, as they stand there."""

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

from conftest import PATIENCE_S, ROOT


@contextlib.contextmanager
def shell(folder):
    """A user's shell in the checkout, with the built programs. Its jobs end with it."""
    environment = {
        **os.environ,
        "PATH": f"{Path(os.environ['FLIGHTD']).parent}:{os.environ['PATH']}",
        "TMPDIR": str(folder),
        "FLIGHTD_SOCKET": str(folder / "flightd.sock"),
    }
    with subprocess.Popen(
        ["bash", "-e"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=ROOT,
        env=environment,
        start_new_session=True,
    ) as bash:
        try:
            yield bash
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(bash.pid, signal.SIGKILL)


def shell_blocks(page):
    return re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def output_of(bash, *scripts):
    script = "\n".join(["trap 'kill $(jobs -p)' EXIT", *scripts])
    output = bash.communicate(script, timeout=PATIENCE_S)[0]
    assert bash.returncode == 0, output
    return output


def until(product, value):
    return f"until flightctl get {product} 2>&1 | grep -qw {value}; do sleep 0.05; done"


def test_the_shell_lines_of_the_manual_overheat_the_camera(daemon):
    install, start, commands = shell_blocks("processes.md")
    assert install == "pip install ./ipc/python\n"  # tests/python/run has done so.
    is_off = "flightctl send camera.capture 1 || true"
    with shell(daemon.folder) as bash:
        attached = until("camera.process_state", "attached")
        output = output_of(bash, start, attached, commands, is_off)
    assert re.findall("success|failure", output) == ["success", "success", "failure"]


def test_the_shell_lines_of_the_manual_make_the_thermostat_heat(daemon):
    (commands,) = shell_blocks("components.md")
    config = daemon.folder / "flightd.toml"
    config.write_text('state_dir = "state"\nipc.socket = "flightd.sock"\n')
    with shell(daemon.folder) as bash:
        start = f"thermostat --config {config} &"
        output = output_of(bash, start, until("thermostat.heating", "false"), commands)
    assert re.search(r"thermostat.heating\W+true", output), output
