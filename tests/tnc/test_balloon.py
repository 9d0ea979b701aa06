"""examples/balloon, flown by its own command behind the real gpsd, and judged by what that leaves."""

import csv
import itertools
import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import aprslib  # type: ignore[import-untyped]
import pytest

FLY = Path(__file__).parents[2] / "examples/balloon/fly"
LOWERED, DEFAULT = 22_000, 30_000
CLIMB, FOR_S = 200, 10

PROGRAMS = {"FLIGHTD_PROGRAMS": str(Path(shutil.which("flightd") or "").parent)}

Row = dict[str, float]


def spans(truth: list[Row], column: str, value: bool) -> list[list[Row]]:
    groups = itertools.groupby(truth, lambda row: row[column])
    return [list(rows) for key, rows in groups if key == value]


def seconds(rows: list[Row]) -> float:
    return rows[-1]["time"] - rows[0]["time"]


def test_the_balloon_cuts_down_once_at_its_lowered_ceiling_and_delivers_pictures_and_track(
    tmp_path: Path,
) -> None:
    said = subprocess.check_output([FLY, "--gpsd", tmp_path], env=os.environ | PROGRAMS, text=True)
    print(said)
    with (tmp_path / "craft/truth.csv").open() as file:
        truth = [{key: float(it) for key, it in row.items()} for row in csv.DictReader(file)]
    log = (tmp_path / "flightd.log").read_text()
    assert "gpsd =" in (tmp_path / "release-0/flightd.toml").read_text()
    assert re.findall(r"system.started .*last_run=(\w+)", log) == ["unknown", "unclean"]
    assert log.index("rules.launched") < log.rindex("system.started") < log.index("rules.cut_down")

    (gap,), (burn,) = spans(truth, "has_fix", False), spans(truth, "is_burning", True)
    assert seconds(gap) >= 59 and gap[0]["altitude"] > 2500 and gap[-1]["time"] < burn[0]["time"]
    assert LOWERED + CLIMB * (FOR_S - 1) < burn[0]["altitude"] < DEFAULT
    assert 3 <= seconds(burn) <= 8

    taken, received = (
        {it.name: it.read_bytes() for it in (tmp_path / folder).glob("*.png")}
        for folder in ("craft/pictures", "ground/files/pictures")
    )
    assert len(taken) >= 3 and received == taken

    points = ElementTree.parse(tmp_path / "track.gpx").findall(".//{*}trkpt")
    track = {
        datetime.fromisoformat(it.findtext("{*}time", "")).timestamp(): it
        for it in points
        if float(it.attrib["lat"]) > 39  # The false fix on the pad is not.
    }
    for at, point in track.items():
        # A value may be as old as timeout_s.
        near = [row["longitude"] for row in truth if at - 5 < row["time"] < at + 1]
        assert min(near) - 1e-5 < float(point.attrib["lon"]) < max(near) + 1e-5
        assert not gap[0]["time"] + 5 < at < gap[-1]["time"], "a position without a fix"
    heights = [float(it.findtext("{*}ele", "nan")) for it in track.values()]
    assert len(heights) > 30 and heights[-1] == 1600
    assert max(heights) == pytest.approx(max(row["altitude"] for row in truth), abs=1000)

    reports = [aprslib.parse(it) for it in re.findall("APRS (.*)", said)]
    assert any(it.get("altitude", 0) > 2500 and it["latitude"] == 39.5 for it in reports)


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, what
        time.sleep(0.2)


def test_the_operators_commands_in_the_readme_work(
    tmp_path_factory: pytest.TempPathFactory,
) -> None:
    folder = tmp_path_factory.mktemp("manual")  # Short, because it holds sockets.
    section = (
        FLY.with_name("README.md").read_text().split("## Be the operator")[1].split("\n## ")[0]
    )
    commands = "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL))
    on_board = folder / "craft/pictures"

    def widths() -> list[int]:
        return [int.from_bytes(it.read_bytes()[16:20]) for it in sorted(on_board.glob("*.png"))]

    command: list[str | Path] = [FLY, "--manual", folder]
    with subprocess.Popen(command, env=os.environ | PROGRAMS, stdin=subprocess.PIPE) as bench:
        try:
            wait_for("the first picture", widths)
            picture = min(on_board.glob("*.png"))
            script = ". ./env\n" + commands.replace("NAME", picture.name)
            subprocess.run(["bash", "-ec", script], cwd=folder, check=True, timeout=900)
            wait_for("a picture by the new script", lambda: widths()[-1] == 48)
            get: list[str | Path] = ["flightctl", "--socket", folder / "craft/flightd.sock", "get"]
            values = subprocess.check_output(get, text=True)
        finally:
            bench.terminate()
    assert re.search(r"parameters.ceiling +15000 m", values)
    assert re.search(r"update.state +confirmed", values)
    assert widths()[0] == 32 and (folder / picture.name).read_bytes() == picture.read_bytes()
    assert "gps.altitude" in (folder / "flight.svg").read_text()
