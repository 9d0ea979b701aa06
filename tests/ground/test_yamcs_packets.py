"""Yamcs with plain packets over TCP."""

import base64
import struct
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import pytest
import samples
from craft import DESCRIPTION, PATIENCE_S, UNIT, Json, flying, wait_for
from flightd import Client, Process
from yamcs import ECHO, PROCESSOR, Refused, Yamcs, running


BURST = 100


@pytest.fixture(scope="module")
def client(config: Path) -> Iterator[Client]:
    with flying(config) as client:
        yield client


@pytest.fixture(scope="module")
def yamcs(config: Path, dictionary_file: Path, client: Client) -> Iterator[Yamcs]:
    with running(config, "--dictionary", dictionary_file) as yamcs:
        yield yamcs


def in_yamcs(value: Any) -> Any:
    if isinstance(value, samples.Named):
        return value.label
    if isinstance(value, samples.Time):
        moment = datetime.fromtimestamp(value.gps + samples.EPOCH, UTC)
        return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return value.hex() if isinstance(value, bytes) else str(value)


def test_a_command_is_verified_and_its_effect_is_read_back(yamcs: Yamcs, client: Client) -> None:
    assert yamcs.send("router_noop_arg", value=999) == "OK"
    assert client.get("router.noop_arg_last_value") == {"router.noop_arg_last_value": 999}
    yamcs.wait_for("router_noop_arg_last_value", 999)
    yamcs.wait_for("router_last_successful_command", "router.noop_arg")
    assert abs(datetime.fromisoformat(yamcs.value("PKT_TIME")).timestamp() - time.time()) < 600


def test_a_parameter_is_set_and_the_rule_that_uses_it_is_read_back(yamcs: Yamcs) -> None:
    for ceiling, truth in [(7, "true"), (500, "unknown"), (30000, "false")]:
        assert yamcs.send("parameters_set_ceiling", value=ceiling) == "OK"
        yamcs.wait_for("parameters_ceiling", ceiling)
        yamcs.wait_for("rules_low_ceiling", truth)


def test_a_failure_is_shown_with_its_status(yamcs: Yamcs) -> None:
    assert yamcs.send("probe_fail") == "failure"


def test_equal_commands_each_get_their_own_outcome(yamcs: Yamcs) -> None:
    fault = {"id": "system.test"}
    ids = [
        yamcs.issue("system_raise_fault", **fault),
        yamcs.issue("protector_arm", timeout=0),
        yamcs.issue("system_raise_fault", **fault),
        yamcs.issue("system_raise_fault", **fault),
    ]
    assert [yamcs.completion(id) for id in ids] == ["rejected", "OK", "OK", "rejected"]
    yamcs.wait_for("fault_correction_fault_response_statuses_system_test", "detected")


def test_each_command_of_a_burst_is_verified(yamcs: Yamcs) -> None:
    ids = [yamcs.issue("router_noop_arg", value=value) for value in range(BURST)]
    assert [yamcs.completion(id) for id in ids] == ["OK"] * BURST


def test_a_process_is_commanded_and_heard(yamcs: Yamcs) -> None:
    assert yamcs.send("probe_echo", **ECHO) == "OK"
    yamcs.wait_for("probe_label", "é")
    yamcs.wait_for("probe_image_data", base64.b64encode(b"\0\7\xff").decode())
    assert (yamcs.value("probe_mode"), yamcs.value("probe_gain")) == ("fast", pytest.approx(0.1))
    gain = yamcs.ask("mdb/flightd/parameters/flightd/probe_gain")
    assert (gain["shortDescription"], gain["type"]["unitSet"]) == (DESCRIPTION, [{"unit": UNIT}])


def test_events_are_in_the_event_log_in_words(yamcs: Yamcs) -> None:
    numbers = {"a": -1, "b": -2, "c": -3, "d": str(1 - 2**63), "e": str(2**64 - 1), "f": 0.5}
    assert yamcs.send("probe_numbers", **numbers, g=True, received_count=0) == "OK"
    assert yamcs.send("probe_echo", **ECHO | {"label": "full8chr"}) == "OK"
    words = " ".join(f"{name}={value}" for name, value in numbers.items())
    for severity, message in [
        ("INFO", f"probe.numbers {words} g=true"),
        ("WARNING", f"probe.echoed blob=0102 label=full8chr gain=0.1 {UNIT} mode=fast"),
    ]:
        query = f"source=flightd&q={message.split()[0]}"
        wait_for(message, lambda: message in [it["message"] for it in yamcs.events(query)])
        assert yamcs.events(query)[-1]["severity"].startswith(severity)
    on_board = yamcs.ask(f"{PROCESSOR}/parameters/flightd/probe_echoed_mode")["generationTime"]
    logged = yamcs.events("source=flightd&q=probe.echoed")[-1]["generationTime"]
    assert datetime.fromisoformat(logged) - datetime.fromisoformat(on_board) <= timedelta(0, 0.001)


