"""`Process` against the built daemon."""

import json
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from flightd import Client, Misfit, NoAnswer, NoDaemon, Process, Refused
from flightd import _protocol as protocol

from conftest import PATIENCE_S, PAYLOAD, ROOT, take, wait_for, wait_for_state


@pytest.fixture
def payload(daemon):
    with Process("payload", daemon.socket) as payload:
        yield payload


def test_every_type_goes_to_a_handler_and_comes_back_in_an_event(client, payload, run):
    @payload.command
    def mix(**fields):
        payload.event("mixed", **fields)

    run(payload)
    wait_for_state(client, "payload", "attached")
    items = client.subscribe("payload.mixed")
    fields = dict(offset=-5, gain=21.1, on=True, mode="fast", label="5 °C", key=b"\0\xff")
    assert client.send("payload.mix", **fields) == "success"
    assert repr(take(items).value) == repr(fields)


def test_a_handler_gets_its_arguments_by_name_or_else_in_order(client, payload, run):
    calls = []

    @payload.command
    def pair(second, first):
        calls.append((first, second))

    @payload.command
    def mix(a, b, *_):
        calls.append((a, b))

    run(payload)
    wait_for_state(client, "payload", "attached")
    client.send("payload.pair", 1, 2)
    client.send("payload.mix", 3, 4, False, "slow", "", b"")
    assert calls == [(1, 2), (3, 4.0)]


def test_an_exception_or_a_missing_handler_fails_and_the_process_goes_on(
    client, payload, run, caplog
):
    @payload.command
    def pair(first, second):
        return first / second

    @payload.every(1000)
    def broken():
        raise OSError("no sensor")

    run(payload)
    wait_for_state(client, "payload", "attached")
    assert client.send("payload.pair", 1, 0) == "failure"
    assert client.send("payload.work") == "failure"
    assert client.send("payload.pair", 1, 1) == "success"
    for cause in ["ZeroDivisionError", "payload.work has no handler", "no sensor"]:
        assert cause in caplog.text


def test_an_async_handler_is_refused(payload):
    async def work():
        pass

    with pytest.raises(TypeError, match="work must be a plain function"):
        payload.command(work)


def test_run_names_a_process_or_a_handler_that_is_not_declared(client, daemon, payload):
    with pytest.raises(Misfit, match=re.escape("no process 'paylod' (did you mean payload?)")):
        Process("paylod", daemon.socket).run()

    @payload.command
    def wrok():
        pass

    with pytest.raises(Misfit, match=re.escape("(did you mean payload.work?)")):
        payload.run()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: p.publish("level", 101), "101 is not valid: expected an integer from 0 to 100"),
        (lambda p: p.publish("levle", 1), "(did you mean payload.level?)"),
        (lambda p: p.event("process_attached"), "there is no event"),
        (lambda p: p.event("counted"), "count is missing"),
        (lambda p: p.fault("stuck", 1), "too many arguments"),
        (lambda p: p.packet("image", bytes(1247)), "1246 bytes at most"),
    ],
)
def test_what_the_declaration_does_not_allow_raises(client, payload, call, cause):
    with pytest.raises(Misfit, match=re.escape(cause)):
        call(payload)


def test_a_program_with_its_own_loop_publishes_without_run(client, daemon, payload):
    items = client.subscribe("payload.image")
    payload.packet("image", b"pixels")
    assert take(items)[1:] == ("packet", "payload.image", b"pixels")
    daemon.kill()
    daemon.start()
    payload.publish("level", 3)
    wait_for("the value", lambda: client.get().get("payload.level") == 3)


def test_what_was_published_before_the_daemon_came_reaches_it(daemon, payload, run, caplog):
    payload.publish("level", 1)
    payload.publish("level", 2)
    payload.fault("stuck")
    for count in range(1030):
        payload.event("counted", count)
    payload.event("unheard_of")
    daemon.start(PAYLOAD)
    with Client(daemon.socket) as client:
        items = client.subscribe("payload.level", "payload.counted", "router.noop_arg_received")
        run(payload)
        assert [take(items).value for _ in range(1025)] == [2, 7, *range(7, 1030)]
    assert payload.lost == 7
    wait_for("the complaint", lambda: "there is no event 'payload.unheard_of'" in caplog.text)


