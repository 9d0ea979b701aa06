//! The secured uplink, and keys.

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};

use super::*;

fn craft(keys: &[Key]) -> Craft {
    Craft::new(&config(Transport::Datagrams, false), keys, None).unwrap()
}

fn secured(key: &Key, count: u128, service: Service) -> Vec<u8> {
    let mut ground = Ground::new(&config(STREAM, false), Some((key, iv(count))), &[]).unwrap();
    ground.frame(&noop(), service).unwrap().to_vec()
}

/// A frame under the recording's key, made without the code under test.
fn by_hand(segment_header: &[u8], spi: u16, data: &[u8]) -> Vec<u8> {
    let aad = [&[0; 5], segment_header, &spi.to_be_bytes(), &[0; 12]].concat();
    let mut text = data.to_vec();
    let tag = Aes256Gcm::new(&secret(0).into())
        .encrypt_inout_detached(&iv(0).into(), &aad, text.as_mut_slice().into())
        .unwrap();
    bd_frame(&[segment_header, &spi.to_be_bytes(), &iv(0), &text, &tag].concat())
}

#[test]
fn after_each_restart_the_last_frame_is_refused_and_the_next_runs() {
    let (frames, packets) = (lines(SECURED), lines(PACKETS));
    let mut before = craft(&[key(1)]);
    receive_all(&mut before, [&frames[0]]);
    for n in 0..10 {
        let mut after = craft(&[key(1)]);
        before.counters().for_each(|counter| after.restore(counter));
        assert_eq!(
            receive_all(&mut after, [&frames[n]]),
            refused(Refusal::Replayed)
        );
        assert_eq!(
            receive_all(&mut after, [&frames[n + 1]]),
            ran(&packets[n + 1..n + 2])
        );
        before = after;
    }
}

#[test]
fn an_unknown_counter_takes_any_frame_and_then_only_later_ones() {
    let mut craft = craft(&[key(1)]);
    assert_eq!(craft.counters().count(), 0);
    let top = (1 << 96) - 1;
    for (count, runs) in [
        (255, true),
        (254, false),
        (256, true),
        (1 << 70, true),
        (257, false),
        (top, true),
        (top, false),
        (0, false),
    ] {
        let want = if runs {
            ran(&[noop()])
        } else {
            refused(Refusal::Replayed)
        };
        assert_eq!(
            receive_all(&mut craft, [secured(&key(1), count, Service::Expedited)]),
            want
        );
        craft.restore(Counter { spi: 1, iv: iv(0) });
    }
}

#[test]
fn packets_are_held_after_their_counter_until_the_next_poll() {
    let mut craft = Craft::new(&config(STREAM, false), &[key(1)], None).unwrap();
    let frames = lines(SECURED);
    let (early, late) = frames[1].split_at(20);
    assert!(craft.receive(&[&frames[0], early].concat()) > 0);
    let Some(Uplinked::Frame { counter, .. }) = craft.poll(Duration::ZERO) else {
        panic!("no frame")
    };
    assert_eq!(counter, Some(Counter { spi: 1, iv: iv(0) }));
    craft.frame();
    let mut heard = Received::default();
    heard.listen(&mut craft, &[], Duration::from_secs(2));
    heard.listen(&mut craft, late, Duration::from_secs(2));
    assert_eq!(heard, ran(&lines(PACKETS)[..2]));
}

#[test]
fn two_keys_have_separate_counters_and_a_third_is_unknown() {
    let mut craft = craft(&[key(1), key(2)]);
    let mut send =
        |spi, count| receive_all(&mut craft, [secured(&key(spi), count, Service::Expedited)]);
    assert_eq!(send(1, 900), ran(&[noop()]));
    assert_eq!(send(2, 0), ran(&[noop()]));
    assert_eq!(send(1, 900), refused(Refusal::Replayed));
    assert_eq!(send(3, 901), refused(Refusal::NotSecured));
    assert!(craft.counters().eq([
        Counter {
            spi: 1,
            iv: iv(900)
        },
        Counter { spi: 2, iv: iv(0) }
    ]));
}

#[test]
fn control_frames_pass_in_clear_and_data_frames_never() {
    let (mut ground, mut craft) = (clear(STREAM, false).0, craft(&[key(1)]));
    assert_eq!(
        receive_all(&mut craft, [secured(&key(1), 0, Service::Sequenced(100))]),
        refused(Refusal::Lockout)
    );
    assert_eq!(
        ground.control(Control::Unlock),
        with_crc(&hex("30ab000700 00"))
    );
    receive_all(&mut craft, [ground.control(Control::Unlock)]);
    receive_all(&mut craft, [ground.control(Control::SetVr(100))]);
    for service in [Service::Expedited, Service::Sequenced(100)] {
        assert_eq!(
            receive_all(&mut craft, [ground.frame(&packet(60, 1), service).unwrap()]),
            refused(Refusal::NotSecured)
        );
    }
    assert_eq!(
        receive_all(&mut craft, [secured(&key(1), 0, Service::Sequenced(100))]),
        ran(&[noop()])
    );
}

