"""The recorded pass over the kernel's real serial, SPI and GPIO drivers."""

import json
from pathlib import Path

from ground import Ground
from guest import Guest, wait_for

RECORDED = Path(__file__).parent.parent / "data/uplink/packets.hex"
PASS = [bytes.fromhex(line) for line in RECORDED.read_text().split()]
COUNTS = {
    "depacketizer.accepted_packet_count": 16,
    "protector.protected_command_reject_count": 2,
    "protector.protected_command_forward_count": 1,
    "router.command_receive_count": 15,
    "router.command_success_count": 10,
    "router.command_failure_count": 5,
}

LORA = """
[[link]]
name = "lora"
type = "spi"
radio = "sx127x"
device = "/dev/spidev0.0"
gpio_chip = "/dev/gpiochip1"
reset_line = 0
interrupt_line = 1
frequency_hz = 868_100_000
bandwidth_hz = 500_000
"""


def counts_in(lines: str) -> dict[str, int]:
    """The last value of each count in the output of `flightctl --json`."""
    # The last line may be half written.
    items = [json.loads(line) for line in lines.splitlines() if line.endswith("}")]
    return {item["name"]: item["value"] for item in items if item.get("name") in COUNTS}


def wait_for_outcome(ground: Ground, packet: bytes) -> None:
    count = int.from_bytes(packet[2:4]) & 0x3FFF
    wait_for(f"the outcome of command {count}", lambda: count in ground.outcomes())


def wait_for_the_counts(guest: Guest, ground: Ground) -> None:
    def on_the_line() -> dict[str, int]:
        decode = "flightctl --json --config /etc/flightd/flightd.toml decode - '*'"
        return counts_in(guest.run(decode, b"".join(ground.packets[-20:])))

    wait_for_outcome(ground, PASS[-1])
    wait_for("the counts on the line", lambda: on_the_line() == COUNTS)


def test_the_pass_over_the_uart_gives_its_counts_on_the_line_and_to_a_user_who_cannot_command(
    guest: Guest,
) -> None:
    guest.run("""useradd --groups flightd watcher; useradd stranger
        systemd-run --uid=watcher -p StandardOutput=file:/tmp/watched flightctl --json watch""")
    guest.until("test -s /tmp/watched")
    guest.radio.send(*PASS)
    wait_for_the_counts(guest, guest.radio)
    wait_for(
        "the counts at the subscriber", lambda: counts_in(guest.run("cat /tmp/watched")) == COUNTS
    )

    refused = guest.attempt("runuser -u watcher -- flightctl --json send router.noop")
    assert (refused.returncode, json.loads(refused.stdout)["status"]) == (1, "denied")
    assert guest.get(*COUNTS) == COUNTS
    assert guest.attempt("runuser -u stranger -- flightctl get").returncode == 3


def test_an_spi_radio_that_appears_after_the_start_carries_the_pass(guest: Guest) -> None:
    guest.configure(LORA)
    guest.until("journalctl -u flightd | grep 'cannot open /dev/spidev0.0'")
    guest.run(
        "systemd-run sh -c 'modprobe radio_board; exec /opt/radio_board /dev/radio_board /dev/virtio-ports/air'"
    )
    wait_for("telemetry on the air", lambda: guest.air.packets)

    # Three frames. The one that switches the transmitter off must also switch it on again.
    for frame in PASS[:5], PASS[5:10], PASS[10:]:
        guest.air.send(*frame)
        wait_for_outcome(guest.air, frame[-1])
    wait_for_the_counts(guest, guest.air)

    assert int(guest.run("grep flightd /proc/interrupts").split()[1]) >= 3
    assert guest.unit("NRestarts") == "0"


def test_it_starts_without_its_uart_and_takes_it_up_when_it_appears(guest: Guest) -> None:
    # The PL011's driver cannot be unbound. Its node comes as from the kernel: root's, until udev acts.
    guest.run("""systemctl stop flightd
        mv /dev/ttyAMA0 /dev/hidden
        systemctl start flightd
        flightctl send router.noop""")
    guest.until("journalctl -u flightd | grep 'cannot open /dev/ttyAMA0'")
    assert guest.get("radio.state") == {"radio.state": "down"}
    guest.run(
        "chgrp root /dev/hidden; mv /dev/hidden /dev/ttyAMA0; udevadm trigger -c add /dev/ttyAMA0"
    )
    guest.wait_until_commandable()
    assert guest.unit("NRestarts") == "0"
