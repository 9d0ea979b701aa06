"""`flightctl dictionary --format kaitai`, through Kaitai's compiler and SatNOGS's library."""

import json
import math
import struct
import subprocess
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import pytest
import samples
from craft import Json, configure, dictionary_of, flightctl, flying, wait_for
from satnogsdecoders.decoder import Ax25frames, get_fields
from station import CQ_FROM_CRAFT, HEADER, Station
from tnc_pair import tnc_pair

HERE = Path(__file__).parent
LINK = """[[link]]
name = "radio"
type = "tcp"
connect = "127.0.0.1:8001"
ax25 = { callsign = "N0CALL-11", air_bps = 9600 }
periodic_percent = 60
"""
# The first byte of this spacecraft's TM frames could also open a packet.
TM_FRAMES = 'framing = "ccsds"\nspacecraft_id = 128\n'
SDLS = TM_FRAMES + 'sdls_downlink = { key_file = "down.key", encrypt = false }\n'
FRAME = {
    "dest_callsign": "CQ    ",
    "dest_ssid": 0,
    "src_callsign": "N0CALL",
    "src_ssid": 11,
    "ctl": 3,
    "pid": 0xF0,
}
RENAMED = {"probe.label_": "probe_label_2", "src.callsign": "src_callsign_2"}
LABELS = {"pass": "pass_", "mro": "mro_", "00": "none"}
NOOP_ARG = "router_noop_arg_received_value"


def configured(folder: Path, more: str = "") -> Path:
    return configure(folder, LINK + more + (HERE / "names.toml").read_text())


class Decoder:
    """The compiled decoder and flightctl, for one configuration or dictionary."""

    def __init__(self, option: str, path: Path) -> None:
        self.source, self.folder = (option, path), path.parent
        self.dictionary = json.loads(flightctl(*self.source, "dictionary"))
        ksy = self.folder / "flightd.ksy"
        ksy.write_text(flightctl(*self.source, "dictionary", "--format", "kaitai"), "utf-8")
        module: dict[str, Any] = {}
        exec(subprocess.check_output(["node", HERE / "compile.js", ksy]), module)
        self.struct = module["Flightd"]

    def fields(self, frame: bytes) -> Json:
        """As SatNOGS stores them."""
        return json.loads(json.dumps(get_fields(self.struct.from_bytes(frame))))

    def telemetry(self, frame: bytes) -> Json:
        return {name: value for name, value in self.fields(frame).items() if name not in FRAME}

    def by_flightctl(self, packets: list[bytes]) -> Json:
        if not packets:
            return {}
        # Of two packets with the same product, that with the higher APID counts.
        (path := self.folder / "packets").write_bytes(b"".join(sorted(packets, key=apid)))
        lines = flightctl(*self.source, "--json", "decode", "--framing", "raw", path, "*")
        fields = {}
        for line in map(json.loads, lines.splitlines()):
            items = self.dictionary[line["kind"] + "s"]
            [item] = (it for it in items if it["name"] == line["name"])
            values = dict(flattened(item, line["value"]))
            name = RENAMED.get(item["name"], samples.plain(item["name"]))
            if line["kind"] != "product":
                fields[name] = seconds(line["time"])
            if line["kind"] == "product" and [*values] == [item["fields"][0]["name"]]:
                [fields[name]] = values.values()
            else:
                fields |= {f"{name}_{samples.plain(key)}": it for key, it in values.items()}
        return fields


def apid(packet: bytes) -> int:
    return int.from_bytes(packet[:2]) & 0x7FF


def seconds(time: str) -> Any:
    return pytest.approx(datetime.fromisoformat(time).timestamp(), abs=1e-5)


def flattened(item: Json, values: Json) -> Iterator[tuple[str, Any]]:
    for field in item["fields"]:
        value = values if len(item["fields"]) == 1 else values[field["name"]]
        match field["type"]:
            case _ if value is None:
                pass
            case "table":
                yield from value.items()
            case "time":
                yield field["name"], seconds(value)
            case "f32":
                yield field["name"], pytest.approx(value, rel=1e-7)
            case "enum":
                yield field["name"], LABELS.get(value, value)
            case _:
                yield field["name"], value


