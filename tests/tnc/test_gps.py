"""The position from the real gpsd, and on the air as Dire Wolf and aprslib read it."""

import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import aprslib  # type: ignore[import-untyped]
import pytest
from receiver import Place, Receiver, gpsd, sentences
from station import CRAFT, Craft, ax25_link, flying, log_of, on_air, transmissions, wait_for

GPSD = '[gps]\ngpsd = "127.0.0.1:2947"\n'
UDP = '[[link]]\nname = "radio"\ntype = "udp"\nlisten = "127.0.0.1:2003"\n'
SYDNEY = Place(-33.86, 151.21, 31_000.5)


@pytest.fixture
def receiver() -> Iterator[Receiver]:
    with closing(Receiver()) as receiver:
        yield receiver


def report_until(craft: Craft, receiver: Receiver, place: Place | None) -> None:
    def has_arrived() -> bool:
        receiver.report(place)
        time.sleep(1)
        return bool(craft.value("gps.altitude") == (place and place.altitude))

    wait_for(f"{place}", has_arrived)


def test_gpsd_may_start_late_lose_its_fix_and_restart(tmp_path: Path, receiver: Receiver) -> None:
    with flying(tmp_path, GPSD + UDP) as craft:
        for place in (SYDNEY, Place(64.13, -21.9, -12.5)):
            with gpsd(receiver, 2947):
                for reported in (place, None, place):
                    report_until(craft, receiver, reported)
                    assert craft.value("gps.fix") == ("fix3d" if reported else "none")
                values = craft.on_board.get("gps.*")
                assert values["gps.latitude"] == pytest.approx(place.latitude)
                assert values["gps.longitude"] == pytest.approx(place.longitude)
                assert values["gps.speed"] == pytest.approx(10.289, abs=0.001)
                assert (values["gps.course"], values["gps.bad_message_count"]) == (90, 0)
            wait_for("the position to be missing", lambda: craft.value("gps.latitude") is None)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (0, 1), (1, 0)], ids=str)
def test_the_altitude_from_gpsd_has_no_gap_whatever_the_order_of_the_sentences(
    tmp_path: Path, receiver: Receiver, order: tuple[int, ...]
) -> None:
    """A gap would start a rule's `for_s` afresh in each second."""
    with flying(tmp_path, f"{GPSD}timeout_s = 60\n{UDP}") as craft, gpsd(receiver, 2947):
        seen: list[float | None] = []
        for second in range(600):
            all_three = sentences(1_900_000_000 + second, SYDNEY._replace(altitude=5 * second))
            for index in order:
                receiver.write(all_three[index])
                time.sleep(0.1)
                seen += [craft.value("gps.altitude")]
            if len(set(seen)) > 12:
                break
        assert None not in seen[-8 * len(order) :], seen
        assert craft.value("gps.climb") == pytest.approx(5)


def test_dire_wolf_and_aprslib_read_the_reports_and_the_switch_stops_them(
    tmp_path: Path, receiver: Receiver
) -> None:
    aprs = 'aprs = { period_s = 2, only = true, path = ["WIDE2-1"], comment = "Flight 7" }'
    configuration = f'[gps]\ndevice = "{receiver.path}"\n{ax25_link(1200, aprs)}'
    with on_air(tmp_path, 1200) as air, flying(tmp_path, configuration) as craft:

        def heard() -> list[str]:
            return re.findall(rf"^\[0[.\d]*\] ({CRAFT}>.*)\n", log_of(air.ground), re.MULTILINE)

        status = aprslib.parse(wait_for("a status", heard)[0])
        assert (status["status"], status["path"]) == ("No GPS fix Flight 7", ["WIDE2-1"])

        for place, words in [
            (SYDNEY, r"S 33 51\.6000, E 151 12\.6000, 23 MPH, course 90, alt 101708 ft"),
            (Place(48.999999, -72.029167, 30), r"N 49 00\.0000, W 072 01\.7500, .* alt 98 ft"),
            # decode_aprs drops an altitude below 0.
            (Place(31.5, 35.5, -400), r"N 31 30\.0000, E 035 30\.0000"),
        ]:

            def report(place: Place = place) -> str | None:
                receiver.report(place)
                is_it = abs(aprslib.parse(line := heard()[-1]).get("latitude", 0) - place[0]) < 1e-4
                return line if is_it else None

            parsed = aprslib.parse(line := wait_for("the report", report))
            assert parsed["longitude"] == pytest.approx(place.longitude, abs=1e-4)
            assert parsed["altitude"] == pytest.approx(place.altitude, abs=0.2)
            assert parsed["symbol_table"] + parsed["symbol"] == "/O"
            assert parsed["comment"] == "Flight 7"
            decoded = subprocess.check_output(["decode_aprs"], input=f"{line}\n", text=True)
            assert re.search(words, decoded) and "Balloon" in decoded, decoded
            assert not re.search("invalid|error", decoded, re.IGNORECASE), decoded
        assert all(">APZFLT" in line for line in heard())

        craft.on_board.send("downlink.disable_forwarding", arm=True)
        sent, since = craft.value("radio.tx_byte_count"), craft.value("system.uptime")
        wait_for("five periods", lambda: craft.value("system.uptime") > since + 10)
        assert craft.value("radio.tx_byte_count") == sent > 0
        before = transmissions(log_of(air.craft))
        craft.on_board.send("downlink.enable_forwarding")
        wait_for("a report", lambda: transmissions(log_of(air.craft)) > before)
