"""Files across the two Dire Wolfs, with the defaults of an `ax25` link."""

import random
import subprocess
from pathlib import Path

from station import GROUND, Air, ax25_link, flying, wait_for

FOLDERS = """
[[files.folder]]
name = "inbox"
path = "inbox"
writable = true

[[files.folder]]
name = "pictures"
path = "pictures"
send = "newest_first"
delete = true
settle_s = 0.5
"""
# Each takes about 20 s on the air.
PICTURE_BYTES = {1200: 1500, 9600: 6000}


def test_a_picture_is_downlinked_by_itself_and_a_file_is_uplinked(air: Air, tmp_path: Path) -> None:
    picture, plan = tmp_path / "pictures/1.jpg", tmp_path / "plan"
    data, folder = random.Random(1).randbytes(PICTURE_BYTES[air.baud]), tmp_path / "pass"
    picture.parent.mkdir()
    plan.write_bytes(data[:500])
    with flying(tmp_path, ax25_link(air.baud) + FOLDERS) as craft:
        url = f"tcp://127.0.0.1:8002?ax25.callsign={GROUND}"
        line = craft.command_line(url, "station", str(folder), "--listen", "off")
        with subprocess.Popen(line, stdout=subprocess.DEVNULL) as station:
            try:
                wait_for("the station", (folder / "flightd.sock").exists)
                picture.write_bytes(data)
                wait_for("the acknowledgement", lambda: not picture.exists())
                assert (folder / "files/pictures/1.jpg").read_bytes() == data

                through = ["--socket", str(folder / "flightd.sock"), "--timeout", "120"]
                subprocess.run(["flightctl", *through, "upload", plan, "inbox/plan"], check=True)
                assert (tmp_path / "inbox/plan").read_bytes() == data[:500]
            finally:
                station.terminate()
