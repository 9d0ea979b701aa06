"""A made-up balloon, forty times as fast as a real one: its path, its sensors and its burn wire."""

import csv
import threading
import time
from pathlib import Path

from receiver import Place, Receiver

PAD = Place(39.5, -104.5, 1600)
CLIMB, FALL = 200, 1000  # m/s
DRIFT = 0.005  # degrees a second, eastwards
# The wire must be hot for so long to cut the line.
BURN_S = 3


class Balloon:
    """Its files are in `folder`, and it notes what really happens in `folder/truth.csv`."""

    def __init__(self, folder: Path, receiver: Receiver) -> None:
        self.place = PAD
        self.is_released = self.is_cut = self.is_burning = False
        self.has_fix = True
        self.false_fix: Place | None = None
        self.floats_at = float("inf")
        self._folder, self._receiver = folder, receiver
        (folder / "cutter").write_text("0")
        self._set("battery", 7400)
        threading.Thread(target=self._fly, daemon=True).start()

    @property
    def has_landed(self) -> bool:
        return self.is_cut and self.place.altitude <= PAD.altitude

    def _set(self, sensor: str, value: float) -> None:
        (new := self._folder / f".{sensor}").write_text(f"{value:.3f}\n")
        new.rename(self._folder / sensor)

    def _move(self, seconds: float) -> None:
        if self.is_released and not self.has_landed:
            latitude, longitude, altitude = self.place
            altitude += seconds * (-FALL if self.is_cut else CLIMB)
            altitude = min(max(altitude, PAD.altitude), self.floats_at)
            self.place = Place(latitude, longitude + seconds * DRIFT, altitude)

    def _fly(self) -> None:
        with (self._folder / "truth.csv").open("w", buffering=1) as file:
            truth, before, hot_s, second = csv.writer(file), time.monotonic(), 0.0, 0
            truth.writerow(["time", *Place._fields, "has_fix", "is_burning"])
            while True:
                time.sleep(0.1)
                passed = time.monotonic() - before
                before += passed
                self._move(passed)
                self.is_burning = (self._folder / "cutter").read_text().startswith("1")
                hot_s = hot_s + passed if self.is_burning else 0
                self.is_cut |= hot_s >= BURN_S
                truth.writerow([now := time.time(), *self.place, +self.has_fix, +self.is_burning])
                if second != (second := int(now)):
                    self._set("pressure", 101.325 * 0.5 ** (self.place.altitude / 5500))
                    self._receiver.report((self.false_fix or self.place) if self.has_fix else None)
