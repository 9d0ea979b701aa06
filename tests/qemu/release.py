"""A team with its keys, its releases and flightctl, and a guest that is set up as the Yocto image is."""

import contextlib
import json
import os
import queue
import shutil
import subprocess
import threading
import tty
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from guest import BOOT_PATIENCE_S, Guest, wait_for

PLATFORM = Path(__file__).parents[2] / "yocto/meta-flightd/recipes-flightd/flightd-platform/files"
FLIGHTCTL = Path(os.environ["FLIGHTD"]).with_name("flightctl")
# The PL011's divisor, and its value for 115200 baud from 24 MHz.
DIVISOR, RIGHT_DIVISOR = 0x09000024, 13


def fit_state_partition(guest: Guest, state: Path) -> None:
    """Make the partition, and install the Yocto image's unit that mounts it."""
    subprocess.run(["mke2fs", "-qtext4", "-b4096", "-Lflightd-state", state, "128M"], check=True)
    for name, path in [
        ("flightd-state.service", "/etc/systemd/system/flightd-state.service"),
        ("mount-state", "/usr/libexec/flightd/mount-state"),
    ]:
        source = PLATFORM / name
        guest.run(
            f"install -D -m {source.stat().st_mode & 0o777:o} /dev/stdin {path}",
            source.read_bytes(),
        )
    guest.run("mkdir /state /var/lib/dropbear; systemctl enable flightd-state; sync")


class Modem:
    """A pseudo-terminal for flightctl that leads to the guest's radio.

    QEMU's UART ignores its rate. A radio does not, so bytes pass only while the guest's is 115200 baud.
    """

    def __init__(self, guest: Guest) -> None:
        self.guest = guest
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.url = f"serial://{os.ttyname(self.slave)}?baud=115200"
        self.downlink: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.uplinked = 0
        self.lock = threading.Lock()
        self.is_on = False
        threading.Thread(target=self._send, daemon=True).start()
        threading.Thread(target=self._receive, daemon=True).start()

    def _is_in_tune(self) -> bool:
        with self.lock, contextlib.suppress(OSError):
            line = {"command-line": f"xp /1wd {DIVISOR}"}
            return self.is_on and RIGHT_DIVISOR == int(
                self.guest.monitor.call("human-monitor-command", line).split()[-1]
            )
        return False

    def _send(self) -> None:
        while chunk := os.read(self.master, 4096):
            if self._is_in_tune():
                self.uplinked += len(chunk)
                with contextlib.suppress(OSError):
                    self.guest.radio.connection.sendall(chunk)

    def _receive(self) -> None:
        while chunk := self.downlink.get():
            while not self.downlink.empty():
                chunk += self.downlink.get()
            if self._is_in_tune():
                os.write(self.master, chunk)


class Team:
    """Follows docs/updates.md, in `folder`."""

    def __init__(self, guest: Guest, folder: Path) -> None:
        self.guest, self.folder, self.state = guest, folder, folder / "state"
        self.modem = Modem(guest)
        self.shell("""minisign -G -W -p team.pub -s team.key
            dpkg-deb -x "$FLIGHTD_DEB" package
            cp -rL package/usr/lib/flightd/factory r0""")
        key = (folder / "team.pub").read_bytes()
        guest.run("cat >/etc/flightd/update-keys/team.pub; flightd-update keys", key)

    def shell(self, script: str) -> None:
        subprocess.run(["sh", "-ec", script], cwd=self.folder, check=True)

    def boot(self, noise: bool = False) -> None:
        """Cut the power, and boot on a read-only root."""
        self.cut_power()
        self.guest.power_on(root="ro", drives=[self.state], agent=not noise)
        self.guest.radio.tap, self.modem.is_on = self.modem.downlink.put, True

        def is_heard() -> bool:
            self.guest.radio.connection.sendall(os.urandom(200 if noise else 0))
            return self.guest.radio.noop()

        wait_for("an answer on the radio", is_heard, BOOT_PATIENCE_S)

    def cut_power(self) -> None:
        with self.modem.lock:
            self.modem.is_on = False
            self.guest.cut_power()

    def draft(self, serial: int, base: int, changes: Mapping[str, str] = {}) -> Path:
        """Copy the folder of a release, and replace pieces of its configuration."""
        folder = Path(shutil.copytree(self.folder / f"r{base}", self.folder / f"r{serial}"))
        text = (folder / "flightd.toml").read_text()
        for old, new in changes.items():
            assert text.count(old) == 1, old
            text = text.replace(old, new)
        (folder / "flightd.toml").write_text(text)
        return folder

    def pack(self, serial: int, base: int) -> None:
        self.shell(
            f"{FLIGHTCTL} release pack r{serial} --key team.key --serial {serial}"
            f" --base r{base} --output {serial}.release"
        )

    def begin(self, words: str) -> subprocess.Popen[str]:
        """Start flightctl on the radio."""
        options = ["--config", "r0/flightd.toml", "--link", self.modem.url, "--timeout", "60"]
        return subprocess.Popen(
            [FLIGHTCTL, *options, *words.split()],
            cwd=self.folder,
            env=os.environ | {"XDG_STATE_HOME": str(self.folder / "home")},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def flightctl(self, words: str, statuses: Container[int] = (0,)) -> str:
        process = self.begin(words)
        try:
            output = process.communicate(timeout=BOOT_PATIENCE_S)[0]
        finally:
            process.kill()
        assert process.returncode in statuses, output
        return output

    def runs(self, release: int, state: str) -> Any:
        """Wait until this release runs in this state, and return all data products."""

        def products() -> Any:
            found = json.loads(self.guest.attempt("flightctl --json get").stdout or "{}")
            now = (found.get("update.release"), found.get("update.state"))
            return found if now == (release, state) else None

        return wait_for(f"release {release}, {state}", products, BOOT_PATIENCE_S, 2)
