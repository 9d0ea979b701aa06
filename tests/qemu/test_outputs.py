"""An output on the machine's PL061, through the kernel's GPIO driver and in the shipped sandbox."""

import re

import pytest

from guest import Guest, wait_for

LINE = 5
MAX_ON_S = 6
OUTPUT = f"[[output]]\nname = 'cutter'\nline = {LINE}\nmax_on_s = {MAX_ON_S}\n"
# The PL061's data register, at the address that shows all of its lines.
DATA_REGISTER = 0x090303FC
TRACING = "/sys/kernel/tracing"
START_TRACE = f"""
mountpoint -q {TRACING} || mount -t tracefs tracefs {TRACING}
echo mono >{TRACING}/trace_clock
echo 1 >{TRACING}/events/gpio/gpio_value/enable
"""


def is_high(guest: Guest) -> bool:
    """The line's level, as the emulated chip has it."""
    request = {"command-line": f"xp /1wx {DATA_REGISTER:#x}"}
    value = guest.monitor.call("human-monitor-command", request).split()[-1]
    return bool(int(value, 16) >> LINE & 1)


def first_time(trace: str, pattern: str, after_s: float = 0) -> float:
    """When the guest's kernel first traced this, by its own clock."""
    times = map(float, re.findall(rf"(\d+\.\d+): {pattern}", trace))
    return next(time for time in times if time >= after_s)


def interrupt_a_burn(guest: Guest, command: str, action: str) -> tuple[float, float, float]:
    """Return the times at which the line rose, at which `action` came, and at which it fell."""
    guest.configure(OUTPUT)
    guest.until("flightctl get outputs.cutter | grep -w off")
    assert not is_high(guest)
    guest.run(START_TRACE)
    guest.begin(
        f"""pid=$(systemctl show --value -P MainPID flightd)
        flightctl send --arm {command}
        sleep 2
        echo interrupted >{TRACING}/trace_marker
        {action}"""
    )
    wait_for("the line to rise", lambda: is_high(guest), pause_s=0.02)
    wait_for("the line to fall", lambda: not is_high(guest))
    trace = guest.run(f"cat {TRACING}/trace")
    rose = first_time(trace, r"gpio_value: \d+ set 1")
    fell = first_time(trace, r"gpio_value: \d+ set 0", rose)
    return rose, first_time(trace, "tracing_mark_write: interrupted"), fell


@pytest.mark.parametrize(
    "action",
    ["kill -KILL $pid", "echo 1 >/sys/fs/cgroup/system.slice/flightd.service/cgroup.kill"],
    ids=["the daemon", "all its processes"],
)
def test_a_line_is_low_within_a_second_of_a_kill(guest: Guest, action: str) -> None:
    _, killed, fell = interrupt_a_burn(guest, f"outputs.pulse_cutter {MAX_ON_S}000", action)
    print(f"low {fell - killed:.3f} s after the kill")
    assert 0 < fell - killed < 1
    guest.wait_until_commandable()
    assert not is_high(guest)


def test_a_line_is_low_at_its_limit_while_the_daemon_is_stopped(guest: Guest) -> None:
    rose, stopped, fell = interrupt_a_burn(guest, "outputs.set_cutter on", "kill -STOP $pid")
    print(f"high for {fell - rose:.3f} s")
    assert stopped < fell
    assert fell - rose == pytest.approx(MAX_ON_S, abs=0.1)


def test_the_pause_after_a_burn_persists_across_a_restart_of_the_service(guest: Guest) -> None:
    guest.configure(OUTPUT + "min_off_s = 600\n")
    guest.until("flightctl send --arm outputs.pulse_cutter 200")
    guest.run("echo 1 >/sys/fs/cgroup/system.slice/flightd.service/cgroup.kill")
    wait_for("the restart", lambda: guest.unit("NRestarts") == "1")
    guest.until("flightctl get outputs.cutter | grep -w off")
    assert guest.attempt("flightctl send --arm outputs.set_cutter on").returncode != 0
    guest.until("journalctl -u flightd | grep outputs.too_soon")
    assert not is_high(guest)
