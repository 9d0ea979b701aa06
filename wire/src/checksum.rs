//! The two checksums of the links.

use crc::{CRC_16_IBM_3740, Crc, Table};

// The catalogue lists CRC-16/CCITT-FALSE under the name IBM-3740.
static CCITT_FALSE: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_IBM_3740);

const BLOCK: usize = 16;

/// CRC-16/CCITT-FALSE. It gives 0 over bytes that end in their own CRC.
pub fn crc16(bytes: &[u8]) -> u16 {
    // The table processes 16 bytes at a time but any remainder byte by byte, so pad the remainder
    // to a full block. Leading zeros do not change a CRC with the initial value 0, and the initial
    // value 0xFFFF is equivalent to inverting the first two bytes.
    let (odd, blocks) = bytes.split_at(bytes.len() % BLOCK);
    let mut block = [0; BLOCK];
    let (_, room) = block.split_at_mut(BLOCK - odd.len());
    room.copy_from_slice(odd);
    let [first, second, ..] = room else {
        return CCITT_FALSE.checksum(bytes);
    };
    (*first, *second) = (!*first, !*second);
    let mut digest = CCITT_FALSE.digest_with_initial(0);
    digest.update(&block);
    digest.update(blocks);
    digest.finalize()
}

/// 0xFF XOR every byte. It gives 0 over an intact command packet.
pub fn xor8(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0xFF, |sum, byte| sum ^ byte)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_crc_has_the_catalogue_s_check_value() {
        assert_eq!(super::crc16(b"123456789"), 0x29B1);
    }

    #[test]
    fn the_filled_block_gives_the_plain_crc_at_every_length() {
        let bytes: Vec<u8> = (0..70_u8).map(|it| it.wrapping_mul(37) ^ 0x5A).collect();
        for part in (0..bytes.len()).map(|length| &bytes[..length]) {
            assert_eq!(super::crc16(part), super::CCITT_FALSE.checksum(part));
        }
    }
}
