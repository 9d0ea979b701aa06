"""The real Yamcs on a folder that flightctl has written, and a relay that loses frames."""

import json
import os
import random
import select
import socket
import subprocess
import threading
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from craft import PATIENCE_S, Json, flightctl, wait_for

QUICK_START = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData -Xmx1g"
PROCESSOR = "processors/flightd/realtime"
ECHO = {"blob": "0102", "label": "é", "gain": 0.1, "mode": "fast", "checksum": 7, "tail": "ff"}


class Refused(Exception):
    """Yamcs has answered with an error."""


def plain(parameter: Json) -> Any:
    value = parameter.get("engValue", {})
    return value.get("stringValue", next((value[it] for it in value if it != "type"), None))


class Yamcs:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.process = process
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(self, path: str, body: Json = None) -> Json:
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"http://127.0.0.1:8090/api/{path}", data)
        try:
            with self.opener.open(request, timeout=PATIENCE_S) as answer:
                return json.loads(answer.read() or "{}")
        except urllib.error.HTTPError as error:
            raise Refused(error.read().decode()) from None

    def is_running(self) -> bool:
        assert self.process.poll() is None, "Yamcs has ended"
        try:
            instance = self.ask("instances/flightd")
        except (OSError, Refused):
            return False
        assert instance["state"] != "FAILED", instance
        return bool(instance["state"] == "RUNNING")

    def value(self, parameter: str) -> Any:
        return plain(self.ask(f"{PROCESSOR}/parameters/flightd/{parameter}"))

    def archived(self, parameter: str) -> list[Any]:
        """Its values in the archived packets, the oldest first."""
        query = "source=replay&norealtime=true&order=asc&limit=1000"
        answer = self.ask(f"archive/flightd/parameters/flightd/{parameter}?{query}")
        return [plain(it) for it in answer.get("parameter", [])]

    def wait_for(self, parameter: str, value: Any) -> None:
        wait_for(f"{parameter} to be {value}", lambda: self.value(parameter) == value)

    def build(self, command: str, arguments: dict[str, Any]) -> Json:
        body = {"args": arguments, "dryRun": True}
        return self.ask(f"{PROCESSOR}/commands/flightd/{command}", body)

    def issue(self, command: str, /, **arguments: Any) -> str:
        return str(self.ask(f"{PROCESSOR}/commands/flightd/{command}", {"args": arguments})["id"])

    def completion(self, id: str) -> str:
        """`OK`, or why the command has failed."""

        def ended() -> str | None:
            try:
                entry = self.ask(f"archive/flightd/commands/{urllib.parse.quote(id)}")
            except Refused:
                return None
            words = {it["name"]: it["value"].get("stringValue") for it in entry["attr"]}
            status = words.get("CommandComplete_Status")
            return words.get("CommandComplete_Message") if status == "NOK" else status

        return wait_for(f"the end of the command {id}", ended)

    def send(self, command: str, /, **arguments: Any) -> str:
        return self.completion(self.issue(command, **arguments))

    def events(self, query: str) -> list[Json]:
        return list(self.ask(f"archive/flightd/events?order=asc&{query}").get("events", []))


@contextmanager
def running(config: Path, *options: str | Path, xtce: str | None = None) -> Iterator[Yamcs]:
    """Starts it as flightctl says, and waits for the first housekeeping."""
    folder = config.with_name("ground station")
    flightctl("--config", config, "ground", "yamcs", folder, *options)
    if xtce:
        (folder / "mdb/flightd.xml").write_text(xtce, "utf-8")
    environment = os.environ | {"JDK_JAVA_OPTIONS": QUICK_START}
    process = subprocess.Popen([folder / "start"], env=environment)
    try:
        yamcs = Yamcs(process)
        wait_for("Yamcs to start", yamcs.is_running)
        wait_for("housekeeping", lambda: yamcs.value("system_uptime"))
        yield yamcs
    finally:
        process.kill()
        process.wait()


class Relay(threading.Thread):
    """Passes the datagrams for one port on to another, except a seeded share of them."""

    def __init__(self, port: int, onward: int, loss: float) -> None:
        super().__init__()
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", port))
        self.onward, self.loss, self.dice = ("127.0.0.1", onward), loss, random.Random(port)
        self.ended = threading.Event()
        self.passed: list[bytes] = []
        self.dropped: list[bytes] = []

    def __enter__(self) -> "Relay":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.ended.set()
        self.join()
        self.socket.close()

    def run(self) -> None:
        while not self.ended.is_set():
            if not select.select([self.socket], [], [], 0.1)[0]:
                continue
            frame = self.socket.recv(65536)
            if self.dice.random() < self.loss:
                self.dropped.append(frame)
            else:
                self.passed.append(frame)
                self.socket.sendto(frame, self.onward)
