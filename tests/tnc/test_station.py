"""`flightctl station` behind a real TNC."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from flightd import Client
from station import GROUND, Air, ax25_link, flying, wait_for


@pytest.mark.parametrize("baud", [1200])
def test_two_scripts_command_at_once_and_only_one_is_armed(tmp_path: Path, air: Air) -> None:
    url = f"tcp://127.0.0.1:8002?ax25.callsign={GROUND}"
    with flying(tmp_path, ax25_link(air.baud)) as craft:
        line = craft.command_line(url, "station", str(tmp_path / "pass"))
        with subprocess.Popen(line, stdout=subprocess.PIPE) as station:
            try:
                assert station.stdout
                socket = json.loads(station.stdout.readline())["socket"]

                def send(arm: bool) -> str:
                    # Two TNCs that key up together lose both frames, and an operator tries again.
                    with Client(socket) as script:
                        tries = (
                            script.send("system.raise_fault", "system.test", arm=arm)
                            for _ in range(3)
                        )
                        return next(it for it in tries if it not in ("timeout", "dropped"))

                with ThreadPoolExecutor() as threads:
                    assert list(threads.map(send, [True, False])) == ["success", "rejected"]
                with Client(socket) as script:
                    wait_for("housekeeping", lambda: script.get().get("system.boot_count") == 1)
            finally:
                station.terminate()
