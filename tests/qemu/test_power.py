"""Power cuts in the middle of commanding."""

import json
import os
import random
import struct
import time
from collections import Counter

from ground import SUCCESS, Ground
from guest import Guest, wait_for

NOOP_ARG = 0x0301
ENABLE_FORWARDING = 0x0500
STORE_IN = 0x0A01
LIST = 0x0A02
# Events.
NOOP_ARG_RECEIVED = 0x030B
COMMAND_LISTED = 0x0A05
LIST_ENDED = 0x0A06
STATE_NOT_STORED = 0x0C01

A_DAY_MS = 86_400_000
# Whether the transmitter is on at each cut.
ROUNDS = [True, False, True, False, True]


def store(radio: Ground, delay_ms: int, value: int) -> int:
    return radio.tell(STORE_IN, struct.pack(">QHI", delay_ms, NOOP_ARG, value))


def come_up(guest: Guest, transmitting: bool) -> None:
    """Check that the switch is where it was, and leave it on."""
    # By then the recorder has synced the start of this run.
    guest.until("test $(flightctl --json get system.uptime | tr -dc 0-9) -ge 3")
    guest.until("flightctl get radio.state | grep -w up")
    state = guest.get("downlink.forwarding_state")["downlink.forwarding_state"]
    assert state == ("enabled" if transmitting else "disabled")
    if not transmitting:
        assert guest.radio.byte_count == 0
        assert guest.radio.command(ENABLE_FORWARDING) == SUCCESS


def command_until_the_cut(
    guest: Guest, transmitting: bool, values: range, dice: random.Random
) -> set[int]:
    """Store commands for tomorrow and for at once. Return those for tomorrow that were acknowledged."""
    radio, unused, sent = guest.radio, iter(values), {}

    def store_two() -> int:
        store(radio, dice.randrange(300), next(unused))
        count = store(radio, A_DAY_MS, value := next(unused))
        sent[count] = value
        return count

    def acknowledged(count: int) -> None:
        wait_for("the outcome", lambda: count in radio.outcomes(), pause_s=0.005)

    # However soon the cut comes, one has run shortly before it.
    store(radio, 0, first := next(unused))
    wait_for("a run", lambda: first.to_bytes(4) in radio.events(NOOP_ARG_RECEIVED))
    for _ in range(dice.randrange(3, 12)):
        acknowledged(store_two())
    if not transmitting:
        guest.run("flightctl send --arm downlink.disable_forwarding")
    for _ in range(3):
        store_two()
    time.sleep(dice.uniform(0, 0.2))
    guest.cut_power()

    outcomes = radio.outcomes()
    assert set(outcomes.values()) == {SUCCESS}
    assert not radio.events(STATE_NOT_STORED), "the disk took over 2 s, so nothing was promised"
    return {value for count, value in sent.items() if count in outcomes}


def test_five_power_cuts_lose_nothing_acknowledged_run_nothing_twice_and_spare_old_records(
    guest: Guest,
) -> None:
    seed = os.environ.get("FLIGHTD_SEED") or str(random.randrange(1 << 32))
    print(f"FLIGHTD_SEED={seed}")
    dice = random.Random(seed)
    # No boot is so slow that a command is given up for it.
    guest.configure("[schedule]\noverdue_s = 3600", changes={"sync_s = 10": "sync_s = 0.5"})

    acknowledged: set[int] = set()
    heard: list[bytes] = []
    come_up(guest, transmitting=True)
    for index, transmitting in enumerate(ROUNDS):
        values = range(100 * index, 100 * (index + 1))
        acknowledged |= command_until_the_cut(guest, transmitting, values, dice)
        heard += guest.radio.events(NOOP_ARG_RECEIVED)
        guest.power_on()
        come_up(guest, transmitting)

    assert guest.radio.command(LIST) == SUCCESS
    wait_for("the end of the list", lambda: guest.radio.events(LIST_ENDED))
    listed = [int.from_bytes(event[-4:]) for event in guest.radio.events(COMMAND_LISTED)]
    assert len(listed) == len(set(listed))
    assert acknowledged and acknowledged <= set(listed)

    decode = "flightctl --json --config /etc/flightd/flightd.toml decode /var/lib/flightd/recorder"
    lines = guest.run(f"{decode} system.started router.noop_arg_received").splitlines()
    recorded = [json.loads(line) for line in lines]
    starts = [item["value"] for item in recorded if item["name"] == "system.started"]
    assert [start["boot_count"] for start in starts] == list(range(1, len(ROUNDS) + 3))
    assert [start["last_run"] for start in starts[2:]] == ["unclean"] * len(ROUNDS)

    # The radio misses those while it is off, the recorder the last ones.
    heard += guest.radio.events(NOOP_ARG_RECEIVED)
    on_the_radio = Counter(int.from_bytes(event) for event in heard)
    in_the_files = Counter(it["value"] for it in recorded if it["name"] != "system.started")
    assert set(on_the_radio.values()) == {1}
    assert set(in_the_files.values()) <= {1}
