"""The ground's end of a link with `sync` framing, written from the format and not with our crates."""

import binascii
import contextlib
import functools
import operator
import socket
import struct
import threading

SYNC = bytes.fromhex("fed4afee")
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
        self.received = b""
        self.changed = threading.Condition()
        self.count = 1000
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with contextlib.suppress(ConnectionError):
            while chunk := self.connection.recv(1 << 16):
                with self.changed:
                    self.received += chunk
                    self.changed.notify_all()

    def send(self, *packets: bytes) -> None:
        self.connection.sendall(b"".join(SYNC + packet for packet in packets))

    def packets(self) -> list[bytes]:
        """Every telemetry packet so far that came whole, with a right CRC."""
        stream, packets, at = self.received, [], 0
        while at := stream.find(SYNC, at) + 1:
            start = at - 1 + len(SYNC)
            length = 7 + int.from_bytes(stream[start + 4 : start + 6])
            packet = stream[start : start + length]
            if len(packet) == length and binascii.crc_hqx(packet, 0xFFFF) == 0:
                packets.append(packet)
        return packets

    def outcomes(self) -> dict[int, int]:
        """The status of each command so far, by the sequence count of its packet."""
        outcomes = {}
        for packet in self.packets():
            # An event's id follows the headers and its own time. Then a length, and parameters.
            apid, event = int.from_bytes(packet[:2]) & 0x7FF, int.from_bytes(packet[22:24])
            if (apid, event) == (EVENT_APID, COMMAND_OUTCOME):
                count, _, status = struct.unpack_from(">HHB", packet, 25)
                outcomes[count] = status
        return outcomes

    def command(
        self, command_id: int, arguments: bytes = b"", patience_s: float = 120
    ) -> int | None:
        """Send one command, and return its status as soon as it comes. None is no answer."""
        self.count += 1
        self.send(command_packet(self.count, command_id, arguments))
        with self.changed:
            self.changed.wait_for(lambda: self.count in self.outcomes(), patience_s)
        return self.outcomes().get(self.count)

    def noop(self) -> bool:
        """Whether router.noop succeeds within a moment."""
        return self.command(NOOP, patience_s=3) == SUCCESS
