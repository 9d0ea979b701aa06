"""`flightctl dictionary --format cosmos`, against OpenC3's own parser."""

import time
from pathlib import Path
from typing import Any

import pytest
import samples
from craft import TCP_LINK, Json, configure, flightctl, flying, station
from openc3.packets.commands import Commands
from openc3.packets.packet import Packet
from openc3.packets.packet_config import PacketConfig
from openc3.packets.telemetry import Telemetry

TARGET = "FLIGHTD"
ECHO = {"BLOB": b"\1\2", "LABEL": "é", "GAIN": 0.1, "MODE": "FAST", "CHECKSUM_2": 7, "TAIL": b""}


@pytest.fixture(scope="module")
def cosmos(dictionary_file: Path) -> Any:
    path = dictionary_file.with_name("flightd.txt")
    text = flightctl("--dictionary", dictionary_file, "dictionary", "--format", "cosmos")
    assert "<%" not in text, "ERB would run this"
    path.write_text(text, "utf-8")
    definitions = PacketConfig()
    definitions.process_file(str(path), TARGET)
    assert definitions.warnings == []
    return definitions


def build(cosmos: Any, name: str, arguments: dict[str, Any]) -> bytes:
    return bytes(Commands(cosmos, None).build_cmd(TARGET, name, arguments).buffer)


def decode(cosmos: Any, data: bytes) -> Any:
    unknown = Packet(None, None, buffer=bytearray(data))
    return Telemetry(cosmos, None).identify_and_define_packet(unknown, [TARGET])


def in_cosmos(value: Any) -> Any:
    if isinstance(value, samples.Named):
        return value.label.upper()
    if isinstance(value, samples.Time):
        return value.gps + samples.EPOCH
    if isinstance(value, samples.Missing):
        return None
    return str(value).upper() if isinstance(value, bool) else value


def test_descriptions_and_units_stay_text(cosmos: Any, dictionary: Json) -> None:
    commands = cosmos.commands[TARGET]
    assert len(commands) == len(dictionary["commands"])
    words = "Say <b>'it'</b> & 'more' ]]> < %= 6 * 7 %> #{1} COMMAND EVIL \\"
    assert commands["PROBE_ECHO"].description.strip() == words
    assert commands["PROBE_ECHO"].get_item("GAIN").units.strip() == "'µV' <&> \\"


def test_the_protected_commands_are_hazardous(cosmos: Any, dictionary: Json) -> None:
    protected = [samples.plain(it["name"]) for it in dictionary["commands"] if it.get("protected")]
    commands = cosmos.commands[TARGET].items()
    assert [name.lower() for name, command in commands if command.hazardous] == protected


@pytest.mark.parametrize("seed", range(4))
def test_every_command_is_built_right(cosmos: Any, dictionary: Json, seed: int) -> None:
    for sample in samples.commands(dictionary, seed):
        items = cosmos.commands[TARGET][sample.name.upper()].sorted_items
        names = [item.name for item in items if item.required]
        values = [in_cosmos(value) for _, value in sample.values]
        arguments = list(zip(names, values, strict=True))
        for order in (arguments, arguments[::-1]):
            assert build(cosmos, sample.name, dict(order)).hex() == sample.packet.hex(), sample.name


@pytest.mark.parametrize(
    "wrong",
    [{"CHECKSUM_2": 5001}, {"GAIN": 0.2}, {"MODE": 2}, {"BLOB": bytes(7)}, {"LABEL": "ééééé"}],
)
def test_an_argument_out_of_range_is_refused(cosmos: Any, wrong: dict[str, Any]) -> None:
    with pytest.raises(ValueError, match=next(iter(wrong))):
        build(cosmos, "PROBE_ECHO", ECHO | wrong)


@pytest.mark.parametrize("seed", range(4))
def test_every_event_and_packet_decodes(cosmos: Any, dictionary: Json, seed: int) -> None:
    for sample in samples.telemetry(dictionary, seed):
        packet = decode(cosmos, sample.packet)
        assert packet.packet_name == sample.name.upper()
        names = [item.name for item in packet.sorted_items if item.data_type != "DERIVED"]
        first = names.index("EVENT_LEN" if "EVENT_LEN" in names else "PKT_TIME") + 1
        values = [packet.read(name) for name in names[first:-1] if not name.endswith("_SPARE")]
        assert values == [in_cosmos(value) for _, value in sample.values], sample.name
        assert packet.read("PKT_CRC") == int.from_bytes(sample.packet[-2:])


def test_the_daemon_obeys_its_commands_and_its_telemetry_decodes(cosmos: Any, config: Path) -> None:
    with flying(config), station() as (send, packets):
        latest: dict[str, Any] = {}

        def heard(name: str, item: str) -> Any:
            while name not in latest or not latest[name].read(item):
                packet = decode(cosmos, next(packets))
                latest[packet.packet_name] = packet
            return latest[name]

        send(build(cosmos, "PROBE_ECHO", ECHO | {"SRC_SEQ_CTR": 16383}))
        echoed = heard("PROBE_ECHOED", "MODE")
        assert [echoed.read(name) for name in ("BLOB", "LABEL", "MODE")] == [b"\1\2", "é", "FAST"]
        outcome = heard("SYSTEM_COMMAND_OUTCOME", "STATUS")
        fields = [outcome.read(name) for name in ("SEQUENCE_COUNT", "ID", "STATUS")]
        assert fields == [16383, "PROBE.ECHO", "SUCCESS"]
        assert heard("TELEMETRY_BEACON", "PROBE_GAIN").read("PROBE_GAIN") == pytest.approx(0.1)
        assert abs(outcome.packet_time.timestamp() - time.time()) < 600


def test_another_layout_digest_is_out_of_limits(cosmos: Any, config: Path) -> None:
    with flying(config), station() as (_, packets):
        data = next(it for it in packets if it[1] == 129)
    for change, state in [(0, "GREEN"), (9, "RED")]:
        packet = decode(cosmos, data[:-3] + bytes([data[-3] ^ change << 4]) + data[-2:])
        packet.check_limits()
        assert packet.get_item("TELEMETRY_LAYOUT_DIGEST").limits.state.startswith(state)


def test_a_command_from_other_definitions_does_not_run(cosmos: Any, tmp_path: Path) -> None:
    config = configure(tmp_path, TCP_LINK)
    config.write_text(config.read_text("utf-8").replace('"fail"', '"cut"'), "utf-8")
    with flying(config, with_probe=False), station() as (send, packets):
        heard = (decode(cosmos, it) for it in packets)
        outcomes = (it for it in heard if it.packet_name == "SYSTEM_COMMAND_OUTCOME")
        stored: Json = {"DELAY": 0, "ID": "PROBE.FAIL", "ARGUMENTS": b""}
        for name, arguments, status in [
            ("PROBE_FAIL", {}, "DEFINITION_MISMATCH"),
            ("SCHEDULE_STORE_IN", stored, "DEFINITION_MISMATCH"),
            ("TELEMETRY_MUTE_EVENT", {"ID": "PROBE.ECHOED"}, "SUCCESS"),
            ("ROUTER_NOOP", {}, "SUCCESS"),
        ]:
            send(build(cosmos, name, arguments))
            assert next(outcomes).read("STATUS") == status, name
