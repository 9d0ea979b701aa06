//! AX.25 frames from a TNC.

use std::time::Duration;

use flightd_fuzz::{bit, steps};
use flightd_wire::ax25::{Config, MAX_UNIT, Received, Receiver, Sender};
use flightd_wire::framing::{Direction, Framing};

fn end(callsign: &str, destination: &str, settings: u8) -> Config {
    let mut config = Config::new(callsign.parse().unwrap(), 1200);
    config.destination = destination.parse().unwrap();
    config.info_bytes = 32 + usize::from(settings & 0xFE);
    config
}

fn units(receiver: &mut Receiver, line: &[u8], piece: usize, now: Duration) -> Vec<Vec<u8>> {
    let mut units = Vec::new();
    for piece in line.chunks(piece) {
        assert_eq!(receiver.push(piece), 0, "there is room for a read");
        while let Some(received) = receiver.poll(now) {
            if let Received::Unit(unit) = received {
                assert!(unit.len() <= MAX_UNIT + 8 * 7);
                units.push(unit.to_vec());
            }
        }
    }
    units
}

pub fn run(settings: u8, input: &[u8]) {
    let direction = [Direction::Uplink, Direction::Downlink][usize::from(bit(settings, 0))];
    let new = || Receiver::new(end("N0CALL-11", "K1A", settings), direction);
    let mut sender = Sender::new(end("K1A", "N0CALL-11", settings));
    let mut frames = |unit: &[u8]| {
        let mut frames = vec![Vec::new()];
        sender.unit.extend(unit.iter().take(MAX_UNIT));
        while sender.next_frame(frames.last_mut().unwrap()) > Duration::ZERO && sender.is_busy() {
            frames.push(Vec::new());
        }
        frames
    };
    // Between the KISS bytes and the control field.
    let addresses = frames(b"x")[0][2..16].to_vec();

    let (mut whole, mut in_pieces, mut now) = (new(), new(), Duration::ZERO);
    for (action, bytes) in steps(input) {
        let mut line = Vec::new();
        match action & 3 {
            0 => line.extend(bytes),
            1 => Framing::Kiss.frame(&[&addresses, bytes].concat(), &mut line),
            2 => line = frames(bytes).concat(),
            _ => {
                let mut segments = frames(bytes);
                segments.remove(usize::from(action >> 2) % segments.len());
                line = segments.concat();
            }
        }
        now += Duration::from_secs((action >> 4).into());
        let found = units(&mut whole, &line, 1024, now);
        // Where an endless frame is cut depends on the pieces.
        if input.len() < MAX_UNIT {
            assert_eq!(found, units(&mut in_pieces, &line, 7, now));
        }
    }

    let good: Vec<u8> = (0..700_u32).map(|it| (it * it % 251) as u8).collect();
    let found = units(&mut whole, &frames(&good).concat(), 1024, now);
    assert_eq!(found.last(), Some(&good), "a unit after any input is found");
}
