"""The service under systemd: how it starts, what it may do, and how it comes back."""

from guest import wait_for

CAMERA = "/usr/share/doc/flightd/examples"


def test_after_a_boot_it_is_ready_unprivileged_and_hardened(guest):
    assert guest.run("systemctl is-system-running") == "running"
    assert (guest.unit("ActiveState"), guest.unit("NRestarts")) == ("active", "0")
    assert guest.unit("StatusText")
    assert guest.unit("DropInPaths") == ""
    assert guest.run("stat -c '%a %U %G' /run/flightd/flightd.sock") == "660 flightd flightd"
    guest.wait_until_commandable()

    pid = guest.unit("MainPID")
    status = dict(line.split(":", 1) for line in guest.run(f"cat /proc/{pid}/status").splitlines())
    assert set(status["Uid"].split()) == {guest.run("id -u flightd")}
    assert int(status["CapEff"], 16) == int(status["CapBnd"], 16) == 0
    assert (int(status["NoNewPrivs"]), int(status["Seccomp"])) == (1, 2)
    assert "Read-only" in guest.attempt(f"nsenter -m -t {pid} touch /etc/flightd/new").stderr
    guest.run(f"nsenter -m -t {pid} runuser -u flightd touch /var/lib/flightd/new")
    guest.run("systemd-analyze security --threshold=20 flightd")
    # Only the headings of the tables: no port is open.
    assert guest.run("cat /proc/net/tcp* /proc/net/udp* | grep -v local_address || true") == ""


def test_it_waits_for_neither_network_nor_clock(guest):
    before = guest.run("systemctl list-dependencies --after --all --plain flightd").split()
    assert "systemd-journald.socket" in before
    assert not {
        "network.target",
        "network-online.target",
        "time-sync.target",
        "basic.target",
    } & set(before)


def test_a_damaged_configuration_costs_no_radio_and_is_logged_as_an_error(guest):
    guest.run("head -c 200 /dev/zero >/etc/flightd/flightd.toml; systemctl restart flightd")
    guest.wait_until_commandable()
    guest.until("journalctl -u flightd -p err -o cat | grep /etc/flightd/flightd.toml")
    assert "router.noop" in guest.run("journalctl -u flightd -p info..info -o cat")
    assert guest.run("journalctl -u flightd -o cat | grep -c '^<[0-7]>' || true") == "0"


def test_it_never_gives_up(guest):
    guest.run("mv /etc/flightd /etc/away; systemctl kill -s KILL flightd")
    # systemd's default is to stop after five starts.
    wait_for("seven starts", lambda: int(guest.unit("NRestarts")) >= 7)
    guest.run("mv /etc/away /etc/flightd")
    guest.wait_until_commandable()


def test_it_and_the_python_process_come_back_after_a_kill_a_hang_and_a_restart(guest):
    guest.run("useradd --system camera")
    guest.configure(guest.run(f"""sed '/^instance/a user = "camera"' {CAMERA}/camera.toml"""))
    guest.run(f"cp {CAMERA}/camera.service /etc/systemd/system; systemctl start camera")
    guest.until("flightctl send camera.capture 10")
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
        wait_for("a new start", lambda n=restarts: guest.unit("NRestarts") == str(n))
        guest.wait_until_commandable()
        guest.until("flightctl send camera.capture 10")
    assert guest.unit("MainPID", "camera") == camera
