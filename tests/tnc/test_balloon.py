"""examples/balloon, flown by its own command behind the real gpsd, and judged by what that leaves."""

import csv
import itertools
import os
import re
import shutil
import subprocess
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import aprslib  # type: ignore[import-untyped]
import pytest

FLY = Path(__file__).parents[2] / "examples/balloon/fly"
LOWERED, DEFAULT = 22_000, 30_000
CLIMB, FOR_S = 200, 10

Row = dict[str, float]


def spans(truth: list[Row], column: str, value: bool) -> list[list[Row]]:
    groups = itertools.groupby(truth, lambda row: row[column])
    return [list(rows) for key, rows in groups if key == value]


def seconds(rows: list[Row]) -> float:
    return rows[-1]["time"] - rows[0]["time"]


def test_the_balloon_cuts_down_once_at_its_lowered_ceiling_and_delivers_pictures_and_track(
    tmp_path: Path,
) -> None:
    programs = {"FLIGHTD_PROGRAMS": str(Path(shutil.which("flightd") or "").parent)}
    said = subprocess.check_output([FLY, "--gpsd", tmp_path], env=os.environ | programs, text=True)
    print(said)
    with (tmp_path / "craft/truth.csv").open() as file:
        truth = [{key: float(it) for key, it in row.items()} for row in csv.DictReader(file)]
    log = (tmp_path / "flightd.log").read_text()
    assert "gpsd =" in (tmp_path / "craft/flightd.toml").read_text()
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
    for time, point in track.items():
        # A value may be as old as timeout_s.
        near = [row["longitude"] for row in truth if time - 5 < row["time"] < time + 1]
        assert min(near) - 1e-5 < float(point.attrib["lon"]) < max(near) + 1e-5
        assert not gap[0]["time"] + 5 < time < gap[-1]["time"], "a position without a fix"
    heights = [float(it.findtext("{*}ele", "nan")) for it in track.values()]
    assert len(heights) > 30 and heights[-1] == 1600
    assert max(heights) == pytest.approx(max(row["altitude"] for row in truth), abs=1000)

    reports = [aprslib.parse(it) for it in re.findall("APRS (.*)", said)]
    assert any(it.get("altitude", 0) > 2500 and it["latitude"] == 39.5 for it in reports)
