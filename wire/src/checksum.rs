//! The two checksums of the links.

use crc::{CRC_16_IBM_3740, Crc, Table};

// The catalogue lists CRC-16/CCITT-FALSE under the name IBM-3740.
static CCITT_FALSE: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_IBM_3740);

/// CRC-16/CCITT-FALSE. It gives 0 over bytes that end in their own CRC.
pub fn crc16(bytes: &[u8]) -> u16 {
    CCITT_FALSE.checksum(bytes)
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
}