#[test]
fn a_refused_frame_moves_neither_farm_1_nor_the_counter() {
    let mut craft = craft(&[key(1)]);
    craft.restore(Counter { spi: 1, iv: iv(5) });
    let stranger = Key::new(1, &secret(99)).unwrap();
    for service in [0, 1, 128]
        .map(Service::Sequenced)
        .into_iter()
        .chain([Service::Expedited])
    {
        assert_eq!(
            receive_all(&mut craft, [secured(&key(1), 5, service)]),
            refused(Refusal::Replayed)
        );
        assert_eq!(
            receive_all(&mut craft, [secured(&stranger, 6, service)]),
            refused(Refusal::NotAuthentic)
        );
        let good = secured(&key(1), 6, service);
        for bit in 5 * 8..(good.len() - 2) * 8 {
            let heard = receive_all(
                &mut craft,
                [edited(&good, |f| f[bit / 8] ^= 1 << (bit % 8))],
            );
            assert_eq!((heard.packets.len(), heard.refused.len()), (0, 1));
        }
    }
    assert_eq!(craft.clcw(), Clcw::default());
    assert!(craft.counters().eq([Counter { spi: 1, iv: iv(5) }]));
}

#[test]
fn a_frame_that_was_encrypted_twice_is_not_acknowledged() {
    // Yamcs 5.12.8 retransmits so.
    let mut craft = craft(&[key(1)]);
    let frame = edited(&by_hand(&[], 1, &lines(SECURED)[1][19..33]), |f| f[0] = 0);
    assert_eq!(
        receive_all(&mut craft, [frame]),
        refused(Refusal::BadPackets)
    );
    assert_eq!(craft.clcw().next_frame, 0);
}

#[test]
fn a_segment_header_is_detected_with_any_spi_and_is_authenticated() {
    assert_eq!(by_hand(&[], 1, &noop()), lines(SECURED)[0]);
    for spi in [1, 0xC000, 0xC0C0] {
        let receive_all =
            |frame| receive_all(&mut craft(&[Key::new(spi, &secret(0)).unwrap()]), [frame]);
        assert_eq!(receive_all(by_hand(&[], spi, &noop())), ran(&[noop()]));
        assert_eq!(receive_all(by_hand(&[0xC0], spi, &noop())), ran(&[noop()]));
        assert_eq!(
            receive_all(by_hand(&[0x40], spi, &noop())),
            refused(Refusal::Segmented)
        );
        assert_eq!(
            receive_all(edited(&by_hand(&[0xC0], spi, &noop()), |f| f[5] = 0xC1)),
            refused(Refusal::NotAuthentic)
        );
    }
}

#[test]
fn keys_that_could_repeat_an_iv_or_be_mixed_up_are_refused() {
    let error = |up: &[Key], down: Option<&Key>| {
        Craft::new(&config(STREAM, false), up, down.map(|key| (key, iv(0)))).err()
    };
    let (same_secret, same_spi) = (
        Key::new(7, &secret(0)).unwrap(),
        Key::new(1, &secret(9)).unwrap(),
    );
    assert_eq!(error(&[key(1)], Some(&same_spi)), None);
    assert_eq!(
        error(&[key(2), key(1)], Some(&same_secret)),
        Some(ConfigError::SameKey)
    );
    assert_eq!(
        error(&[key(1), same_secret], None),
        Some(ConfigError::SameKey)
    );
    assert_eq!(
        error(&[key(1), same_spi], None),
        Some(ConfigError::SameSpi(1))
    );
    assert_eq!(
        error(&[key(1), key(2), key(3)], None),
        Some(ConfigError::TooManyKeys(3))
    );
    for spi in [0, 65535] {
        assert_eq!(Key::new(spi, &secret(0)).err(), Some(ConfigError::Spi(spi)));
    }
}

#[test]
fn debug_output_does_not_depend_on_the_key() {
    let print = |first| {
        let (config, keys) = (
            config(STREAM, false),
            [Key::new(1, &secret(first)).unwrap()],
        );
        format!(
            "{keys:?} {:?} {:?}",
            Craft::new(&config, &keys, None),
            Ground::new(&config, Some((&keys[0], iv(0))), &[])
        )
    };
    assert_eq!(print(0), print(100));
}

#[test]
fn a_fingerprint_matches_the_end_of_the_block_that_openssl_encrypts() {
    assert_eq!(key(1).fingerprint()[..], hex("09fa9ae4b235b336"));
}
