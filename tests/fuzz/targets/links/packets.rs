//! The deframers, and the packets that they find.

use std::time::Duration;

use flightd_fuzz::{bit, steps};
use flightd_wire::framing::{
    Deframer, Delivery, Direction, Framing, FramingError, RxTimeout, SYNC_WORD,
};
use flightd_wire::{
    CommandPacket, EventRecord, MAX_PACKET, MAX_TELEMETRY_DATA, PrimaryHeader, TelemetryPacket,
    crc16, xor8,
};

pub fn run(settings: u8, input: &[u8]) {
    let framing =
        [Framing::Sync, Framing::Raw, Framing::Kiss, Framing::Sync][usize::from(settings & 3)];
    let delivery = [Delivery::Stream, Delivery::Datagrams][usize::from(bit(settings, 2))];
    let rx_timeout = bit(settings, 3).then(|| RxTimeout::for_rate(Some(9600)));
    let direction = [Direction::Uplink, Direction::Downlink][usize::from(bit(settings, 4))];
    let new = || Line {
        deframer: Deframer::new(framing, delivery, direction, rx_timeout),
        found: Vec::new(),
        now: Duration::ZERO,
    };

    let (mut line, mut all) = (new(), Vec::new());
    for (action, bytes) in steps(input) {
        let mut bytes = bytes.to_vec();
        if bit(action, 1) {
            bytes.resize(bytes.len() + MAX_PACKET - 40, action);
        }
        if bit(action, 0) {
            framing.frame(&mend(std::mem::take(&mut bytes), direction), &mut bytes);
        }
        line.push(&bytes);
        line.wait(Duration::from_millis(100) * u32::from(action >> 4));
        all.extend(bytes);
    }

    // Where all is thrown away after an impossible length, it matters how much had come.
    let forgets = framing != Framing::Sync && line.found.contains(&Err(FramingError::TooLong));
    if delivery == Delivery::Stream && rx_timeout.is_none() && !forgets {
        let mut other = new();
        all.chunks(61).for_each(|piece| other.push(piece));
        if framing == Framing::Sync || !other.found.contains(&Err(FramingError::TooLong)) {
            assert_eq!(
                line.found, other.found,
                "the pieces of a stream do not matter"
            );
        }
    }

    match rx_timeout {
        Some(_) => line.wait(Duration::from_secs(3600)),
        None => line.deframer.clear(),
    }
    let (good, mut framed) = (mend(vec![0; 20], direction), Vec::new());
    framing.frame(&good, &mut framed);
    line.push(&framed);
    assert_eq!(
        line.found.last(),
        Some(&Ok(good)),
        "a packet after a pause is found"
    );

    let packets = line.found.iter().flatten();
    let used: usize = match framing {
        Framing::Raw => packets.map(Vec::len).sum(),
        Framing::Sync => packets
            .filter(|it| is_intact(it, direction))
            .map(|it| SYNC_WORD.len() + it.len())
            .sum(),
        _ => return,
    };
    assert_eq!(
        used + line.deframer.take_discarded(),
        all.len() + framed.len(),
        "each byte is used or counted, once"
    );
}

struct Line {
    deframer: Deframer,
    found: Vec<Result<Vec<u8>, FramingError>>,
    now: Duration,
}

impl Line {
    fn push(&mut self, bytes: &[u8]) {
        self.deframer.push(bytes, self.now);
        self.drain();
    }

    fn wait(&mut self, time: Duration) {
        self.now += time;
        while self.deframer.deadline().is_some_and(|at| at <= self.now) {
            self.deframer.expire(self.now);
            self.drain();
        }
    }

    fn drain(&mut self) {
        while let Some(found) = self.deframer.next_packet() {
            self.found
                .push(found.inspect(|packet| check(packet)).map(Vec::from));
        }
    }
}

/// What is read from a packet is written as the same.
fn check(packet: &[u8]) {
    assert!(packet.len() <= MAX_PACKET);
    assert_eq!(
        PrimaryHeader::peek(packet).unwrap().packet_len(),
        packet.len()
    );
    if let Ok(command) = CommandPacket::parse(packet) {
        assert_eq!(CommandPacket::parse(&command.to_bytes()), Ok(command));
    }
    if let Some(telemetry) =
        TelemetryPacket::parse(packet).filter(|it| it.data.len() <= MAX_TELEMETRY_DATA)
    {
        let mut bytes = Vec::new();
        telemetry.write(&mut bytes);
        assert_eq!(TelemetryPacket::parse(&bytes), Some(telemetry));
        if let Some(event) = EventRecord::parse(telemetry.data) {
            bytes.clear();
            event.write_packet(telemetry.sequence, &mut bytes);
            assert_eq!(TelemetryPacket::parse(&bytes).unwrap().data, telemetry.data);
        }
    }
}

fn is_intact(packet: &[u8], direction: Direction) -> bool {
    match direction {
        Direction::Uplink => xor8(packet) == 0 || crc16(packet) == 0,
        Direction::Downlink => TelemetryPacket::parse(packet).is_some(),
    }
}

/// Puts the type, the length and the checksum right.
pub fn mend(mut packet: Vec<u8>, direction: Direction) -> Vec<u8> {
    packet.resize(packet.len().max(8), 0);
    let end = packet.len();
    packet[4..6].copy_from_slice(&(end as u16 - 7).to_be_bytes());
    if direction == Direction::Uplink {
        packet[0] = packet[0] & 7 | 0x18;
        packet[7] ^= xor8(&packet);
    } else {
        packet[0] = packet[0] & 7 | 0x08;
        let crc = crc16(&packet[..end - 2]);
        packet[end - 2..].copy_from_slice(&crc.to_be_bytes());
    }
    packet
}
