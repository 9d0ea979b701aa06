//! Keeps a u-blox in its dynamic model "airborne, below 1 g". In its default model it gives no fix above 12 km.
//!
//! A receiver that resets forgets the model and does not say so. So the model is sent again and again.

use core::time::Duration;

const PERIOD: Duration = Duration::from_secs(10);
/// An acknowledgement counts for so long, which lets one of them be lost.
const CONFIRMED_FOR: Duration = Duration::from_secs(25);

const AIRBORNE_1G: u8 = 6;
const CFG: u8 = 0x06;
const NAV5: u8 = 0x24;
const VALSET: u8 = 0x8A;
const ACK: u8 = 0x05;

/// A UBX frame of `N` bytes. Its payload begins with `start`, and is filled up with zeros.
#[allow(clippy::indexing_slicing, reason = "it is evaluated by the compiler")]
const fn frame<const N: usize>(class: u8, id: u8, start: &[u8]) -> [u8; N] {
    let mut frame = [0; N];
    (frame[0], frame[1], frame[2], frame[3], frame[4]) = (0xB5, 0x62, class, id, N as u8 - 8);
    let (mut index, mut a, mut b) = (2, 0_u8, 0_u8);
    while index < N - 2 {
        if index >= 6 && index - 6 < start.len() {
            frame[index] = start[index - 6];
        }
        a = a.wrapping_add(frame[index]);
        b = b.wrapping_add(a);
        index += 1;
    }
    (frame[N - 2], frame[N - 1]) = (a, b);
    frame
}

/// A receiver refuses the one of these that it does not know.
///
/// UBX-CFG-NAV5 is for the series 6 to 9, and its mask applies the model alone. UBX-CFG-VALSET is
/// for the series from 9 on, and sets the key CFG-NAVSPG-DYNMODEL in RAM.
pub(super) const REQUESTS: [&[u8]; 2] = [
    &frame::<44>(CFG, NAV5, &[1, 0, AIRBORNE_1G]),
    &frame::<17>(CFG, VALSET, &[0, 1, 0, 0, 0x21, 0, 0x11, 0x20, AIRBORNE_1G]),
];
/// UBX-ACK-ACK for each.
const ACKS: [[u8; 10]; 2] = [frame(ACK, 1, &[CFG, NAV5]), frame(ACK, 1, &[CFG, VALSET])];

#[derive(Debug)]
pub(super) struct Airborne {
    /// The last bytes from the receiver.
    window: [u8; 10],
    send_at: Duration,
    /// When the lack of an acknowledgement is reported.
    overdue_at: Duration,
    reported: Option<bool>,
}

impl Airborne {
    pub(super) fn new() -> Self {
        Self {
            window: [0; 10],
            send_at: Duration::ZERO,
            overdue_at: CONFIRMED_FOR,
            reported: None,
        }
    }

    /// Whether the [`REQUESTS`] are to be sent now.
    pub(super) fn is_due(&mut self, now: Duration) -> bool {
        let is_due = now >= self.send_at;
        if is_due {
            self.send_at = now + PERIOD;
        }
        is_due
    }

    pub(super) fn is_confirmed(&self) -> bool {
        self.reported == Some(true)
    }

    /// The receiver may have been off, so the model is sent at once.
    pub(super) fn hurry(&mut self) {
        self.send_at = Duration::ZERO;
    }

    /// Takes the next byte from the receiver. Tells whether it confirms the model, and that is news.
    pub(super) fn push(&mut self, byte: u8, now: Duration) -> bool {
        self.window.copy_within(1.., 0);
        self.window[9] = byte;
        if !ACKS.contains(&self.window) {
            return false;
        }
        self.overdue_at = now + CONFIRMED_FOR;
        self.reported.replace(true) != Some(true)
    }

    /// Whether the acknowledgement is overdue, and that is news.
    pub(super) fn has_lapsed(&mut self, now: Duration) -> bool {
        now >= self.overdue_at && self.reported.replace(false) != Some(false)
    }
}
