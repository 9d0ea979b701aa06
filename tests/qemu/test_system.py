"""The machine around the service: its disks, its power, its package."""

import subprocess
from pathlib import Path

PLATFORM = Path(__file__).parents[2] / "yocto/meta-flightd/recipes-flightd/flightd-platform/files"


def test_it_works_after_a_power_cut_on_a_read_only_root_with_the_images_state_partition(
    guest, tmp_path
):
    state = tmp_path / "state"
    subprocess.run(["mke2fs", "-qtext4", "-b4096", "-Lflightd-state", state, "128M"], check=True)
    for name, path in [
        ("flightd-state.service", "/etc/systemd/system/flightd-state.service"),
        ("mount-state", "/usr/libexec/flightd/mount-state"),
    ]:
        source = PLATFORM / name
        guest.run(
            f"install -D -m {source.stat().st_mode & 0o777:o} /dev/stdin {path}",
            source.read_bytes(),
        )
    guest.run("mkdir /state /var/lib/dropbear; systemctl enable flightd-state; sync")
    guest.cut_power()

    guest.power_on(root="ro", drives=[state])
    guest.wait_until_commandable()
    assert "Read-only" in guest.attempt("touch /new").stderr
    guest.until("journalctl -b -u flightd-state | grep 'flightd-state: .* files'")
    assert guest.run("findmnt -no SOURCE /var/lib/flightd") == "/dev/vdb[/flightd]"
    guest.run(
        f"nsenter -m -t {guest.unit('MainPID')} runuser -u flightd touch /var/lib/flightd/new"
    )

    # A partition beyond repair does not cost the radio. This one has a single superblock.
    guest.run("""systemctl stop flightd
        umount /var/lib/flightd /var/lib/dropbear /state
        printf XXXX | dd of=/dev/vdb bs=1 seek=1024""")
    assert guest.attempt("systemctl restart flightd-state").returncode != 0
    guest.run("systemctl start flightd")
    guest.wait_until_commandable()


def test_it_works_after_a_power_cut_in_mid_pass(guest):
    guest.wait_until_commandable()
    guest.cut_power()
    guest.power_on()
    guest.wait_until_commandable()
    guest.run("flightctl send router.noop")
    assert guest.unit("NRestarts") == "0"


def test_an_upgrade_restarts_it_and_keeps_configuration_and_state_and_a_purge_does_not(guest):
    guest.run("""echo '# ours' >>/etc/flightd/flightd.toml; touch /var/lib/flightd/ours
        dpkg-deb -R /opt/flightd.deb /tmp/next
        sed -i 's/^Version: .*/&+next/' /tmp/next/DEBIAN/control
        echo '# next' | tee -a /tmp/next/etc/flightd/flightd.toml >>/tmp/next/etc/flightd/fallback.toml
        dpkg-deb -Znone -b /tmp/next /tmp/next.deb""")
    old = guest.unit("MainPID")
    guest.run("dpkg --force-confold -i /tmp/next.deb")

    assert guest.run("dpkg-query -Wf '${Version}' flightd").endswith("+next")
    assert guest.unit("MainPID") not in (old, "0")
    assert guest.unit("UnitFileState") == "enabled"
    guest.wait_until_commandable()
    assert (
        guest.run("tail -qn1 /etc/flightd/flightd.toml /etc/flightd/fallback.toml")
        == "# ours\n# next"
    )
    guest.run("test -e /var/lib/flightd/ours")

    guest.run("python3 -c 'import flightd'; dpkg --purge flightd")
    assert guest.unit("ActiveState") == "inactive"
    assert (
        guest.run(
            "find /etc /run/flightd* /usr/lib/python3 /var/lib -maxdepth 4 -name 'flightd*' || true"
        )
        == ""
    )
