"""Data products with `stale_s`."""

import time

import pytest
from flightd import Client, Misfit, Process

from conftest import PATIENCE_S, take, wait_for, wait_for_state

PROBE = """[[process]]
name = "probe"
instance = 64
products = [
  { name = "height", type = "f32", stale_s = 600 },
  { name = "count", type = "u8" },
  { name = "note", type = "string", max_length = 4, stale_s = 600 },
]
"""


def test_none_is_a_missing_value_both_ways(daemon):
    daemon.start(PROBE)
    with Process("probe", daemon.socket) as probe, Client(daemon.socket, timeout=PATIENCE_S) as it:
        assert it.get("probe.height") == {"probe.height": None}
        for height in (7.0, None):
            probe.publish("height", height)
            wait_for("it", lambda: it.get("probe.height") == {"probe.height": height})  # noqa: B023
            with it.subscribe("probe.housekeeping") as packets:
                values = take(packets).value
            assert (values["probe.height"], values["probe.note"]) == (height, None)
        for name in ("count", "note"):
            with pytest.raises(Misfit):
                probe.publish(name, None)


def test_a_new_daemon_is_not_given_an_old_value_as_a_fresh_one(daemon, run):
    daemon.start(PROBE)
    probe = Process("probe", daemon.socket)
    probe.publish("height", 7.0)
    probe.publish("count", 3)
    run(probe)
    time.sleep(1.1)
    daemon.kill()
    daemon.start()
    with Client(daemon.socket, timeout=PATIENCE_S) as client:
        wait_for_state(client, "probe", "attached")
        wait_for("the count", lambda: client.get("probe.count") == {"probe.count": 3})
        assert client.get("probe.height") == {"probe.height": None}
