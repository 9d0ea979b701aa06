"""Flies ../flightd.toml with the real daemon and station, and made-up hardware."""

import argparse
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

from balloon import Balloon
from computer import Computer
from radio import Channel
from receiver import Place, Receiver, free_port, gpsd

try:
    from flightd import Client
except ModuleNotFoundError:
    sys.exit(f"{sys.executable} has no module flightd (install it, or run examples/balloon/fly)")

T = TypeVar("T")

EXAMPLE = Path(__file__).parents[1]
CEILING = 22_000
PATIENCE_S = 300
START = time.monotonic()


def say(words: str) -> None:
    sys.stdout.write(f"{time.monotonic() - START:4.0f} s  {words}\n")
    sys.stdout.flush()


def wait_for(what: str, condition: Callable[[], T]) -> T:
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        if time.monotonic() > deadline:
            sys.exit(
                f"timed out after {PATIENCE_S} s waiting for {what} (see the logs in the folder)"
            )
        time.sleep(0.2)
    return result


def flightctl_path() -> str:
    """The user's second terminal may not have it in its PATH."""
    return str(Path(shutil.which("flightctl") or "").absolute())


def configuration(craft: Path, tnc: str, gps: str) -> str:
    """The example's own, with nothing changed but its hardware and its paths."""
    text = (EXAMPLE / "flightd.toml").read_text()
    for pattern, replacement in {
        '"/dev/ttyUSB0"': f'"{tnc}"',
        'device = "/dev/ttyUSB1"\nairborne = true': gps,
        "set_clock = true": "set_clock = false",
        '"/sys/.*/in_pressure_input"': f'"{craft}/pressure"',
        '"/sys/.*/in1_input"': f'"{craft}/battery"',
        r"line = \d+": f'file = "{craft}/cutter"',
        '"/var/spool/camera"': f'"{craft}/pictures"',
        '"/var/lib/flightd/inbox"': f'"{craft}/inbox"',
    }.items():
        text, count = re.subn(pattern, replacement, text)
        if count != 1:
            sys.exit(f"the bench replaces {pattern!r}, which flightd.toml must have once")
    return f'state_dir = "{craft}/state"\nipc.socket = "{craft}/flightd.sock"\n{text}'


class Bench:
    """The flight computer in `folder/craft`, and its station in `folder/ground`."""

    def __init__(self, folder: Path, with_gpsd: bool, stack: ExitStack) -> None:
        self.folder = folder
        self.craft, self.ground = folder / "craft", folder / "ground"
        (self.craft / "pictures").mkdir(parents=True)
        receiver, channel = Receiver(), Channel(lambda report: say(f"APRS {report}"))
        self.balloon = Balloon(self.craft, receiver)
        gps = f'device = "{receiver.path}"\nairborne = true'
        if with_gpsd:
            stack.enter_context(gpsd(receiver, port := free_port()))
            gps = f'gpsd = "127.0.0.1:{port}"'
        self.computer = Computer(self.craft, configuration(self.craft, channel.craft, gps))
        shutil.copytree(self.computer.factory, folder / "release-0")
        self.config, self.socket = folder / "release-0/flightd.toml", self.ground / "flightd.sock"
        link = f"serial://{channel.ground}?ax25.callsign=N0CALL"
        command: list[str | Path] = ["flightctl", "--config", self.config, "--link", link]
        with (folder / "station.log").open("ab") as log:
            command += ["station", self.ground, "--listen", "off"]
            station = subprocess.Popen(command, stdout=log, stderr=log)
        stack.enter_context(station)
        stack.callback(station.terminate)
        wait_for("the station", self.socket.exists)
        self.station = stack.enter_context(Client(socket=self.socket, timeout=PATIENCE_S))
        stack.callback(self.computer.cut_power)

    def power_on(self) -> None:
        self.computer.power_on()
        wait_for("the daemon", self.computer.socket.exists)

    def send(self, *words: str) -> None:
        """Sends a command over the radio."""
        say(f"flightctl send {' '.join(words)}")
        command = ["flightctl", "--socket", str(self.socket), "--timeout", "120", "send", *words]
        result = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        say(result.stdout.strip())
        if result.returncode:
            sys.exit("the command has failed")

    def wait_for_phase(self, phase: str) -> None:
        name = "parameters.phase"
        wait_for(f"the phase {phase}", lambda: self.station.get(name).get(name) == phase)
        say(f"The station hears that the phase is {phase!r}.")


