"""Updates over the serial radio, on a read-only root with the image's state partition."""

import os
import re
import struct
from pathlib import Path

import pytest

from guest import Guest, wait_for
from release import Team, fit_state_partition

MANUAL = (Path(__file__).parents[2] / "docs/updates.md").read_text()
(PAYLOAD_UNIT,) = re.findall(r"```ini\n(.*?)```", MANUAL, re.DOTALL)
# The unit of the manual runs this file.
SCRIPT = "payload.py"
# On a loaded host the guest's clock falls behind, so flightctl may stop waiting before a trial ends.
FAILED_OR_GAVE_UP = (1, 3)


def script(word: str) -> str:
    return f"import time\nprint({word!r}, flush=True)\ntime.sleep(1e6)\n"


def daemon_with(sabotage: str) -> str:
    """The factory's daemon, with a process beside it that knows it as $$."""
    return f'#!/bin/sh\n({sabotage}) &\nexec /usr/bin/flightd "$@"\n'


@pytest.fixture
def team(guest: Guest, tmp_path: Path) -> Team:
    team = Team(guest, tmp_path)
    (tmp_path / "r0" / SCRIPT).write_text(script("factory"))
    guest.run(f"cat >/usr/lib/flightd/factory/{SCRIPT}", script("factory").encode())
    guest.run(
        """cat >/etc/systemd/system/payload.service
        useradd --system payload
        systemctl enable payload""",
        PAYLOAD_UNIT.encode(),
    )
    fit_state_partition(guest, team.state)
    team.boot()
    # On a loaded host the installer's first answer can take longer than flightctl's timeout.
    team.runs(0, "factory")
    return team


def payload_says(guest: Guest, word: str) -> None:
    guest.until(f"journalctl -b -o cat -t python3 | tail -1 | grep -x {word}")


def test_the_configuration_a_script_and_the_daemon_are_updated_twice_in_a_row_whatever_the_date(
    guest: Guest, team: Team
) -> None:
    payload_says(guest, "factory")
    for serial, date, old, new in [
        (1, "1970-01-02", "Installs, tries", "INSTALLS, tries"),
        (2, "2099-01-01", "INSTALLS, tries", "INSTALLS, TRIES"),
    ]:
        guest.run(f"date -s {date}")
        # The second file is the shorter one.
        rates = ["tick_hz = 10\n", "tick_hz = 20 # longer\n", "tick_hz = 5\n"]
        folder = team.draft(serial, serial - 1, {rates[serial - 1]: rates[serial]})
        (folder / SCRIPT).write_text(script(f"release{serial}"))
        daemon = (folder / "flightd").read_bytes()
        assert old.encode() in daemon
        (folder / "flightd").write_bytes(daemon.replace(old.encode(), new.encode()))
        team.pack(serial, serial - 1)

        assert f"release {serial}: confirmed" in team.flightctl(f"update {serial}.release")
        payload_says(guest, f"release{serial}")
        assert new in guest.run("flightctl --socket /run/flightd/flightd.sock dictionary")
        assert f"/{serial}/flightd.toml" in guest.run(f"cat /proc/{guest.unit('MainPID')}/cmdline")
    assert "release 1 was replaced by an update" in team.flightctl("status")

    # A stock minisign agrees with the signature, and the daemon's user cannot write a release.
    (team.folder / "m").write_text(guest.run("cat /run/flightd-update/active/.manifest") + "\n")
    signature = guest.run("cat /run/flightd-update/active/.manifest.minisig")
    (team.folder / "m.minisig").write_text(signature + "\n")
    team.shell("minisign -V -p team.pub -m m")
    writable = "find /var/lib/flightd-update /run/flightd-update ! -type l -writable"
    assert guest.run(f"setpriv --reuid flightd --regid flightd --init-groups {writable}") == ""

    team.boot(noise=True)
    team.runs(2, "confirmed")
    payload_says(guest, "release2")

    # A payload that the safe mode has stopped stays so.
    guest.run("systemctl stop payload")
    team.flightctl("send --arm update.revert")
    team.runs(1, "confirmed")
    assert guest.unit("ActiveState", "payload") == "inactive"

    guest.run("""systemctl stop flightd
        umount /var/lib/flightd /var/lib/flightd-update /var/lib/dropbear /state
        printf XXXX | dd of=/dev/vdb bs=1 seek=1024
        ! systemctl restart flightd-state
        systemctl start flightd payload""")
    team.runs(0, "factory")
    guest.wait_until_commandable()
    payload_says(guest, "factory")


