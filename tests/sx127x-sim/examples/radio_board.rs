//! `radio_board BOARD AIR`: the chip behind the system tests' kernel module, `tests/qemu/module/`.
//!
//! What the chip transmits is written to the device AIR. What is read there reaches the chip from a
//! second one, at 868.1 MHz, 500 kHz and spreading factor 7.
//!
//! An emulated machine cannot keep a radio's timing. So an uplink frame waits until the driver next
//! turns its receiver on, and then takes no time: however slow the machine, none collides.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use sx127x_sim::{Air, Chip, Fate, ManualClock};

const WRITE: u8 = 0x80;
const OP_MODE: u8 = 0x01;
const SLEEP: u8 = 0x80;
const STANDBY: u8 = 0x81;
const TRANSMIT: u8 = 0x83;
const RECEIVE: u8 = 0x85;

enum Input {
    Board(Vec<u8>),
    Uplink(Vec<u8>),
}

fn forward(mut from: File, room: usize, kind: fn(Vec<u8>) -> Input, to: Sender<Input>) {
    thread::spawn(move || {
        let mut buffer = vec![0; room];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            to.send(kind(buffer[..length].to_vec())).unwrap();
        }
    });
}

fn transmit(ground: &Chip, frame: &[u8]) {
    let write =
        |address: u8, bytes: &[u8]| ground.transfer(&mut [&[WRITE | address], bytes].concat());
    write(OP_MODE, &[SLEEP]);
    write(OP_MODE, &[STANDBY]);
    write(0x06, &[0xD9, 0x06, 0x66]); // frequency
    write(0x1D, &[0x92, 0x74]); // modulation, with a CRC
    write(0x0D, &[0, 0]); // FIFO pointer and base
    write(0x00, frame);
    write(0x22, &[frame.len() as u8]);
    write(OP_MODE, &[TRANSMIT]);
}

fn main() -> io::Result<()> {
    let open = |position| {
        let path = std::env::args().nth(position).expect("BOARD AIR");
        File::options().read(true).write(true).open(path)
    };
    let (mut board, mut port) = (open(1)?, open(2)?);
    let (sender, inputs) = mpsc::channel();
    forward(board.try_clone()?, 4097, Input::Board, sender.clone());
    forward(port.try_clone()?, 255, Input::Uplink, sender);

    let (start, skipped) = (Instant::now(), ManualClock::default());
    let now = {
        let skipped = skipped.clone();
        move || start.elapsed() + skipped.now()
    };
    let air = Air::new(now.clone());
    let (chip, ground) = (air.chip(), air.chip());
    let flight = chip.id();
    air.set_fate(move |frame| {
        if frame.sender == flight {
            port.write_all(&frame.bytes).unwrap();
        }
        Fate::Clear
    });

    let receiving = || chip.register(OP_MODE) & 0x87 == RECEIVE;
    let mut uplink = VecDeque::new();
    let mut dio0 = false;
    loop {
        // In this order, so that a change between the two calls is seen by one of them.
        let deadline = air.next_deadline();
        if dio0 != chip.dio0() {
            dio0 = !dio0;
            board.write_all(&[b'I', dio0.into()])?;
        }
        match inputs.recv_timeout(deadline.map_or(Duration::MAX, |at| at.saturating_sub(now()))) {
            Ok(Input::Uplink(frame)) => uplink.push_back(frame),
            Ok(Input::Board(mut message)) => {
                let was_receiving = receiving();
                match message[0] {
                    b'R' => chip.set_reset(message[1] != 0),
                    _ => chip.transfer(&mut message[1..]),
                }
                if receiving() && !was_receiving {
                    if let Some(frame) = uplink.pop_front() {
                        transmit(&ground, &frame);
                        skipped.advance(Duration::from_secs(1));
                    }
                }
                message[0] = b'A';
                board.write_all(&message)?;
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
    }
}
