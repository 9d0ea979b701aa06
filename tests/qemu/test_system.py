"""The machine around the service: its disks, its power, its package."""

from pathlib import Path

from ground import SUCCESS
from guest import Guest, wait_for
from release import PLATFORM, fit_state_partition

ARM = 0x0200
REBOOT = 0x0703


def test_it_works_after_a_power_cut_on_a_read_only_root_with_the_images_state_partition(
    guest: Guest, tmp_path: Path
) -> None:
    state = tmp_path / "state"
    fit_state_partition(guest, state)
    guest.cut_power()

    guest.power_on(root="ro", drives=[state])
    guest.wait_until_commandable()
    assert "Read-only" in guest.attempt("touch /new").stderr
    guest.until("journalctl -b -u flightd-state | grep 'flightd-state: .* files'")
    assert guest.run("findmnt -no SOURCE /var/lib/flightd") == "/dev/vdb[/flightd]"
    guest.until("test -s /state/flightd/state.1 -a -s /state/flightd/state.2")

    # A clock that has forgotten the time goes on from the last known one, and is not called set.
    guest.run("flightctl send --arm system.set_time 2040-01-01")
    assert "true" in guest.run("flightctl get system.clock_set")
    guest.cut_power()
    guest.power_on(root="ro", drives=[state])
    guest.wait_until_commandable()
    assert guest.run("date +%Y") == "2040"
    assert "false" in guest.run("flightctl get system.clock_set")

    # A partition that fails in flight does not cost the radio, at the next start either.
    guest.run("echo test >/sys/fs/ext4/vdb/trigger_fs_error; systemctl restart flightd")
    guest.wait_until_commandable()
    guest.until("journalctl -b -u flightd | grep storage.state_not_stored")

    # Nor does one beyond repair. This one has a single superblock.
    guest.run("""systemctl stop flightd
        umount /var/lib/flightd /var/lib/flightd-update /var/lib/dropbear /state
        printf XXXX | dd of=/dev/vdb bs=1 seek=1024""")
    assert guest.attempt("systemctl restart flightd-state").returncode != 0
    assert guest.run("findmnt -no SOURCE /var/lib/flightd") == "no-state"
    guest.run("systemctl start flightd")
    guest.wait_until_commandable()
    guest.until("flightctl get storage.health | grep failing")


def test_with_the_images_watchdog_a_hung_systemd_is_reset(guest: Guest) -> None:
    guest.run(
        """install -D -m 644 /dev/stdin /etc/systemd/system.conf.d/watchdog.conf
        modprobe i6300esb""",
        (PLATFORM / "watchdog.conf").read_bytes(),
    )
    guest.run("systemctl daemon-reexec")
    guest.until("grep -x active /sys/class/watchdog/watchdog0/state")
    guest.run("echo 1 >/sys/fs/cgroup/init.scope/cgroup.freeze")
    assert "reboot:" not in guest.wait_for_reset()


def test_in_emergency_mode_it_takes_commands_and_can_reboot(guest: Guest) -> None:
    guest.run("echo 'none /mnt no-such-fs defaults' >/etc/fstab; sync")
    guest.cut_power()
    guest.power_on(agent=False)
    guest.wait_until_commandable()
    wait_for("emergency mode", lambda: b"emergency mode" in guest.console.read_bytes())
    assert guest.radio.command(ARM, bytes([255])) == SUCCESS
    guest.radio.tell(REBOOT)
    assert "reboot: Restarting system" in guest.wait_for_reset()


def test_an_upgrade_restarts_it_and_keeps_configuration_and_state_and_a_purge_does_not(
    guest: Guest,
) -> None:
    guest.run("echo '# ours' >>/etc/flightd/flightd.toml")
    old = guest.unit("MainPID")
    guest.run("dpkg --force-confold -i /opt/next.deb")

    assert guest.run("dpkg-query -Wf '${Version}' flightd").endswith("+next")
    assert guest.unit("MainPID") not in (old, "0")
    assert guest.unit("UnitFileState") == "enabled"
    guest.wait_until_commandable()
    assert (
        guest.run("tail -qn1 /etc/flightd/flightd.toml /etc/flightd/fallback.toml")
        == "# ours\n# next"
    )
    assert guest.get("system.boot_count") == {"system.boot_count": 2}
    assert guest.unit("ActiveState", "flightd-helper.socket") == "active"

    guest.run("python3 -c 'import flightd'; dpkg --purge flightd")
    assert guest.unit("ActiveState") == "inactive"
    assert (
        guest.run(
            "find /etc /run/flightd* /usr/lib/python3 /var/lib -maxdepth 4 -name 'flightd*' || true"
        )
        == ""
    )
