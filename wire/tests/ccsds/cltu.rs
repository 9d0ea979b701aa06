//! CLTUs and their BCH code.

use super::*;

/// Encodes by long division, bit by bit.
fn cltu(data: &[u8]) -> Vec<u8> {
    let mut out = hex("eb90");
    for chunk in data.chunks(7) {
        let mut block = [0x55, 0x55, 0x55, 0x55, 0x55, 0x55, 0x55, 0];
        block[..chunk.len()].copy_from_slice(chunk);
        let mut rest = u64::from_be_bytes(block);
        for bit in (8..64).rev() {
            rest ^= (rest >> bit & 1) * (0b1100_0101 << (bit - 7));
        }
        block[7] = !rest as u8 & 0xFE;
        out.extend(block);
    }
    [out, hex("c5c5c5c5c5c5c579")].concat()
}

fn flipped(bytes: &[u8], bits: impl IntoIterator<Item = usize>) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for bit in bits {
        bytes[bit / 8] ^= 0x80 >> (bit % 8);
    }
    bytes
}

#[test]
fn every_single_bit_error_is_corrected() {
    for transport in TRANSPORTS {
        let mut craft = clear(transport, true).1;
        for (cltu, packet) in lines(CLTUS).iter().zip(lines(PACKETS)) {
            for bit in 0..cltu.len() * 8 {
                let coded = (16..cltu.len() * 8 - 64).contains(&bit) && (bit - 16) % 64 != 63;
                let want = Received {
                    packets: vec![packet.clone()],
                    refused: vec![],
                    corrected_bits: coded.into(),
                };
                assert_eq!(
                    receive_all(&mut craft, [flipped(cltu, [bit])]),
                    want,
                    "bit {bit}"
                );
            }
        }
    }
}

#[test]
fn one_error_in_each_block_is_corrected() {
    let heard = receive_all(
        &mut clear(STREAM, true).1,
        [flipped(&lines(CLTUS)[0], [20, 100, 150])],
    );
    assert_eq!((heard.packets, heard.corrected_bits), (vec![noop()], 3));
}

#[test]
fn every_two_errors_in_a_block_are_refused() {
    let (mut craft, cltu) = (clear(Transport::Datagrams, true).1, lines(CLTUS).remove(0));
    for a in 80..143 {
        for b in 80..a {
            assert_eq!(
                receive_all(&mut craft, [flipped(&cltu, [a, b])]),
                refused(Refusal::Uncorrectable)
            );
        }
    }
}

#[test]
fn frames_may_share_a_cltu_at_any_offset() {
    for transport in TRANSPORTS {
        for len in 7..22 {
            let packets = [packet(len, 1), noop(), packet(len, 2)];
            let bytes = cltu(&packets.each_ref().map(|packet| bd_frame(packet)).concat());
            let size = if transport == STREAM { 1 } else { bytes.len() };
            assert_eq!(
                receive_all(&mut clear(transport, true).1, bytes.chunks(size)),
                ran(&packets)
            );
        }
    }
}

#[test]
fn idle_sequences_and_a_missing_tail_are_no_errors() {
    let one = lines(CLTUS).remove(0);
    let line = [
        &[0x55; 16][..],
        &one[..one.len() - 8],
        &one,
        &[0xAA; 9],
        &one,
    ]
    .concat();
    for transport in TRANSPORTS {
        assert_eq!(
            receive_all(&mut clear(transport, true).1, [&line]),
            ran(&[noop(), noop(), noop()])
        );
    }
}

#[test]
fn a_wrong_frame_in_a_good_cltu_is_refused_with_the_reason_of_the_frame() {
    let good = bd_frame(&noop());
    for transport in TRANSPORTS {
        for (bytes, why) in [
            (cltu(&flipped(&good, [70])), Refusal::BadCrc),
            (
                cltu(&edited(&good, |f| f[1] = 9)),
                Refusal::WrongSpacecraft(9),
            ),
            (cltu(&good[..14]), Refusal::Truncated),
            (good.clone(), Refusal::Noise),
        ] {
            assert_eq!(
                receive_all(&mut clear(transport, true).1, [bytes]),
                refused(why)
            );
        }
    }
}
