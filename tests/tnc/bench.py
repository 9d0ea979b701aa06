"""Measures an `ax25` link with its defaults at 1200 baud, and prints each figure by its target.

The daemon is on its TNC's pty, with the default telemetry. For two minutes flightctl sends one
`router.noop` after another, with random pauses and its own timeout. This runs twice side by side,
with flightctl on its TNC's TCP port and on its pty, since Dire Wolf takes up to a second to read
from a new connection.
"""

import os
import random
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from station import GROUND, Packet, Station, ax25_link, enter_new_network, flying, on_air, wait_for

DURATION_S = 120
LONGEST_PAUSE_S = 4
GPS_EPOCH = 315_964_800
NOOP_RECEIVED = 0x030A
HOUSEKEEPING = 129


class Figures(NamedTuple):
    bytes_each: float
    latencies: list[float]
    missed: int
    last_age: float
    worst_age: float
    interval: float


def measure(by_tcp: bool) -> Figures:
    enter_new_network()
    pauses, latencies, missed = random.Random(1), [], 0
    with (
        tempfile.TemporaryDirectory() as name,
        on_air(Path(name), 1200) as air,
        Station(air.ground) as station,
        flying(Path(name), ax25_link(1200)) as craft,
    ):
        end, dictionary = time.time() + DURATION_S, craft.on_board.dictionary()
        apids = {it["id"] for it in dictionary["packets"] if it.get("period_s")}

        def periodic() -> list[Packet]:
            return [it for it in station.packets() if it.apid in apids]

        # The events of the start leave before the first periodic packets.
        wait_for("telemetry", periodic)
        first = len(station.packets())
        place = "tcp://127.0.0.1:8002" if by_tcp else f"serial://{air.ground.pty}"
        line = craft.command_line(f"{place}?ax25.callsign={GROUND}", "send", "router.noop")
        while time.time() < end:
            time.sleep(pauses.uniform(0, LONGEST_PAUSE_S))
            start = time.monotonic()
            status = subprocess.run(line, stdout=subprocess.DEVNULL, check=False).returncode
            latencies.append(time.monotonic() - start)
            assert status in (0, 3), f"flightctl ended with {status}"
            missed += status == 3

        def age(packet: Packet) -> float:
            leap_seconds: int = dictionary["leap_seconds"]
            return packet.arrival - (GPS_EPOCH + packet.gps_time - leap_seconds)

        # A short packet arrives younger than a long one, so the figure is that of the worst APID.
        done = time.time()
        wait_for(
            "each packet", lambda: {it.apid for it in periodic() if it.arrival > done} == apids
        )
        newest = {it.apid: it for it in periodic()}
        others = [it for it in station.packets()[first:] if it.apid not in apids]
        caused = sum(it.size for it in others if it.event_id != NOOP_RECEIVED)
        arrivals = [it.arrival for it in periodic() if it.apid == HOUSEKEEPING]
        return Figures(
            caused / craft.value("router.command_success_count"),
            latencies,
            missed,
            max(map(age, newest.values())),
            max(map(age, periodic())),
            (arrivals[-1] - arrivals[0]) / (len(arrivals) - 1),
        )


def row(what: str, figure: str, target: str, is_met: bool) -> None:
    print(f"  {what:<42}{figure:<46}{target:<26}{'met' if is_met else 'MISSED'}")


def main() -> None:
    os.environ["RUST_LOG"] = "warn"
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(measure, [True, False]))
    for port, run in zip(["TCP port", "pty"], runs, strict=True):
        median, count = statistics.median(run.latencies), len(run.latencies)
        print(f"flightctl on its TNC's {port}:")
        row(
            "packet bytes for a command that succeeds",
            f"{run.bytes_each:.1f}",
            "at most 40",
            run.bytes_each <= 40,
        )
        row(
            "command to outcome, median",
            f"{median:.2f} s (worst {max(run.latencies):.2f} s), {run.missed} of {count} missed",
            "at most 3 s, none missed",
            median <= 3 and not run.missed,
        )
        row(
            "age of the newest telemetry after 2 min",
            f"{run.last_age:.2f} s (worst of the run {run.worst_age:.2f} s)",
            "at most 3 s",
            run.last_age <= 3,
        )
        print(f"  telemetry.housekeeping arrived every {run.interval:.1f} s")
    print(f"load average of the last minute: {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
