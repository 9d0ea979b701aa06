"""The service under systemd: how it starts, what it may do, and how it comes back."""

from guest import Guest, wait_for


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


def test_after_a_boot_it_is_ready_unprivileged_and_hardened(guest: Guest) -> None:
    # By command, and through systemd-logind as on a Pi.
    guest.run("systemctl unmask systemd-logind; systemctl start systemd-logind")
    guest.begin("flightctl send --arm system.reboot")
    assert "reboot: Restarting system" in guest.wait_for_reset()
    guest.power_on()
    check_service(guest)
    guest.wait_until_commandable()
    assert guest.get("system.last_run") == {"system.last_run": "clean"}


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
    wait_for("seven starts", lambda: int(guest.unit("NRestarts")) >= 7, pause_s=1)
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