def whole_packets(data: bytes) -> list[bytes]:
    size = 7 + int.from_bytes(data[4:6])
    if len(data) < size:
        return []
    return [data[:size]] * (apid(data) != 0x7FF) + whole_packets(data[size:])


def event(id: int, fields: bytes) -> bytes:
    record = bytes(8) + id.to_bytes(2) + bytes([len(fields)]) + fields
    return samples.telemetry_packet(samples.EVENT_APID, record)


@pytest.fixture(scope="module")
def decoder(tmp_path_factory: pytest.TempPathFactory) -> Decoder:
    return Decoder("--config", configured(tmp_path_factory.mktemp("craft")))


@pytest.fixture(scope="module")
def noop_arg(decoder: Decoder) -> int:
    events = decoder.dictionary["events"]
    return next(it["id"] for it in events if it["name"] == "router.noop_arg_received")


@pytest.mark.parametrize("framing", ["", TM_FRAMES, SDLS], ids=["packets", "tm_frames", "sdls"])
def test_frames_from_the_air_give_what_flightctl_says(tmp_path: Path, framing: str) -> None:
    flightctl("keygen", tmp_path / "down.key")
    config = configured(tmp_path, framing)
    decoder = Decoder("--config", config)
    echoed, periodic = {"probe_echoed_blob", "probe_image_data"}, {"system_uptime", "radio_state"}
    with tnc_pair(tmp_path, 9600) as (_, ground), Station(ground) as air, flying(config) as client:
        heard: list[tuple[bytes, Json]] = []

        def has_heard_all() -> bool:
            new = air.frames[len(heard) :]
            heard.extend((it.data, decoder.telemetry(it.data)) for it in new)
            names = {name for _, fields in heard for name in fields}
            # It is repeated, since a packet may be split over two TM frames.
            if new and not echoed <= names:
                client.send("probe.echo", b"\xc0\xdb", "é", -0.25, "fast", 7, b"\xff")
            has_segments = framing or any(frame[HEADER - 1] == 0x08 for frame, _ in heard)
            return bool(has_segments) and echoed | periodic <= names

        wait_for("each kind of telemetry", has_heard_all)

    counts = []
    for frame, fields in heard:
        info = frame[HEADER:] if frame.startswith(CQ_FROM_CRAFT) else b""
        if framing:
            data = info[20:-22] if framing == SDLS else info[6:-6]
            info = data[int.from_bytes(info[4:6]) & 0x7FF :]
        packets = whole_packets(info)
        assert fields == decoder.by_flightctl(packets), frame.hex()
        counts.append(len(packets))
    assert max(counts) > 1
    # SatNOGS's own decoder keeps only three bits of an SSID.
    frame = next(frame for frame, fields in heard if fields)
    theirs = get_fields(Ax25frames.from_bytes(frame)) | {"src_ssid": 11}
    assert {name: decoder.fields(frame)[name] for name in FRAME} == theirs == FRAME


def test_every_event_and_packet_gives_what_flightctl_says(tmp_path: Path) -> None:
    dictionary = dictionary_of(configured(tmp_path))
    states = [{"name": name, "value": value} for value, name in enumerate(["off", "on", "auto"])]
    fields = [
        {"name": "heaters", "type": "table", "rows": ["top", "2nd", "base"], "values": states},
        {"name": "address", "type": "array", "length": 3},
        *({"name": it, "type": it} for it in [*samples.ID_KINDS, "time", "raw"]),
    ]
    dictionary["events"].append(
        {"name": "rust.heated", "id": 126 << 8, "description": "", "fields": fields}
    )
    (path := tmp_path / "dictionary.json").write_text(json.dumps(dictionary))
    decoder, seen = Decoder("--dictionary", path), set()
    for seed in range(4):
        packets = [sample.packet for sample in samples.telemetry(dictionary, seed)]
        for some in (packets[::2], packets[1::2]):
            fields = decoder.fields(CQ_FROM_CRAFT + b"".join(some))
            assert fields == FRAME | decoder.by_flightctl(some)
            seen |= {*fields}
    assert seen == {*get_fields(decoder.struct.from_bytes(CQ_FROM_CRAFT), empty=True)}


