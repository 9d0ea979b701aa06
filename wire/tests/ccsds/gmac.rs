//! SDLS that authenticates without encrypting.

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};
use proptest::collection::vec;

use super::*;

fn gmac(secret: &[u8], iv: &[u8], data: &[u8]) -> Vec<u8> {
    let cipher = Aes256Gcm::new_from_slice(secret).unwrap();
    let tag = cipher.encrypt_inout_detached(iv.try_into().unwrap(), data, (&mut [][..]).into());
    tag.unwrap().to_vec()
}

/// A secured data field under `key(1)` and the IV 7, made without the code under test.
fn field(masked: &[u8], data: &[u8]) -> Vec<u8> {
    let tag = gmac(
        &secret(0),
        &iv(7),
        &[masked, &[0, 1], &[0; 12], data].concat(),
    );
    [&[0, 1], &iv(7)[..], data, &tag].concat()
}

fn ends(encrypts: bool) -> (Ground, Craft) {
    let keys = [key(1).with_encryption(encrypts)];
    let config = config(Transport::Datagrams, false);
    (
        Ground::new(&config, Some((&keys[0], iv(7))), &[]).unwrap(),
        Craft::new(&config, &keys, None).unwrap(),
    )
}

#[test]
fn a_frame_has_the_tag_of_the_gmac_that_gives_the_vectors_of_nist() {
    // From gcmEncryptExtIV256.rsp of NIST's CAVP, with PTlen = 0.
    for [secret, iv, data, tag] in [
        [
            "b52c505a37d78eda5dd34f20c22540ea1b58963cf8e5bf8ffa85f9f2492505b4",
            "516c33929df5a3284ff463d7",
            "",
            "bdc1ac884d332457a1d2664f168c76f0",
        ],
        [
            "78dc4e0aaf52d935c3c01eea57428f00ca1fd475f5da86a49c8dd73d68c8e223",
            "d79cf22d504cc793c3fb6c8a",
            "b96baa8c1c75a671bfb2d08d06be5f36",
            "3e5d486aa2e30b22e040b85723a06e76",
        ],
    ] {
        assert_eq!(gmac(&hex(secret), &hex(iv), &hex(data)), hex(tag));
    }
    for command in [noop(), packet(987, 3)] {
        let (mut ground, mut craft) = ends(false);
        let frame = ground.frame(&command, Service::Expedited).unwrap();
        assert_eq!(frame, bd_frame(&field(&[0; 5], &command)));
        assert_eq!(receive_all(&mut craft, [frame]), ran(&[command]));
    }
}

#[test]
fn the_longest_tm_frame_is_readable_and_is_taken_only_unaltered_and_by_its_own_service() {
    let mut config = config(Transport::Datagrams, false);
    config.tm_frame_len = 2048;
    let clear = key(1).with_encryption(false);
    let mut craft = Craft::new(&config, &[], Some((&clear, iv(7)))).unwrap();
    let packets = [packet(1280, 1), packet(726, 2)];
    packets.iter().for_each(|it| craft.send(it).unwrap());
    let frame = craft.frame();
    assert_eq!(frame[6..2042], field(&[0; 6], &packets.concat()));

    let is_taken = |key: &Key, frame: &[u8]| {
        let mut ground = Ground::new(&config, None, std::slice::from_ref(key)).unwrap();
        assert_eq!(ground.receive(frame), frame.len());
        ground.poll(Duration::ZERO).unwrap() != Downlinked::Refused(Refusal::NotAuthentic)
    };
    assert!(is_taken(&clear, frame));
    assert!(!is_taken(&clear, &edited(frame, |it| it[2025] ^= 1)));
    assert!(!is_taken(&key(1), frame));
}

#[test]
fn a_segment_header_is_authenticated_with_the_data() {
    let frame = bd_frame(&[vec![0xC0], field(&[0, 0, 0, 0, 0, 0xC0], &noop())].concat());
    let heard = receive_all(&mut ends(false).1, [edited(&frame, |it| it[5] = 0xC1)]);
    assert_eq!(heard, refused(Refusal::NotAuthentic));
    assert_eq!(receive_all(&mut ends(false).1, [frame]), ran(&[noop()]));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_frame_runs_once_and_neither_altered_nor_under_the_other_service(len in 7..200_usize, encrypts: bool, bits in vec(any::<prop::sample::Index>(), 4)) {
        let (command, (mut ground, mut craft)) = (packet(len, 5), ends(encrypts));
        let frame = ground.frame(&command, Service::Expedited).unwrap();
        prop_assert_eq!(receive_all(&mut ends(!encrypts).1, [frame]), refused(Refusal::NotAuthentic));
        for bit in bits {
            let bit = 5 * 8 + bit.index((frame.len() - 7) * 8);
            let heard = receive_all(&mut craft, [edited(frame, |it| it[bit / 8] ^= 1 << (bit % 8))]);
            prop_assert_eq!((heard.packets.len(), heard.refused.len()), (0, 1));
        }
        prop_assert_eq!(receive_all(&mut craft, [frame]), ran(&[command]));
        prop_assert_eq!(receive_all(&mut craft, [frame]), refused(Refusal::Replayed));
    }
}
