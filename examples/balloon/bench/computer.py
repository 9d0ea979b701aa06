"""The flight computer in a folder. It does what systemd does for the daemon, camera and installer."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

CAMERA = Path(__file__).parents[1] / "camera.py"


class Computer:
    """`root` stands for `/`. The programs write their logs into the folder above it."""

    def __init__(self, root: Path, configuration: str) -> None:
        self.root, self.factory = root, root / "usr/lib/flightd/factory"
        self.socket = root / "flightd.sock"
        self._updater: list[str | Path] = []
        self._is_off = threading.Event()
        self._service: threading.Thread | None = None
        self.factory.mkdir(parents=True)
        (self.factory / "flightd.toml").write_text(configuration)
        shutil.copy(CAMERA, self.factory)
        # A script stands for the daemon, since a debug build is too large for a release.
        daemon = shlex.quote(os.path.abspath(shutil.which("flightd") or "flightd"))
        (self.factory / "flightd").write_text(f'#!/bin/sh\nexec {daemon} "$@"\n')
        (self.factory / "flightd").chmod(0o755)

    def accept_updates(self, public_key: Path) -> None:
        """Installs the key, and serves the installer's socket."""
        for folder in ("etc/flightd/update-keys", "var/lib/flightd-update", "run/flightd-update"):
            (self.root / folder).mkdir(parents=True)
        shutil.copy(public_key, self.root / "etc/flightd/update-keys")
        self._updater = ["flightd-update", "--root", self.root]
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(str(self.root / "run/flightd-update.sock"))
        listener.listen()
        threading.Thread(target=self._serve, args=[listener], daemon=True).start()

    def power_on(self) -> None:
        self._is_off.clear()
        self._service = threading.Thread(target=self._run)
        self._service.start()

    def cut_power(self) -> None:
        self._is_off.set()
        if self._service:
            self._service.join()
        self.socket.unlink(missing_ok=True)

    def _start(self, name: str, *command: str | Path) -> subprocess.Popen[bytes]:
        with (self.root.parent / f"{name}.log").open("ab") as log:
            return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def _serve(self, listener: socket.socket) -> None:
        while True:
            with listener.accept()[0] as it, (self.root.parent / "installer.log").open("ab") as log:
                command = [*self._updater, "serve"]
                subprocess.run(
                    command, stdin=it.fileno(), stdout=it.fileno(), stderr=log, check=False
                )

    def _run(self) -> None:
        """Starts the daemon again whenever it ends."""
        launcher: list[str | Path] = [*self._updater, "launch"] if self._updater else []
        config = self.factory / "flightd.toml"
        while not self._is_off.is_set():
            self.socket.unlink(missing_ok=True)
            daemon = self._start("flightd", *launcher, self.factory / "flightd", "--config", config)
            camera = None
            while daemon.poll() is None and not self._is_off.is_set():
                if not camera and self.socket.exists():
                    camera = self._start_camera()
                time.sleep(0.05)
            for process in filter(None, (daemon, camera)):
                process.kill()
                process.wait()
            if not self._is_off.wait(1) and self._updater:
                result = f"SERVICE_RESULT={'exit-code' if daemon.returncode else 'success'}"
                self._start("installer", "env", result, *self._updater, "ended").wait()

    def _start_camera(self) -> subprocess.Popen[bytes]:
        release = self.root / "run/flightd-update/active" if self._updater else self.factory
        command = sys.executable, release / CAMERA.name, self.root / "pictures"
        return self._start("camera", "env", f"FLIGHTD_SOCKET={self.socket}", *command)
