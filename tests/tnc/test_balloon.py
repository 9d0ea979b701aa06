"""examples/balloon, flown with what `run` has installed, and judged by what the flight leaves."""

import csv
import itertools
import os
import re
import shutil
import subprocess
import sys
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

INSTALLED = Path(os.environ["FLIGHTD_INSTALLED"])
FLIGHT: list[str | Path] = [sys.executable, INSTALLED / "balloon/bench/flight.py"]

Row = dict[str, float]


def installed(client: str) -> dict[str, str]:
    """An environment with the package's programs, this Python client and nothing of the checkout."""
    path = f"{INSTALLED}/package/usr/bin:/usr/sbin:/usr/bin:/sbin:/bin"
    return os.environ | {"PATH": path, "PYTHONPATH": str(INSTALLED / client)}


def spans(truth: list[Row], column: str, value: bool) -> list[list[Row]]:
    groups = itertools.groupby(truth, lambda row: row[column])
    return [list(rows) for key, rows in groups if key == value]


def seconds(rows: list[Row]) -> float:
    return rows[-1]["time"] - rows[0]["time"]


def test_the_balloon_cuts_down_once_at_its_lowered_ceiling_and_delivers_pictures_and_track(
    tmp_path: Path,
) -> None:
    command = [*FLIGHT, "--gpsd", tmp_path]
    said = subprocess.check_output(command, env=installed("from-git"), text=True)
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
    track = {datetime.fromisoformat(it.findtext("{*}time", "")).timestamp(): it for it in points}
    for at, point in track.items():
        # A value may be as old as timeout_s.
        near = [row["longitude"] for row in truth if at - 5 < row["time"] < at + 1]
        assert min(near) - 1e-5 < float(point.attrib["lon"]) < max(near) + 1e-5
        assert not gap[0]["time"] + 5 < at < gap[-1]["time"], "a position without a fix"
    heights = [float(it.findtext("{*}ele", "nan")) for it in track.values()]
    assert len(heights) > 30 and heights[-1] == 1600
    assert max(heights) == pytest.approx(max(row["altitude"] for row in truth), abs=1000)

    labels = [it.text for it in ElementTree.parse(tmp_path / "flight.svg").findall(".//{*}text")]
    assert "outputs.cutter" in labels and "20000" in labels and "40000" not in labels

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

    environment = installed("package/usr/lib/python3/dist-packages")
    command = [*FLIGHT, "--manual", folder]
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE) as bench:
        try:
            wait_for("the first picture", widths)
            picture = min(on_board.glob("*.png"))
            script = ". ./env\n" + commands.replace("NAME", picture.name)
            shell = ["bash", "-ec", script]
            subprocess.run(shell, cwd=folder, env=environment, check=True, timeout=900)
            wait_for("a picture by the new script", lambda: widths()[-1] == 48)
            get: list[str | Path] = ["flightctl", "--socket", folder / "craft/flightd.sock", "get"]
            values = subprocess.check_output(get, text=True)
        finally:
            bench.terminate()
    assert re.search(r"parameters.ceiling +15000 m", values)
    assert re.search(r"update.state +confirmed", values)
    assert widths()[0] == 32 and (folder / picture.name).read_bytes() == picture.read_bytes()
    assert "gps.altitude" in (folder / "flight.svg").read_text()
    assert "outputs.cutter" in (folder / "recovered.svg").read_text()


def test_fly_starts_with_the_checkouts_client_and_tells_how_to_watch(
    tmp_path_factory: pytest.TempPathFactory,
) -> None:
    programs = Path(shutil.which("flightd") or "").parent
    environment = installed("nothing") | {"FLIGHTD_PROGRAMS": str(programs)}
    # fly runs the first python3 in the PATH.
    environment["PATH"] = f"{Path(sys.executable).parent}:/usr/bin:/bin"
    command = [FLY, tmp_path_factory.mktemp("fly")]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as bench:
        try:
            watch = next(line for line in bench.stdout or [] if "To watch: " in line)
            get = watch.partition("To watch: ")[2].removesuffix("top\n") + "get gps.fix"
            assert "gps.fix" in subprocess.check_output(get, shell=True, env=environment, text=True)
        finally:
            bench.terminate()


def test_without_the_python_client_the_flight_says_what_to_do() -> None:
    result = subprocess.run(FLIGHT, env=installed("nothing"), capture_output=True, check=False)
    assert result.returncode == 1 and b"no module flightd (install it, or run" in result.stderr
