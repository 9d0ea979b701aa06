"""What the shipped configuration leaves off works inside the service's sandbox."""

import os
import subprocess
from pathlib import Path

from guest import Guest

DROP_IN = """
mkdir -p /etc/systemd/system/flightd.service.d
cat >/etc/systemd/system/flightd.service.d/test.conf
systemctl daemon-reload
"""

RECORDING = b"""[Service]
ExecStart=
ExecStart=/usr/bin/flightd --config /etc/flightd/flightd.toml --record /var/lib/flightd/tape
"""

SECURED = """
[[link]]
name = "modem"
type = "tcp"
listen = "127.0.0.1:2003"
framing = "ccsds"
sdls = { credential = "uplink" }
"""


def test_a_recording_made_on_arm64_replays_bit_for_bit_on_this_machine(
    guest: Guest, tmp_path: Path
) -> None:
    guest.run(DROP_IN + "systemctl stop flightd; rm -r /var/lib/flightd/recorder", RECORDING)
    guest.run("systemctl start flightd")
    guest.wait_until_commandable()
    guest.run("flightctl send --in 100ms router.noop_arg 7")
    guest.run("flightctl send --arm system.raise_fault system.test")
    guest.until("flightctl get router.noop_arg_last_value | grep -w 7")
    guest.until("flightctl get monitor.cpu_load | grep -v NaN")
    guest.run("systemctl stop flightd")

    def fetch(path: str) -> bytes:
        return bytes.fromhex(guest.run(f"od -An -v -tx1 {path}"))

    (tmp_path / "tape").write_bytes(fetch("/var/lib/flightd/tape"))
    (tmp_path / "flightd.toml").write_text(guest.run("cat /etc/flightd/flightd.toml"))
    replay = [os.environ["FLIGHTD"], "--config", "flightd.toml", "--replay", "tape"]
    telemetry = subprocess.run(replay, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout
    assert len(telemetry) > 1000
    assert fetch("/var/lib/flightd/recorder/*.tlm") == b"FLTDTELE\0\1" + telemetry


def test_it_takes_a_key_as_a_credential_a_real_time_priority_and_locked_memory(
    guest: Guest,
) -> None:
    credential = b"[Service]\nLoadCredential=uplink:/etc/flightd/uplink.key\n"
    guest.run(DROP_IN + "flightctl keygen /etc/flightd/uplink.key", credential)
    guest.configure(SECURED, {"[system]": "[system]\nrealtime_priority = 7\nlock_memory = true"})
    link = "tcp://127.0.0.1:2003?framing=ccsds&sdls.key_file=/etc/flightd/uplink.key"
    guest.until(f"flightctl --link '{link}' send router.noop")

    process = f"/proc/{guest.unit('MainPID').strip()}"
    assert guest.run(f"cat {process}/stat").split()[39:41] == ["7", "1"]
    assert int(guest.run(f"grep VmLck {process}/status").split()[1]) > 0
