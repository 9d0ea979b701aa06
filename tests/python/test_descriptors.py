"""A daemon that cannot even accept a client. Rust's tests lack prlimit, so this one stands here."""

import os
import resource
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from flightd import Client

from conftest import PATIENCE_S, take


def cpu_seconds(pid):
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def test_a_client_that_came_while_no_descriptor_was_free_is_served_afterwards(client, daemon):
    pid, seconds = daemon.child.pid, client.subscribe("system.uptime")
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    with ThreadPoolExecutor() as pool:
        late = pool.submit(Client, daemon.socket, timeout=PATIENCE_S)
        take(seconds)
        before = cpu_seconds(pid)
        take(seconds)
        assert cpu_seconds(pid) - before < 0.2
        assert client.send("router.noop") == "success"
        assert not late.done()

        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        with late.result() as served:
            assert served.send("router.noop") == "success"