@pytest.mark.parametrize("seed", range(3))
def test_every_command_is_built_right(yamcs: Yamcs, dictionary: Json, seed: int) -> None:
    for sample in samples.commands(dictionary, seed):
        arguments = {name: in_yamcs(value) for name, value in sample.values}
        packet = base64.b64decode(yamcs.build(sample.name, arguments)["binary"])
        # The sequence count, the length and the checksum are filled in as it is sent.
        assert packet[:2] + packet[8:] == sample.packet[:2] + sample.packet[8:], sample.name


@pytest.mark.parametrize(
    "wrong",
    [{"checksum": 5001}, {"gain": 0.2}, {"mode": "x"}, {"blob": "00" * 7}, {"label": "ééééé"}],
)
def test_an_argument_out_of_range_is_refused(yamcs: Yamcs, wrong: dict[str, Any]) -> None:
    assert yamcs.build("probe_echo", ECHO)
    with pytest.raises(Refused):
        yamcs.build("probe_echo", ECHO | wrong)


def test_each_end_of_a_type_is_sent_and_nothing_beyond_it(yamcs: Yamcs) -> None:
    def numbers(**ends: int) -> bytes:
        others = dict.fromkeys("abcdef", "0") | {"g": True, "received_count": 0}
        built = yamcs.build("probe_numbers", others | {key: str(it) for key, it in ends.items()})
        return base64.b64decode(built["binary"])[10:25]

    # Yamcs has no wider type to take the least i64 in.
    least = {"a": -(2**7), "b": -(2**15), "c": -(2**31), "d": 1 - 2**63}
    assert numbers(**least) == struct.pack(">bhiq", *least.values())
    for beyond in ({"a": -129}, {"a": 128}, {"c": 2**31}):
        with pytest.raises(Refused):
            numbers(**beyond)
    most = yamcs.build("weather_calibrate", {"offset": 3.4028235e38})
    assert base64.b64decode(most["binary"])[10:14].hex() == "7f7fffff"
    for offset in (1e39, -1e39):
        with pytest.raises(Refused):
            yamcs.build("weather_calibrate", {"offset": offset})


def test_a_missing_value_is_invalid_and_not_archived(yamcs: Yamcs, config: Path) -> None:
    def status(name: str) -> Any:
        return yamcs.ask(f"{PROCESSOR}/parameters/flightd/weather_{name}").get("acquisitionStatus")

    values = {"height": 700.5, "gusts": 3, "trend": -1, "sky": "cloudy", "rain": True}
    values |= {"key": b"\1", "ticks": 2**40, "pressure": 0.25}
    wait_for("no value yet", lambda: all(status(name) == "INVALID" for name in [*values, "note"]))
    with Process("weather", socket=config.with_name("socket"), timeout=PATIENCE_S) as weather:
        for name, value in (values | {"count": 9}).items():
            weather.publish(name, value)
        wait_for("the values", lambda: all(status(name) == "ACQUIRED" for name in values))
        weather.publish("height", None)
        weather.publish("key", None)
        wait_for("two to go", lambda: status("height") == status("key") == "INVALID")
    shown = [yamcs.value(f"weather_{it}") for it in "count trend sky pressure height_valid".split()]
    assert shown == [9, -1, "cloudy", 0.25, False]
    assert {*wait_for("the archive", lambda: yamcs.archived("weather_height"))} == {700.5}


def test_switching_the_transmitter_off_needs_no_answer(yamcs: Yamcs, client: Client) -> None:
    assert yamcs.send("protector_arm", timeout=0) == "OK"
    assert yamcs.send("downlink_disable_forwarding") == "OK"
    wait_for("silence", lambda: "disabled" in client.get("downlink.forwarding_state").values())
    assert yamcs.send("downlink_enable_forwarding") == "OK"
    # A busy machine may need longer for the refusal than the definitions allow.
    window = {"timeToStartChecking": 0, "timeToStopChecking": 1000 * PATIENCE_S}
    body = {"verifierConfig": {"Complete": {"checkWindow": window}}}
    unarmed = yamcs.ask(f"{PROCESSOR}/commands/flightd/downlink_disable_forwarding", body)
    assert yamcs.completion(unarmed["id"]) == "rejected"


def test_yamcs_has_had_nothing_to_complain_of(yamcs: Yamcs) -> None:
    assert [
        it for it in yamcs.events("severity=warning&limit=1000") if it["source"] != "flightd"
    ] == []