def test_it_outlasts_a_daemon_that_does_not_declare_it_and_publishes_its_values_again(
    client, daemon, payload, run, caplog
):
    payload.publish("level", 50)
    run(payload)
    daemon.kill()
    daemon.start("")
    wait_for("the complaint", lambda: "there is no process 'payload'" in caplog.text)
    daemon.kill()
    daemon.start(PAYLOAD)
    wait_for("the value", lambda: client.get().get("payload.level") == 50)


def test_a_second_copy_waits_until_the_first_has_gone(client, daemon, payload, run, caplog):
    payload.publish("level", 1)
    second = Process("payload", daemon.socket)
    second.publish("level", 2)
    assert "busy" in caplog.text
    run(payload)
    run(second)
    wait_for("the first value", lambda: client.get().get("payload.level") == 1)
    payload.stop()
    wait_for("the second value", lambda: client.get().get("payload.level") == 2)


def test_threads_publish_at_once_and_nothing_is_lost(client, payload, run):
    items = client.subscribe("payload.counted")
    run(payload)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda count: payload.event("counted", count), range(1000)))
    assert sorted(take(items).value for _ in range(1000)) == list(range(1000))


def test_heartbeats_go_on_while_it_idles_and_stop_while_a_handler_hangs(daemon, payload, run):
    daemon.start(PAYLOAD.replace("instance = 70", "instance = 70\nheartbeat_s = 2"))
    released = threading.Event()

    @payload.command
    def work():
        released.wait(PATIENCE_S)

    run(payload)
    with Client(daemon.socket) as client, ThreadPoolExecutor() as pool:
        wait_for_state(client, "payload", "attached")
        states = client.subscribe("payload.process_state")
        assert states.receive(timeout=3) is None
        pool.submit(client.send, "payload.work")
        assert take(states).value == "silent"
        released.set()
        assert take(states).value == "attached"


def test_periodic_work_goes_on_without_a_daemon_and_can_stop_the_process(payload):
    calls = []

    @payload.every(0.01)
    def count():
        calls.append(len(calls))
        if len(calls) == 5:
            payload.stop()

    payload.run()
    assert calls == [0, 1, 2, 3, 4]


def test_the_ground_hears_of_exceptions_and_of_no_more_than_four_at_once(client, payload, run):
    @payload.command
    def pair(first, second):
        return first / second

    @payload.command
    def work():
        payload.event("counted", 1)

    run(payload)
    wait_for_state(client, "payload", "attached")
    items = client.subscribe("payload.process_error", "payload.counted")
    for _ in range(20):
        assert client.send("payload.pair", 1, 0) == "failure"
    client.send("payload.work")
    causes = []
    while (item := take(items)).name == "payload.process_error":
        causes.append(item.value)
    assert len(causes) == 4
    assert all("pair" in it and "ZeroDivisionError" in it for it in causes)


def test_the_ground_hears_of_an_exception_in_periodic_work(client, payload, run):
    items = client.subscribe("payload.process_error")

    @payload.every(0.05)
    def broken():
        raise OSError("no sensor")

    run(payload)
    assert "no sensor" in take(items).value


def test_a_value_outside_its_range_still_counts_for_a_limit(daemon, client, payload, run):
    daemon.kill()
    daemon.start(
        PAYLOAD + '[[limit]]\nproduct = "payload.level"\nabove = 60\nfault = "payload.stuck"'
    )
    run(payload)
    wait_for_state(client, "payload", "attached")
    items = client.subscribe("payload.process_value_out_of_range", "router.noop_arg_received")
    with pytest.raises(Misfit):
        payload.publish("level", 110)
    assert take(items).value["value"] == 110
    assert take(items).value == 7


# A link whose device is missing is down, so an offer waits.
NO_RADIO = PAYLOAD + '[[link]]\nname = "radio"\ntype = "uart"\ndevice = "missing"\n'


def test_the_messages_about_the_downlink_have_their_golden_bytes():
    golden = json.loads((ROOT / "ipc/tests/golden.json").read_text("utf-8"))["downlink"]
    offer, dropped, counts = (bytearray.fromhex(it) for it in golden.values())
    assert protocol.frame(7, protocol.offer(0x0400, 60_000, b"\xab\xcd")) == offer
    assert protocol.frame(7, protocol.dropped()) == dropped
    assert protocol.take_reply(counts) == (7, (92, 3))


