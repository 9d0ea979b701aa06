"""`Client` against the built daemon."""

import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone

import pytest
from flightd import Client, Error, Misfit, NoAnswer, NoDaemon, Process, Refused

from conftest import PATIENCE_S, PAYLOAD, ROOT, take, wait_for, wait_for_state


def test_a_subscription_holds_what_happened_since_the_call(client):
    items = client.subscribe("router.noop*received")
    assert client.send("router.noop_arg", 42) == "success"
    assert client.send("ROUTER.Noop") == "success"
    first, second = next(items), next(items)
    assert first[1:] == ("event", "router.noop_arg_received", 42)
    assert second[1:] == ("event", "router.noop_received", None)
    assert abs((datetime.now(timezone.utc) - first.time).total_seconds()) < 15
    assert items.receive(timeout=0) is None


def test_the_socket_is_found_by_the_environment(client, daemon, monkeypatch):
    monkeypatch.setenv("FLIGHTD_SOCKET", str(daemon.socket))
    with Client() as found:
        assert found.get("payload.*") == {"payload.process_state": "away"}


def test_a_missing_daemon_is_named(daemon):
    with pytest.raises(NoDaemon, match=f"no daemon at {daemon.socket}: No such file"):
        Client(daemon.socket)


def test_a_protected_command_needs_an_arm_and_takes_an_id_by_name(client):
    items = client.subscribe("router.noop_arg_received")
    assert client.send("system.raise_fault", "payload.stuck") == "rejected"
    assert client.send("system.raise_fault", id="payload.stuck", arm=True) == "success"
    assert take(items).value == 7


def test_latest_values_tables_and_periodic_packets_are_plain_values(client):
    assert take(client.subscribe("protector.armed_state", latest=True)).value == "unarmed"
    statuses = client.get("fault_correction.fault_response_statuses").popitem()[1]
    assert statuses["payload.stuck"] == "nominal"
    packet = take(client.subscribe("telemetry.housekeeping", kinds=["packet"]))
    assert packet.value["downlink.forwarding_state"] == "enabled"
    assert packet.value["router.command_receive_count"] == 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: c.send("router.nop"), "no command 'router.nop' (did you mean router.noop?)"),
        (lambda c: c.send("router.noop", 1), "too many arguments: router.noop takes no arguments"),
        (lambda c: c.send("payload.pair", 1), "second is missing"),
        (lambda c: c.send("payload.pair", 1, first=2), "first is given twice"),
        (lambda c: c.send("payload.pair", 1, third=2), "there is no argument 'third'"),
        (lambda c: c.send("payload.pair", 1, 256), "expected an integer from 0 to 255 (u8)"),
        (lambda c: c.send("payload.mix", 0, 0, 0, "fsat", "", b""), "(did you mean fast?)"),
        (lambda c: c.send("system.raise_fault", "stuk"), "(did you mean payload.stuck?)"),
        (lambda c: c.get("system.uptme"), "(did you mean system.uptime?)"),
        (lambda c: c.subscribe("ruoter.*"), "matches 'ruoter.*' (did you mean router.*?)"),
        (lambda c: c.subscribe(kinds=["fault"]), "kinds takes any of"),
    ],
)
def test_what_does_not_fit_is_not_sent_and_gets_its_cause(client, call, cause):
    with pytest.raises(Misfit, match=re.escape(cause)):
        call(client)
    assert client.get()["router.command_receive_count"] == 0


def test_after_a_restart_it_has_the_new_dictionary_and_its_subscriptions(client, daemon):
    items = client.subscribe("router.noop_arg_received", "*.process_state", latest=True)
    assert take(items).name == "payload.process_state"
    daemon.kill()
    assert items.receive(timeout=0.01) is None
    daemon.start(PAYLOAD.replace("payload", "probe"))
    assert client.send("probe.work") == "dropped"
    assert "probe" in [entry["name"] for entry in client.dictionary()["components"]]
    assert take(items).name == "probe.process_state"
    client.send("router.noop_arg", 2)
    assert (take(items).value, items.reconnects) == (2, 1)


def test_a_command_waits_for_a_daemon_that_is_restarting(client, daemon):
    daemon.kill()
    with ThreadPoolExecutor() as pool:
        status = pool.submit(client.send, "router.noop")
        daemon.start()
        assert status.result() == "success"
    assert client.get()["router.command_receive_count"] == 1


def test_a_command_whose_answer_is_lost_is_not_sent_again(client, daemon, run):
    payload, calls = Process("payload", daemon.socket), []

    @payload.command
    def work():
        calls.append("work")
        daemon.kill()
        daemon.start()

    run(payload)
    wait_for_state(client, "payload", "attached")
    with pytest.raises(NoAnswer, match="payload.work may or may not have run"):
        client.send("payload.work")
    wait_for_state(client, "payload", "attached")
    assert (calls, client.get()["router.command_receive_count"]) == (["work"], 0)


def test_a_frozen_daemon_gives_no_answer_and_a_dead_one_no_daemon(client, daemon):
    with Client(daemon.socket, timeout=2) as hasty:
        daemon.child.send_signal(signal.SIGSTOP)
        with pytest.raises(NoAnswer, match="silent for 2 s"):
            hasty.send("router.noop")
        daemon.kill()
        with pytest.raises(NoDaemon, match="Connection refused"):
            hasty.send("router.noop")


def test_a_command_may_take_longer_than_the_timeout_of_the_client(client, daemon, run):
    payload = Process("payload", daemon.socket)

    @payload.command
    def work():
        time.sleep(2.5)

    run(payload)
    wait_for_state(client, "payload", "attached")
    with Client(daemon.socket, timeout=2) as hasty:
        assert hasty.send("payload.work") == "success"


def test_a_subscriber_that_fell_behind_is_told_how_much_it_lost(client, daemon, caplog):
    items, sent, received = client.subscribe("payload.image"), 3000, 0
    with Process("payload", daemon.socket) as payload:
        for _ in range(sent):
            payload.packet("image", bytes(1246))
    wait_for_state(client, "payload", "away")

    def all_are_accounted_for():
        nonlocal received
        while items.receive(timeout=0):
            received += 1
        return received + items.lost == sent

    wait_for("each packet or its loss", all_are_accounted_for)
    assert f"fell behind and lost {items.lost} items" in caplog.text


def test_threads_that_share_a_client_get_their_own_answers(client):
    names = ["router.noop", "payload.work", "system.restart"] * 100
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(client.send, names)) == ["success", "dropped", "rejected"] * 100


def test_closing_the_client_ends_an_iteration_in_another_thread(client):
    items, seen = client.subscribe("router.noop_received"), []
    thread = threading.Thread(target=lambda: seen.extend(items), daemon=True)
    thread.start()
    client.send("router.noop")
    wait_for("the event", lambda: seen)
    client.close()
    thread.join(PATIENCE_S)
    assert not thread.is_alive()
    with pytest.raises(Error, match="closed"):
        client.get()


def test_a_client_beyond_the_limit_is_told_why(client, daemon):
    clients = []
    with pytest.raises(Refused, match="busy: the daemon has its limit of"):
        for _ in range(300):
            clients.append(Client(daemon.socket))
    for one in clients:
        one.close()


def test_the_c_client_of_the_manual_sends_a_command(client, daemon):
    source, program = ROOT / "ipc/examples/noop.c", daemon.folder / "noop"
    subprocess.run(["cc", "-Wall", "-Wextra", "-Werror", "-o", program, source], check=True)
    items = client.subscribe("router.noop_arg_received")
    subprocess.run([program, daemon.socket], check=True, timeout=PATIENCE_S)
    assert take(items).value == 42
