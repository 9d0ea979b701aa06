//! The fields of a space packet that the frame layer needs (133.0, 4.1.3).

pub const MIN_LEN: usize = 7;

/// The length of the packet that starts `bytes`, once its header is there.
pub fn len(bytes: &[u8]) -> Option<usize> {
    let &[.., high, low] = bytes.first_chunk::<6>()?;
    Some(usize::from(u16::from_be_bytes([high, low])) + MIN_LEN)
}

/// The packet that starts `bytes`, once all of it is there.
pub fn first(bytes: &[u8]) -> Option<&[u8]> {
    bytes.get(..len(bytes)?)
}

/// Whether `bytes` are one or more packets of version 1 and nothing else.
pub fn are_whole(mut bytes: &[u8]) -> bool {
    while let Some(packet @ [0..0x20, ..]) = first(bytes) {
        bytes = bytes.get(packet.len()..).unwrap_or_default();
        if bytes.is_empty() {
            return true;
        }
    }
    false
}

/// Whether the APID is all ones.
pub fn is_idle(packet: &[u8]) -> bool {
    matches!(packet, [high, 0xFF, ..] if high & 7 == 7)
}

/// The header of an idle packet of `len` bytes.
pub fn idle_header(len: usize) -> [u8; 6] {
    let [high, low] = (len.saturating_sub(MIN_LEN) as u16).to_be_bytes();
    [0x07, 0xFF, 0xC0, 0, high, low]
}
