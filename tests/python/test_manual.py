"""The shell lines of the manual run as they stand there, and its list of verbs is complete."""

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from conftest import PATIENCE_S, ROOT

FLIGHTCTL = Path(os.environ.get("FLIGHTD", "")).parent / "flightctl"
# SIOCSIFFLAGS with IFF_UP, which needs no iproute2.
LOOPBACK_UP = """python3 -c 'import fcntl, socket, struct
fcntl.ioctl(s := socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 1))'"""


@contextlib.contextmanager
def shell(folder, *wrapper):
    """A user's shell in the checkout, with the built programs. Its jobs end with it."""
    environment = {
        **os.environ,
        "PATH": f"{Path(os.environ['FLIGHTD']).parent}:{os.environ['PATH']}",
        "TMPDIR": str(folder),
        "XDG_RUNTIME_DIR": str(folder),
        "FLIGHTD_SOCKET": str(folder / "flightd.sock"),
    }
    with subprocess.Popen(
        [*wrapper, "bash", "-e"],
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


def output_of(bash, *scripts, timeout=PATIENCE_S):
    script = "\n".join(["trap 'kill $(jobs -p)' EXIT", *scripts])
    output = bash.communicate(script, timeout=timeout)[0]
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


@pytest.mark.root
def test_the_first_page_leads_from_the_bench_to_a_command_that_survives_a_kill(daemon):
    blocks = shell_blocks("getting-started.md")
    install, bench, commands, protected, link, own, store, decode = blocks
    assert install.strip() in (ROOT / "README.md").read_text()
    page = (ROOT / "docs/getting-started.md").read_text()
    (config,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    (daemon.folder / "flightd.toml").write_text(config)
    readme = shell_blocks("../README.md")[1].replace(
        "cargo run --release -p flightctl --", "flightctl"
    )
    is_up = until("umbilical.state", "listening")
    start = f"{own.strip()} &\n{is_up}"
    rejected, armed = protected.splitlines()
    recorded = f"until {decode.strip()} | grep -q ' 1$'; do sleep 0.5; done"
    # The page's port is fixed, so the test has a network of its own.
    with shell(daemon.folder, "unshare", "--net") as bash:
        output = output_of(
            bash,
            *[LOOPBACK_UP, f"cd {daemon.folder}", f"{bench.strip()} &", is_up],
            *[readme.replace("cargo test --workspace", ""), commands],
            *[f"! {rejected}", armed, link, "kill $!; wait $!"],
            *[start, store, "kill -9 $!; wait $! || true", start, recorded, decode],
            timeout=30 + 3 * PATIENCE_S,
        )
    outcomes = re.findall(r"^[\w.]+: (success|rejected|stored)\b", output, re.MULTILINE)
    assert outcomes == ["success", "success", "rejected", "success", "success", "stored"]
    assert sorted(re.findall(r"noop_arg_received +([17])$", output, re.MULTILINE)) == ["1", "7"]


def test_the_recipe_for_a_slow_link_prints_a_budget_and_no_warning(daemon):
    page = (ROOT / "docs/slow-link.md").read_text()
    (config,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    (daemon.folder / "flightd.toml").write_text(config)
    with shell(daemon.folder) as bash:
        lines = ["trap - EXIT", "exec 2>&1", f"cd {daemon.folder}", *shell_blocks("slow-link.md")]
        output = output_of(bash, *lines)
    assert "telemetry.beacon" in output
    assert "warning" not in output


def help_of(*verb):
    return subprocess.check_output([FLIGHTCTL, *verb, "--help"], text=True)


def verbs_in(help_text):
    return re.findall(r"^  ([a-z]+)  ", help_text.partition("Commands:")[2], re.MULTILINE)


def test_the_page_of_flightctl_has_each_verb_once_and_each_option():
    page = (ROOT / "docs/flightctl.md").read_text()
    table = page.partition("| verb |")[2].partition("\n\n")[0]
    verbs = verbs_in(help_of())
    assert sorted(re.findall(r"^\| \[?`([a-z]+)", table, re.MULTILINE)) == sorted(verbs)
    nested = [
        [verb, inner] for verb in verbs for inner in verbs_in(help_of(verb)) if inner != "help"
    ]
    texts = "".join(help_of(*verb) for verb in [*([verb] for verb in verbs), *nested])
    options = set(re.findall(r"^ +(?:-\w, )?(--[a-z-]+)", texts, re.MULTILINE))
    assert "--serial" in options
    assert {option for option in options if f"`{option}" not in page} <= {"--help"}