def test_it_comes_back_with_its_state_from_a_wrong_baud_rate_a_crash_a_hang_and_later_crashes(
    guest: Guest, team: Team
) -> None:
    def is_back(last: int, cause: str) -> None:
        products = team.runs(1, "confirmed")
        assert (products["update.last_release"], products["update.last_ending"]) == (last, cause)
        assert products["schedule.stored_count"] == 1
        if products["downlink.forwarding_state"] == "enabled":
            guest.wait_until_commandable()

    team.draft(1, 0)
    team.pack(1, 0)
    team.flightctl("update 1.release")
    team.flightctl("send --in 24h router.noop")

    team.draft(2, 1, {"baud = 115200": "baud = 9600"})
    team.pack(2, 1)
    team.flightctl("update 2.release --trial 10", FAILED_OR_GAVE_UP)
    is_back(2, "deadline")

    # The first instruction of this one is illegal.
    daemon = bytearray((team.draft(3, 1) / "flightd").read_bytes())
    (entry,) = struct.unpack_from("<Q", daemon, 24)
    daemon[entry : entry + 4] = bytes(4)
    (team.folder / "r3/flightd").write_bytes(daemon)
    team.pack(3, 1)
    team.flightctl("update 3.release", FAILED_OR_GAVE_UP)
    is_back(3, "crashed")
    team.flightctl("send --arm update.confirm 3", [1])

    wait = "until [ -e /var/lib/flightd/{} ]; do sleep 1; done"
    hang = daemon_with(wait.format("hang") + "; kill -STOP $$")
    (team.draft(4, 1) / "flightd").write_text(hang)
    team.pack(4, 1)
    team.flightctl("update 4.release --no-confirm")
    guest.run("flightctl send --arm downlink.disable_forwarding; touch /var/lib/flightd/hang")
    is_back(4, "hung")
    assert guest.get("downlink.forwarding_state") == {"downlink.forwarding_state": "disabled"}
    team.flightctl("send downlink.enable_forwarding")

    crash = daemon_with(wait.format("crash") + "; kill -ABRT $$")
    (team.draft(5, 1) / "flightd").write_text(crash)
    team.pack(5, 1)
    team.flightctl("update 5.release")
    guest.run("touch /var/lib/flightd/crash")
    is_back(5, "kept_crashing")


def test_a_power_cut_in_each_step_leaves_a_whole_release_and_the_update_goes_on(
    guest: Guest, team: Team
) -> None:
    def cut_then(release: int, state: str) -> str:
        team.cut_power()
        update.kill()
        update.wait()
        team.boot()
        products = team.runs(release, state)
        assert products["schedule.stored_count"] == 1
        return str(products["update.last_ending"])

    team.flightctl("send --in 24h router.noop")
    folder = team.draft(1, 0)
    (folder / SCRIPT).write_text(script("release1"))
    (folder / "noise").write_bytes(os.urandom(20_000))
    # Many files make the unpacking long enough to be hit.
    for index in range(300):
        (folder / f"empty{index}").touch()
    team.pack(1, 0)

    start, update = team.modem.uplinked, team.begin("update 1.release")
    wait_for("the upload", lambda: team.modem.uplinked > start + 4000, pause_s=0.005)
    cut_then(0, "factory")

    # The installer is stopped in the middle of its unpacking.
    guest.begin("""until [ -e /var/lib/flightd-update/partial/empty0 ]; do sleep 0.05; done
        systemctl kill -s STOP 'flightd-update@*'; sync; touch /run/caught""")
    update = team.begin("update 1.release")
    guest.until("test -e /run/caught")
    cut_then(0, "factory")
    assert guest.run("ls -d /var/lib/flightd-update/*/") == "/var/lib/flightd-update/partial/"

    team.flightctl("update 1.release --no-confirm")
    assert cut_then(0, "factory") == "reboot"
    payload_says(guest, "factory")

    # What the craft has acknowledged is on the disk.
    assert "uploading" not in team.flightctl("update 1.release")
    cut_then(1, "confirmed")
    payload_says(guest, "release1")
