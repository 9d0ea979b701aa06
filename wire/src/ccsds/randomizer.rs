//! The pseudo-randomisers of TC (231.0, 6) and TM (131.0, 10). Applying one twice undoes it.

/// Each sequence repeats after this many bytes.
pub const PERIOD: usize = 255;

/// x^8 + x^6 + x^4 + x^3 + x^2 + x + 1.
static TC: [u8; PERIOD] = sequence(0b0101_1111);
/// x^8 + x^7 + x^5 + x^3 + 1.
static TM: [u8; PERIOD] = sequence(0b1010_1001);

/// The output of a shift register that starts with all ones. `terms` are those below x^8.
const fn sequence(terms: u8) -> [u8; PERIOD] {
    let (mut bytes, mut register) = ([0; PERIOD], 0xFF_u8);
    let mut rest: &mut [u8] = &mut bytes;
    while let [byte, later @ ..] = rest {
        *byte = register;
        let mut shifts = 0;
        while shifts < 8 {
            register = register << 1 | ((register & terms.reverse_bits()).count_ones() % 2) as u8;
            shifts += 1;
        }
        rest = later;
    }
    bytes
}

/// The sequence of one direction, which is empty on a link that does not randomise.
#[derive(Clone, Copy)]
pub struct Randomizer(&'static [u8]);

impl Randomizer {
    pub fn tc(on: bool) -> Self {
        Self(if on { &TC } else { &[] })
    }

    pub fn tm(on: bool) -> Self {
        Self(if on { &TM } else { &[] })
    }

    pub fn is_on(self) -> bool {
        !self.0.is_empty()
    }

    pub fn apply(self, bytes: &mut [u8]) {
        for period in bytes.chunks_mut(PERIOD) {
            for (byte, random) in period.iter_mut().zip(self.0) {
                *byte ^= random;
            }
        }
    }

    /// Applies it to one byte, which is `offset` bytes from the start of the sequence.
    pub fn byte(self, offset: usize, byte: u8) -> u8 {
        byte ^ self.0.get(offset % PERIOD).unwrap_or(&0)
    }
}
