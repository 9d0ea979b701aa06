"""The fault responses that need root, and the shipped safe mode."""

from guest import Guest


def failure_of(guest: Guest, command: str) -> str:
    """The cause that the daemon gives for a command that must fail."""
    guest.run("journalctl --rotate --vacuum-time=1us")
    assert guest.attempt(f"flightctl --timeout 200 send --arm {command}").returncode == 1
    line = "journalctl -u flightd -o cat | grep system.host_command_failed"
    guest.until(line)
    return guest.run(line).rpartition("cause=")[2]


def test_a_payload_unit_that_stops_its_heartbeat_is_restarted(guest: Guest) -> None:
    # Off until the camera has attached, however long Python takes to start.
    guest.start_camera("""[[fault_response]]
        fault = "camera.silent"
        command = "system.restart_unit"
        args = ["camera.service"]
        enabled = false\n""")
    old = guest.unit("MainPID", "camera")
    guest.run(
        f"flightctl send fault_correction.enable_fault_response camera.silent; kill -STOP {old}"
    )
    guest.until(f"test ! -e /proc/{old}")
    guest.until("flightctl send camera.capture 10")
    assert guest.unit("MainPID", "camera") not in (old, "0")


def test_heat_leads_to_the_safe_mode_and_neither_way_switches_the_transmitter_on(
    guest: Guest,
) -> None:
    guest.run("""printf '[Service]\\nExecStart=sleep infinity\\n' >/etc/systemd/system/camera.service
        systemctl start camera
        flightctl send --arm downlink.disable_forwarding
        modprobe thermometer millidegrees=95000""")
    guest.until("journalctl -u flightd | grep 'sequence_finished.*safe_mode'")
    assert guest.unit("ActiveState", "camera") == "inactive"

    guest.run("flightctl send schedule.run_sequence nominal")
    guest.until("journalctl -u flightd | grep 'sequence_finished.*nominal'")
    assert guest.unit("ActiveState", "camera") == "active"
    assert "step_failed" not in guest.run("journalctl -u flightd")
    assert guest.get("downlink.forwarding_state") == {"downlink.forwarding_state": "disabled"}


def test_set_time_sets_the_clock(guest: Guest) -> None:
    guest.run("flightctl --timeout 200 send --arm system.set_time 2041-03-01T12:00:00Z")
    assert guest.run("date -u +%FT%H") == "2041-03-01T12"
    guest.wait_until_commandable()
    assert guest.unit("NRestarts") == "0"


def test_the_helper_serves_only_the_daemon_and_only_with_what_its_own_file_lists(
    guest: Guest,
) -> None:
    guest.configure(
        changes={'units = ["camera.service"]': 'units = ["camera.service", "dbus.service"]'}
    )
    dbus = guest.unit("MainPID", "dbus")
    assert failure_of(guest, "system.restart_unit dbus.service") == "refused"
    assert guest.unit("MainPID", "dbus") == dbus
    # Both list it, and it is not installed.
    assert failure_of(guest, "system.start_unit camera.service") == "failed"

    assert guest.run("stat -c '%a %U' /run/flightd-helper.sock") == "600 flightd"
    assert guest.run("systemctl is-system-running") == "running"
