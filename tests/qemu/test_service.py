"""The service under systemd: how it starts, what it may do, and how it comes back."""

from ground import SUCCESS
from guest import Guest, wait_for

ENABLE_FORWARDING = 0x0500


def check_service(guest: Guest) -> None:
    """It is ready, unprivileged and hardened."""
    assert guest.run("systemctl is-system-running --wait") == "running"
    shown = guest.run("systemctl show -p ActiveState,NRestarts,StatusText,DropInPaths flightd")
    assert set(shown.splitlines()) == {
        "ActiveState=active",
        "NRestarts=0",
        "StatusText=Flying with 1 link(s)",
        "DropInPaths=",
    }
    assert guest.run("stat -c '%a %U %G' /run/flightd/flightd.sock") == "660 flightd flightd"

    pid = guest.unit("MainPID")
    status = dict(line.split(":", 1) for line in guest.run(f"cat /proc/{pid}/status").splitlines())
    assert set(status["Uid"].split()) == {guest.run("id -u flightd")}
    assert int(status["CapEff"], 16) == int(status["CapBnd"], 16) == 0
    assert (int(status["NoNewPrivs"]), int(status["Seccomp"])) == (1, 2)
    assert "Read-only" in guest.attempt(f"nsenter -m -t {pid} touch /etc/flightd/new").stderr
    guest.run("systemd-analyze security --threshold=20 flightd")
    # Only the headings of the tables: no port is open.
    assert guest.run("cat /proc/net/tcp* /proc/net/udp* | grep -v local_address || true") == ""


def fault_count(guest: Guest) -> int:
    return int(guest.get("fault_correction.fault_counter")["fault_correction.fault_counter"])


def test_uplink_silence_reboots_once_into_a_hardened_service_with_its_switch_kept(
    guest: Guest,
) -> None:
    # Through systemd-logind, as on a Pi.
    guest.run("systemctl unmask systemd-logind; systemctl start systemd-logind")
    changes = {
        "no_uplink_s = 259200": "no_uplink_s = 3",
        "[system]\n": "[system]\nmin_uptime_s = 2\n",
        'command = "system.reboot"': 'command = "system.reboot"\nlatching = true',
    }
    guest.configure(changes=changes, restart=False)
    guest.run("flightctl send --arm downlink.disable_forwarding")
    guest.begin("systemctl restart flightd")
    assert "reboot: Restarting system" in guest.wait_for_reset()

    def response() -> str:
        (statuses,) = guest.get("fault_correction.fault_response_statuses").values()
        return str(statuses["monitor.no_uplink"])

    guest.power_on()
    check_service(guest)
    assert guest.get("system.last_run") == {"system.last_run": "clean"}
    guest.until("flightctl get radio.state | grep -w up")
    assert response() == "latched"
    assert (fault_count(guest), guest.radio.byte_count) == (0, 0)

    # This uplink makes the timer ready again. It runs out, and the latch holds.
    assert guest.radio.command(ENABLE_FORWARDING) == SUCCESS
    wait_for("a second silence", lambda: fault_count(guest) == 1, pause_s=0.5)
    guest.wait_until_commandable()
    assert response() == "latched"
    guest.until("journalctl -b -u flightd | grep router.noop")
    assert "response_sent" not in guest.run("journalctl -b -u flightd")


def test_the_sandbox_lets_the_monitor_see_load_memory_disk_and_temperature(guest: Guest) -> None:
    guest.run("modprobe thermometer")
    names = [f"monitor.{it}" for it in ("cpu_load", "memory_free", "disk_free", "temperature")]
    wait_for("all readings", lambda: None not in guest.get(*names).values())
    load, memory, disk, temperature = map(guest.get(*names).get, names)
    assert 0 <= load <= 100 and 32 < memory < 512 and 32 < disk < 1024
    assert temperature == 42.5


def test_it_waits_for_neither_network_nor_clock(guest: Guest) -> None:
    before = guest.run("systemctl list-dependencies --after --all --plain flightd").split()
    assert "systemd-journald.socket" in before
    assert not {
        "network.target",
        "network-online.target",
        "time-sync.target",
        "basic.target",
    } & set(before)


def test_a_damaged_configuration_costs_no_radio_and_is_logged_as_an_error(guest: Guest) -> None:
    guest.run("head -c 200 /dev/zero >/etc/flightd/flightd.toml; systemctl restart flightd")
    guest.wait_until_commandable()
    guest.until("journalctl -u flightd -p err -o cat | grep /etc/flightd/flightd.toml")
    guest.until("journalctl -u flightd -p info..info -o cat | grep router.noop")
    assert "fallback" in guest.unit("StatusText")
    assert guest.run("journalctl -u flightd -o cat | grep -c '^<[0-7]>' || true") == "0"


def test_it_never_gives_up(guest: Guest) -> None:
    guest.run("mv /etc/flightd /etc/away; systemctl kill -s KILL flightd")
    # Left to itself, the guest's systemd stops after five starts in an hour.
    wait_for("six more starts", lambda: int(guest.unit("NRestarts")) >= 6, pause_s=1)
    guest.until("journalctl -u flightd -p err -o cat | grep '^flightd: .*fallback.toml'")
    guest.run("mv /etc/away /etc/flightd")
    guest.wait_until_commandable()


def test_it_and_the_python_process_come_back_after_a_kill_a_hang_and_a_restart(
    guest: Guest,
) -> None:
    guest.start_camera()
    camera = guest.unit("MainPID", "camera")

    for restarts, (blow, logged) in enumerate(
        [
            ("systemctl kill -s KILL flightd", "status=9/KILL"),
            ("systemctl kill -s STOP flightd", "Watchdog timeout"),
            ("flightctl send --arm system.restart", "Deactivated successfully"),
        ],
        start=1,
    ):
        guest.run(f"journalctl --rotate --vacuum-time=1us; {blow}")
        guest.until(f"journalctl -u flightd | grep '{logged}'")
        guest.until(f"test $(systemctl show -P NRestarts flightd) = {restarts}")
        guest.wait_until_commandable()
        guest.until("flightctl send camera.capture 10")
    assert guest.unit("MainPID", "camera") == camera