def fly(bench: Bench) -> None:
    bench.power_on()
    say(f"To watch: {shlex.join([flightctl_path(), '--socket', str(bench.socket), 'top'])}")
    balloon = bench.balloon
    say("On the pad. For 14 s the GPS claims to be far too high and out of range.")
    balloon.false_fix = Place(10, 10, 40_000)
    time.sleep(14)
    balloon.false_fix = None
    with Client(socket=bench.computer.socket) as on_board:
        true_fix = {"gps.altitude": balloon.place.altitude}
        wait_for("the true fix", lambda: on_board.get("gps.altitude") == true_fix)
    time.sleep(2)

    say("Launch.")
    launch = time.strftime("%FT%TZ", time.gmtime())
    # However slow the radio is, it passes the new ceiling only once it has its fix again.
    balloon.is_released, balloon.floats_at = True, CEILING - 1000
    bench.wait_for_phase("flight")
    bench.send("--arm", "parameters.set_ceiling", str(CEILING))

    say(
        f"The power fails at {balloon.place.altitude:.0f} m, and the GPS needs a minute for its next fix."
    )
    bench.computer.cut_power()
    balloon.has_fix = False
    time.sleep(3)
    bench.power_on()
    time.sleep(57)
    balloon.has_fix, balloon.floats_at = True, float("inf")
    say(f"The fix is back at {balloon.place.altitude:.0f} m.")

    wait_for("the cut-down", lambda: balloon.is_burning)
    say(f"The wire is hot at {balloon.place.altitude:.0f} m.")
    wait_for("the landing", lambda: balloon.has_landed)
    say("Landed.")
    bench.wait_for_phase("descent")
    bench.send("schedule.abort_sequence", "pictures")
    bench.send("recorder.export", launch, "now", "gps.housekeeping", "2")
    pictures = [it.name for it in (bench.craft / "pictures").glob("*.png")]
    for name in pictures:
        wait_for(name, (bench.ground / "files/pictures" / name).exists)
    say(f"All {len(pictures)} pictures are in {bench.ground}/files/pictures.")
    export = wait_for("the track", lambda: [*(bench.ground / "files/exports").glob("[!.]*")])[0]
    track, plot = bench.folder / "track.gpx", bench.folder / "flight.svg"
    flightctl: list[str | Path] = ["flightctl", "--config", bench.config]
    subprocess.run([*flightctl, "track", export, "--output", track], check=True)
    say(f"The track that was downlinked is {track}.")
    flightctl += ["plot", bench.craft / "state/recorder", "--from", launch, "--output", plot]
    subprocess.run([*flightctl, "gps.altitude", "sensors.pressure", "outputs.cutter"], check=True)
    say(f"The plot, from the recorder of the recovered payload, is {plot}.")


def fly_manually(bench: Bench) -> None:
    """The user is the operator. The balloon waits for the launch, and stays on after the landing."""
    balloon, public_key = bench.balloon, bench.folder / "team.pub"
    if shutil.which("minisign") and shutil.which("flightd-update"):
        keys: list[str | Path] = ["-p", public_key, "-s", bench.folder / "team.key"]
        subprocess.run(["minisign", "-G", "-W", *keys], stdout=subprocess.DEVNULL, check=True)
        bench.computer.accept_updates(public_key)
    else:
        say("Updates are off, because minisign or flightd-update is not installed.")
    bench.power_on()
    programs = Path(flightctl_path()).parent
    (bench.folder / "env").write_text(
        f"export PATH={shlex.quote(str(programs))}:$PATH\n"
        f"export FLIGHTD_SOCKET={shlex.quote(str(bench.socket))}\n"
    )
    say(f"In a second terminal: cd {shlex.quote(str(bench.folder))} && . ./env")
    say("On the pad. Press Enter here to launch, and Ctrl-C to end.")
    sys.stdin.readline()
    balloon.is_released = True
    say("Launch.")
    while not balloon.is_burning:
        time.sleep(0.2)
    say(f"The wire is hot at {balloon.place.altitude:.0f} m.")
    while not balloon.has_landed:
        time.sleep(0.2)
    say("Landed. The radio stays on until Ctrl-C.")
    signal.pause()


def main() -> None:
    parser = argparse.ArgumentParser("fly", description="Flies the balloon on the bench.")
    parser.add_argument(
        "--gpsd", action="store_true", help="read the GPS through the installed gpsd"
    )
    parser.add_argument("--manual", action="store_true", help="send the commands yourself")
    parser.add_argument("folder", nargs="?", help="a new folder for the logs, pictures and plots")
    arguments = parser.parse_args()
    folder = Path(arguments.folder or tempfile.mkdtemp(prefix="balloon-")).resolve()
    if folder.exists() and any(folder.iterdir()):
        parser.error(f"{folder} is not empty")
    if missing := [it for it in ("flightd", "flightctl") if not shutil.which(it)]:
        parser.error(f"{missing[0]} is not in PATH (install it, or run examples/balloon/fly)")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit("interrupted"))
    with ExitStack() as stack:
        bench = Bench(folder, arguments.gpsd, stack)
        (fly_manually if arguments.manual else fly)(bench)


if __name__ == "__main__":
    main()
