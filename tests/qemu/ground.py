"""The ground's end of a link with `sync` framing, written from the format and not with our crates."""

import binascii
import contextlib
import functools
import operator
import socket
import struct
import threading
from collections.abc import Callable

SYNC = bytes.fromhex("fed4afee")
LONGEST_PACKET = 1280
EVENT_APID = 128
NOOP = 0x0300
SUCCESS = 0
# The id of system.command_outcome.
COMMAND_OUTCOME = 0x0701


def command_packet(count: int, command_id: int, arguments: bytes = b"") -> bytes:
    packet = bytearray(
        struct.pack(">HHHxxH", 0x1808, 0xC000 | count, 3 + len(arguments), command_id)
    )
    packet += arguments
    packet[7] = functools.reduce(operator.xor, packet, 0xFF)
    return bytes(packet)


class Ground:
    """Reads all the time, since a serial port that nobody reads stalls the whole guest."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.byte_count = 0
        self.packets: list[bytes] = []
        """Every telemetry packet so far that came whole, with a right CRC."""
        self.tap: Callable[[bytes], None] | None = None
        """Gets the bytes of the downlink too."""
        self.changed = threading.Condition()
        self.count = 1000
        self.listener = threading.Thread(target=self._listen, daemon=True)
        self.listener.start()

    def _listen(self) -> None:
        stream = b""
        with contextlib.suppress(ConnectionError):
            while chunk := self.connection.recv(1 << 16):
                if self.tap:
                    self.tap(chunk)
                with self.changed:
                    self.byte_count += len(chunk)
                    stream = self._take_packets(stream + chunk)
                    self.changed.notify_all()

    def _take_packets(self, stream: bytes) -> bytes:
        """Return what follows the last packet. One that was cut short hides none behind it."""
        at = taken = 0
        while (found := stream.find(SYNC, at)) >= 0:
            at = found + len(SYNC)
            length = 7 + int.from_bytes(stream[at + 4 : at + 6])
            packet = stream[at : at + length]
            if len(packet) == length and binascii.crc_hqx(packet, 0xFFFF) == 0:
                self.packets.append(packet)
                at = taken = at + length
        return stream[taken:][-len(SYNC) - LONGEST_PACKET :]

    def send(self, *packets: bytes) -> None:
        self.connection.sendall(b"".join(SYNC + packet for packet in packets))

    def events(self, event_id: int) -> list[bytes]:
        """The parameters of each such event so far."""
        # An event's id follows the headers and its own time. Then a length, and parameters.
        return [
            packet[25:-2]
            for packet in self.packets
            if int.from_bytes(packet[:2]) & 0x7FF == EVENT_APID
            and int.from_bytes(packet[22:24]) == event_id
        ]

    def outcomes(self) -> dict[int, int]:
        """The status of each command so far, by the sequence count of its packet."""
        return {int.from_bytes(event[:2]): event[4] for event in self.events(COMMAND_OUTCOME)}

    def tell(self, command_id: int, arguments: bytes = b"") -> int:
        """Send one command, and return the sequence count of its packet."""
        self.count += 1
        self.send(command_packet(self.count, command_id, arguments))
        return self.count

    def command(
        self, command_id: int, arguments: bytes = b"", patience_s: float = 120
    ) -> int | None:
        """Send one command, and return its status as soon as it comes. None is no answer."""
        count = self.tell(command_id, arguments)
        with self.changed:
            self.changed.wait_for(lambda: count in self.outcomes(), patience_s)
        return self.outcomes().get(count)

    def noop(self) -> bool:
        """Whether router.noop succeeds within a moment."""
        return self.command(NOOP, patience_s=2) == SUCCESS