@pytest.mark.parametrize("digipeaters", [1, 2, 8])
def test_a_digipeater_path_is_skipped(decoder: Decoder, noop_arg: int, digipeaters: int) -> None:
    wide = bytes(letter << 1 for letter in b"WIDE2 ")
    path = (wide + b"\xe2") * (digipeaters - 1) + wide + b"\x63"
    frame = CQ_FROM_CRAFT[:13] + b"\x76" + path + b"\x03\xf0" + event(noop_arg, b"\0\0\0\7")
    assert decoder.fields(frame).items() >= (FRAME | {NOOP_ARG: 7}).items()


def test_of_two_equal_events_the_later_counts(decoder: Decoder, noop_arg: int) -> None:
    packets = [event(noop_arg, b"\0\0\0\1"), event(noop_arg, b"\0\0\0\2"), event(0x7777, b"")]
    assert decoder.telemetry(CQ_FROM_CRAFT + b"".join(packets))[NOOP_ARG] == 2


def test_what_it_cannot_decode_gives_no_values(decoder: Decoder, noop_arg: int) -> None:
    good = event(noop_arg, b"\0\0\0\7")
    assert decoder.telemetry(CQ_FROM_CRAFT + good)[NOOP_ARG] == 7
    addresses = CQ_FROM_CRAFT[:14]
    for what, frame in {
        "a segment": addresses + b"\x03\x08" + good,
        "no UI frame": addresses + b"\x00\xf0" + good,
        "another SSID": addresses[:13] + b"\x67\x03\xf0" + good,
        "another call sign": addresses[:7] + b"\x82" + CQ_FROM_CRAFT[8:] + good,
        "APRS": CQ_FROM_CRAFT + b"!4903.50N/07201.75WO/A=098425",
        "a command": CQ_FROM_CRAFT + samples.command_packet(0x0301, bytes(20)),
        "an unknown APID": CQ_FROM_CRAFT + samples.telemetry_packet(2000, bytes(4)),
        "a short event": CQ_FROM_CRAFT + samples.telemetry_packet(samples.EVENT_APID, b""),
        "a wrong CRC": CQ_FROM_CRAFT + good[:-3] + b"\6" + good[-2:],
        **{f"{size} bytes": CQ_FROM_CRAFT + good[:size] for size in range(len(good))},
    }.items():
        assert decoder.telemetry(frame) == {}, what
    for size in (3, 5):
        assert NOOP_ARG not in decoder.telemetry(CQ_FROM_CRAFT + event(noop_arg, bytes(size)))


def test_housekeeping_of_another_release_gives_the_products_that_it_has(decoder: Decoder) -> None:
    for size in (5, 400):
        packet = samples.telemetry_packet(129, bytes(size))
        assert decoder.telemetry(CQ_FROM_CRAFT + packet) == decoder.by_flightctl([packet])


@pytest.mark.parametrize("number", [math.nan, -math.inf, 1e38])
def test_only_a_finite_number_is_a_value(decoder: Decoder, number: float) -> None:
    beacon = samples.telemetry_packet(130, bytes(4) + struct.pack(">f", number))
    numbers = event(0x4001, bytes(23) + struct.pack(">d?", number, True))
    fields = decoder.telemetry(CQ_FROM_CRAFT + beacon + numbers)
    assert fields == decoder.by_flightctl([beacon, numbers])
    assert ("probe_gain" in fields) == ("probe_numbers_f" in fields) == math.isfinite(number)


def test_a_description_stays_text(decoder: Decoder) -> None:
    words = "src.class: ''' + 1 / 0 + ''' * / $FIELDS :field evil: ctl /."
    assert decoder.struct.Event16640.__doc__ == words