@pytest.mark.parametrize("caller", ["without run", "beside run", "handler"])
def test_every_offered_packet_crosses_a_slow_link(daemon, payload, run, caller):
    ground, radio = os.openpty()
    daemon.start(NO_RADIO.replace('"missing"', f'"{os.ttyname(radio)}"\ndownlink_bps = 1000000'))
    pieces = [b"piece %03d " % number * 100 for number in range(100)]

    @payload.command
    def work():
        for piece in pieces:
            assert payload.offer("image", piece, PATIENCE_S)

    if caller != "without run":
        run(payload)
    os.set_blocking(ground, False)
    with Client(daemon.socket) as client, ThreadPoolExecutor() as pool, open(ground, "rb") as port:
        if caller == "handler":
            wait_for_state(client, "payload", "attached")
        sent = (
            pool.submit(client.send, "payload.work") if caller == "handler" else pool.submit(work)
        )
        line = bytearray()
        wait_for("the last piece", lambda: line.extend(port.read() or b"") or pieces[-1] in line)
        sent.result()
    os.close(radio)
    assert all(piece in line for piece in pieces)
    assert payload.dropped() == (0, 0)


def test_a_process_that_does_not_wait_learns_what_was_dropped(daemon, payload):
    daemon.start(NO_RADIO + "queue_bytes = 8192")
    for _ in range(100):
        payload.packet("image", bytes(1000))
    assert not payload.offer("image", b"", 0)
    with Client(daemon.socket) as client:
        assert client.send("downlink.disable_forwarding", arm=True) == "success"
    payload.event("counted", 1)
    dropped = payload.dropped()
    assert (dropped.packets, dropped.events) == (92, 1)


def test_a_handler_that_waits_for_room_keeps_its_heartbeat_and_later_commands(daemon, payload, run):
    daemon.start(
        NO_RADIO.replace("instance = 70", "instance = 70\nheartbeat_s = 2\ntimeout_s = 30")
    )
    waiting, calls = threading.Event(), []

    @payload.command
    def work():
        waiting.set()
        calls.append(payload.offer("image", b"", 3))

    @payload.command
    def pair(first, second):
        calls.append(first)

    run(payload)
    with Client(daemon.socket) as one, Client(daemon.socket) as two, ThreadPoolExecutor() as pool:
        wait_for_state(one, "payload", "attached")
        states = one.subscribe("payload.process_state")
        pool.submit(one.send, "payload.work")
        assert waiting.wait(PATIENCE_S)
        assert two.send("payload.pair", 5, 6) == "success"
        assert calls == [False, 5]
        assert states.receive(timeout=0) is None


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_stop_or_the_end_of_the_daemon_ends_the_wait_of_a_handler(daemon, payload, run, end):
    daemon.start(NO_RADIO)
    errors = []

    @payload.every(1000)
    def send():
        try:
            payload.offer("image", b"", float("inf"))
        except NoAnswer as error:
            errors.append(error)

    run(payload)
    wait_for("the offer", lambda: payload._questions)
    assert payload.dropped() == (0, 0)
    payload.stop() if end == "stop" else daemon.kill()
    wait_for("the error", lambda: errors)


def test_an_offer_needs_a_daemon_a_declared_packet_and_a_timeout(daemon):
    with Process("payload", daemon.socket, timeout=0.5) as payload:
        with pytest.raises(NoDaemon):
            payload.offer("image", b"", 1)
    daemon.start(PAYLOAD)
    with Process("payload", daemon.socket) as payload:
        with pytest.raises(Misfit, match="did you mean payload.image"):
            payload.offer("imag", b"", 1)
        with pytest.raises(ValueError, match="a timeout must be"):
            payload.offer("image", b"", float("nan"))
        assert payload.offer("image", b"", 0)
        daemon.kill()
        daemon.start()
        assert payload.offer("image", b"", 0)


def test_a_daemon_that_does_not_know_a_request_is_called_too_old(client, payload, run, monkeypatch):
    monkeypatch.setattr(protocol, "dropped", lambda: b"\xff" * 4)
    run(payload)
    with pytest.raises(Refused, match="too old"):
        payload.dropped()
