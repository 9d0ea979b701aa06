"""An arm64 machine in QEMU, seen from outside: a shell, the far end of its radios, a power switch."""

import base64
import itertools
import json
import os
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ground import Ground

# Far above what an idle machine needs, so that a loaded one passes too.
PATIENCE_S = 240
BOOT_PATIENCE_S = 480

# With -icount a busy guest's clock goes by its instructions, 250 million a second. So a slow or
# loaded host trips no watchdog or timeout in there.
MACHINE = """qemu-system-aarch64 -M virt -cpu cortex-a53 -smp 1 -m 512 -nodefaults -no-reboot
    -icount shift=2 -display none -nic none -mon monitor,mode=control -device i6300esb
    -serial chardev:radio -serial chardev:console -device virtio-serial-pci
    -device virtserialport,chardev=agent,name=org.qemu.guest_agent.0
    -device virtserialport,chardev=air,name=air"""
KERNEL_OPTIONS = "console=ttyAMA1 quiet cryptomgr.notests mitigations=off audit=0 apparmor=0"
CONFIGURATION = Path(__file__).parents[2] / "systemd/flightd.toml"

T = TypeVar("T")


def wait_for(
    what: str, probe: Callable[[], T | None], patience_s: float = PATIENCE_S, pause_s: float = 0.1
) -> T:
    """Return the first true value of `probe`."""
    deadline = time.monotonic() + patience_s
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {patience_s} s for {what}")
        time.sleep(pause_s)
    return value


