"""Yamcs during a wrapped playback, and with definitions that are not the craft's."""

from pathlib import Path

import samples
from craft import TCP_LINK, configure, flightctl, flying, station, wait_for
from yamcs import PROCESSOR, running

RECORDER = '[recorder]\nplayback = "wrapped"\n'


def test_a_playback_is_archived_and_neither_shown_nor_taken_for_an_outcome(tmp_path: Path) -> None:
    config = configure(tmp_path, TCP_LINK + RECORDER)
    with flying(config) as client:
        with station() as (send, packets):
            send(samples.command_packet(0x0301, (700).to_bytes(4), sequence=1))
            next(it for it in packets if it[1] == 128 and it[22:24] == b"\7\1")
            next(it for it in packets if it[1] == 129)
        assert client.send("router.noop_arg", 25) == "success"
        with running(config) as yamcs:
            yamcs.wait_for("router_noop_arg_last_value", 25)
            assert 700 not in yamcs.archived("router_noop_arg_last_value")
            flightctl("--socket", tmp_path / "socket", "send", "recorder.play", "now-1h", "now")

            wait_for("old values", lambda: 700 in yamcs.archived("router_noop_arg_last_value"))
            wait_for("old events", lambda: 700 in yamcs.archived("router_noop_arg_received_value"))
            assert yamcs.value("router_noop_arg_received_value") is None
            # The verifiers go by this parameter.
            assert wait_for("it", lambda: yamcs.archived("system_command_outcome_status"))
            assert yamcs.value("system_command_outcome_status") is None
            assert yamcs.value("router_noop_arg_last_value") == 25
            assert yamcs.events("q=router.noop_arg_received") == []
            # What came both live and played is archived once: in housekeeping and in the beacon.
            uptimes = yamcs.archived("system_uptime")
            assert uptimes == sorted(uptimes) and max(map(uptimes.count, uptimes)) == 2


def test_other_definitions_run_no_wrong_command_and_are_warned_of(tmp_path: Path) -> None:
    config = configure(tmp_path, TCP_LINK)
    (folder := tmp_path / "ground").mkdir()
    ground = configure(folder, TCP_LINK)
    text = ground.read_text("utf-8").replace('"fail"', '"photo"')
    beacon = '["system.uptime", "probe.gain"]'
    assert beacon in text
    ground.write_text(text.replace(beacon, '["system.uptime", "parameters.ceiling"]'), "utf-8")
    with flying(config), running(ground) as yamcs:
        assert yamcs.send("probe_photo") == "definition_mismatch"
        yamcs.wait_for("system_definition_mismatch_name_on_board", "probe.fail")
        stored = {"delay": 0, "id": "probe.photo", "arguments": ""}
        assert yamcs.send("schedule_store_in", **stored) == "definition_mismatch"
        assert yamcs.send("router_noop") == "OK"
        yamcs.wait_for("router_command_receive_count", 1)

        digest = yamcs.ask(f"{PROCESSOR}/parameters/flightd/telemetry_layout_digest")
        assert digest["monitoringResult"] == "WARNING"
        silence = yamcs.value("monitor_uplink_silence")
        wait_for("more housekeeping", lambda: yamcs.value("monitor_uplink_silence") > silence + 1)
        [warning] = yamcs.events("source=flightctl")
        assert "The dictionaries differ" in warning["message"]
