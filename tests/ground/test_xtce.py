"""`flightctl dictionary --format xtce`, against the schema and space_packet_parser."""

import time
from pathlib import Path
from typing import Any

import pytest
import samples
import space_packet_parser
from craft import DESCRIPTION, UNIT, Json, flightctl, flying, station
from lxml import etree

# The parser warns when a definition leaves bits of a packet over.
pytestmark = pytest.mark.filterwarnings("error:Number of bits parsed")

XTCE = {"x": "http://www.omg.org/spec/XTCE/20180204"}


@pytest.fixture(scope="module")
def xtce(dictionary_file: Path) -> Path:
    path = dictionary_file.with_name("flightd.xml")
    text = flightctl("--dictionary", dictionary_file, "dictionary", "--format", "xtce")
    path.write_text(text, "utf-8")
    return path


@pytest.fixture(scope="module")
def parser(xtce: Path) -> Any:
    return space_packet_parser.load_xtce(xtce)


def test_it_is_valid_by_the_schema_and_so_is_that_for_yamcs(xtce: Path, config: Path) -> None:
    folder = Path(str(space_packet_parser.__file__)).parent
    schema = etree.parse(folder / "xtce/schemas/SpaceSystem.xsd")
    assert schema.getroot().get("targetNamespace") == XTCE["x"]
    # It imports the schema of XML from the web for the attribute xml:base, which we do not use.
    for element in schema.xpath("//*[local-name() = 'import' or @ref = 'xml:base']"):
        element.getparent().remove(element)
    flightctl("--config", config, "ground", "yamcs", config.with_name("yamcs"))
    for path in (xtce, config.with_name("yamcs") / "mdb/flightd.xml"):
        etree.XMLSchema(schema).assertValid(etree.parse(path))


def test_descriptions_and_units_stay_text(parser: Any) -> None:
    gain = parser.parameters["probe_gain"]
    assert (gain.short_description, gain.parameter_type.unit) == (DESCRIPTION, UNIT)


def test_the_protected_commands_are_critical(xtce: Path, dictionary: Json) -> None:
    query = "//x:MetaCommand[x:DefaultSignificance/@consequenceLevel = 'critical']/@name"
    protected = [samples.plain(it["name"]) for it in dictionary["commands"] if it.get("protected")]
    assert etree.parse(xtce).xpath(query, namespaces=XTCE) == protected
    assert "system_restart" in protected


@pytest.mark.parametrize("seed", range(4))
def test_every_event_and_packet_decodes(parser: Any, dictionary: Json, seed: int) -> None:
    def expected(value: Any) -> Any:
        if isinstance(value, samples.Missing):
            return expected(value.in_its_place)
        if isinstance(value, samples.Named):
            return value.number if value.is_id else value.label
        return value.gps if isinstance(value, samples.Time) else value

    for sample in samples.telemetry(dictionary, seed):
        packet = parser.parse_bytes(sample.packet)
        fills = [name.removesuffix("fill") for name in packet if name.endswith("_fill")]
        hidden = [f"{name}{part}" for name in fills for part in ("length", "fill")]
        values = [
            value.rstrip("\0") if isinstance(value, str) else value
            for name, value in packet.items()
            if name.islower() and name not in hidden and not name.endswith("_spare")
        ]
        assert values == [expected(value) for _, value in sample.values], sample.name
        assert packet["PKT_CRC"] == int.from_bytes(sample.packet[-2:])


def test_live_telemetry_decodes(parser: Any, config: Path) -> None:
    with flying(config) as client, station() as (send, packets):
        values: dict[str, Any] = {}

        def read_until(name: str, value: Any) -> None:
            while values.get(name) != value:
                values.update(parser.parse_bytes(next(packets)))

        read_until("probe_mode", "(none)")
        send(samples.command_packet(0x7777, b"", sequence=5))
        read_until("system_command_outcome_status", "id_error")
        assert values["system_command_outcome_sequence_count"] == 5
        assert (
            client.send("probe.echo", b"\1\2", "full8chr", -0.25, "fast", 7, b"\xff") == "success"
        )
        read_until("probe_label", "full8chr")
        read_until("router_last_failed_command_id", 0x7777)
        read_until("fault_correction_fault_response_statuses_system_test", "nominal")
    assert (values["probe_echoed_blob"], values["probe_gain"]) == (b"\1\2", -0.25)
    assert values["probe_image_data"] == b"\0\7\xff"
    assert abs(values["PKT_TIME"] + samples.EPOCH - time.time()) < 600