class Channel:
    """JSON requests on a socket, as QEMU's monitor and its guest agent take them."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.unread = b""
        self.ids = itertools.count()

    def call(self, command: str, arguments: object = None, patience_s: float = PATIENCE_S) -> Any:
        request = {"execute": command, "arguments": arguments or {}, "id": next(self.ids)}
        self.connection.settimeout(patience_s)
        self.connection.sendall(json.dumps(request).encode() + b"\n")
        while True:
            while b"\n" not in self.unread:
                if not (chunk := self.connection.recv(1 << 16)):
                    raise ConnectionError("QEMU has ended")
                self.unread += chunk
            line, self.unread = self.unread.split(b"\n", 1)
            # Events, and late answers to earlier requests, are passed over.
            if (answer := json.loads(line)).get("id") == request["id"]:
                if "error" in answer:
                    raise RuntimeError(f"{command}: {answer['error']}")
                return answer["return"]


class Guest:
    """A machine with the qcow2 file `disk` as its root. It is off until `power_on`."""

    radio: Ground
    """The far end of /dev/ttyAMA0, the radio of the shipped configuration."""
    air: Ground
    """The far end of the simulated SX127x."""

    def __init__(self, disk: Path) -> None:
        self.disk = disk
        self.console = disk.with_suffix(".console")
        self.qemu: subprocess.Popen[bytes] | None = None

    def power_on(
        self,
        *,
        root: str = "rw",
        drives: Sequence[Path] = (),
        restore: bool = False,
        agent: bool = True,
    ) -> None:
        """Boot, or go on from `save`. With `agent`, wait until `run` works.

        Raw `drives` are /dev/vdb and so on.
        """
        files = Path(os.environ["FLIGHTD_GUEST"])
        ours, theirs = {}, {}
        for name in ("monitor", "agent", "radio", "air"):
            ours[name], theirs[name] = socket.socketpair()
        options = MACHINE.split()
        for name, end in theirs.items():
            options += ["-chardev", f"socket,id={name},fd={end.fileno()}"]
        options += ["-chardev", f"file,id=console,append=on,path={self.console}"]
        options += ["-kernel", f"{files}/kernel", "-initrd", f"{files}/initrd"]
        options += ["-append", f"{KERNEL_OPTIONS} root_mode={root}"]
        # What the guest wrote outlives QEMU in the host's cache, with no need to reach a real disk.
        options += ["-drive", f"if=virtio,cache=unsafe,format=qcow2,file={self.disk}"]
        for drive in drives:
            options += ["-drive", f"if=virtio,cache=unsafe,format=raw,file={drive}"]
        if restore:
            options += ["-loadvm", "saved"]

        self.qemu = subprocess.Popen(
            options, stdin=subprocess.DEVNULL, pass_fds=[end.fileno() for end in theirs.values()]
        )
        for end in theirs.values():
            end.close()
        self.radio, self.air = Ground(ours["radio"]), Ground(ours["air"])
        self.monitor, self.agent = Channel(ours["monitor"]), Channel(ours["agent"])
        self.monitor.call("qmp_capabilities")
        if agent:
            wait_for("the guest to boot", self._agent_answers, BOOT_PATIENCE_S)

    def _agent_answers(self) -> bool:
        try:
            self.agent.call("guest-ping", patience_s=5)
        except TimeoutError:
            return False
        return True

    def cut_power(self) -> None:
        """Lose all that the guest has not synced."""
        if self.qemu:
            self.qemu.kill()
            self.qemu.wait()
            self.qemu = None
            self.radio.listener.join()

    def wait_for_reset(self) -> str:
        """Wait until the machine resets itself, and return its console. It is then off."""
        assert self.qemu and self.qemu.wait(BOOT_PATIENCE_S) == 0
        self.cut_power()
        return self.console.read_text(errors="replace")

    def save(self) -> None:
        """Store the running machine in its disk, and switch it off."""
        self.monitor.call("stop")
        assert not self.monitor.call("human-monitor-command", {"command-line": "savevm saved"})
        self.monitor.call("quit")
        assert self.qemu and self.qemu.wait(PATIENCE_S) == 0
        self.qemu = None

    def begin(self, script: str, stdin: bytes = b"") -> Any:
        """Start a shell script as root, and do not wait for it."""
        request = {"path": "/bin/sh", "arg": ["-ec", script], "capture-output": True}
        if stdin:
            request["input-data"] = base64.b64encode(stdin).decode()
        return self.agent.call("guest-exec", request)

    def attempt(self, script: str, stdin: bytes = b"") -> subprocess.CompletedProcess[str]:
        """Run a shell script as root, up to its first failing command."""
        process = self.begin(script, stdin)

        def ended() -> Any:
            status = self.agent.call("guest-exec-status", process)
            return status if status["exited"] else None

        status = wait_for(f"`{script}`", ended, BOOT_PATIENCE_S)
        out, err = (
            base64.b64decode(status.get(stream, "")).decode(errors="replace").strip()
            for stream in ("out-data", "err-data")
        )
        return subprocess.CompletedProcess(script, status.get("exitcode", -1), out, err)

    def run(self, script: str, stdin: bytes = b"") -> str:
        """Return the output of a script that must succeed."""
        result = self.attempt(script, stdin)
        assert result.returncode == 0, result
        return result.stdout

    def until(self, script: str) -> None:
        """Run a script again and again until it succeeds."""
        wait_for(f"`{script}`", lambda: self.attempt(script).returncode == 0, pause_s=0.5)

    def unit(self, key: str, unit: str = "flightd") -> str:
        """One property of a systemd unit."""
        return self.run(f"systemctl show --value -P {key} {unit}")

    def get(self, *patterns: str) -> Any:
        """The latest data products."""
        return json.loads(self.run("flightctl --json get " + " ".join(f"'{p}'" for p in patterns)))

    def configure(
        self, addition: str = "", changes: Mapping[str, str] = {}, *, restart: bool = True
    ) -> None:
        """Take the shipped configuration with more tables, and with pieces of its text replaced."""
        text = CONFIGURATION.read_text()
        for old, new in changes.items():
            assert text.count(old) == 1, old
            text = text.replace(old, new)
        self.run(
            """cat >/etc/flightd/flightd.toml
            flightd --check --config /etc/flightd/flightd.toml
            sync\n"""
            + ("systemctl restart flightd" if restart else ""),
            f"{text}\n{addition}".encode(),
        )

    def start_camera(self, addition: str = "") -> None:
        """Set the example payload up as docs/service.md tells, with more tables behind its own."""
        self.run(
            """cd /usr/share/doc/flightd/examples
            useradd --system camera
            sed '/^instance/a user = "camera"' camera.toml >>/etc/flightd/flightd.toml
            cat >>/etc/flightd/flightd.toml
            cp camera.py /usr/lib/flightd/factory/
            cp camera.service /etc/systemd/system/
            systemctl restart flightd
            flightctl send system.start_unit camera.service""",
            f"\n{addition}".encode(),
        )
        self.until("flightctl send camera.capture 10")

    def wait_until_commandable(self) -> None:
        """Wait until a command on the radio is carried out and answered."""
        wait_for("an answer on the radio", self.radio.noop, BOOT_PATIENCE_S)

    def logs(self) -> str:
        """The end of the console, and the journal if the guest still answers."""
        console = self.console.read_text(errors="replace")[-4000:] if self.console.exists() else ""
        try:
            self.agent.call("guest-ping", patience_s=20)
            journal = self.run("journalctl --no-pager -o short-monotonic -n 120")
        except (AssertionError, AttributeError, OSError) as error:
            journal = f"(no journal: {error})"
        return f"{console}\n{journal}"
