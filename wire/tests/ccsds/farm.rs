//! FARM-1 and the CLCW.

use super::*;

fn sequenced(craft: &mut Craft, number: u8) -> Received {
    receive_all(
        craft,
        [edited(&bd_frame(&noop()), |f| (f[0], f[4]) = (0, number))],
    )
}

fn control(craft: &mut Craft, data: &str) -> Received {
    receive_all(craft, [edited(&bd_frame(&hex(data)), |f| f[0] = 0x30)])
}

/// The last two bytes of the CLCW on the line: `00 lockout wait retransmit farm-b farm-b 0`, and V(R).
fn report(craft: &mut Craft) -> (u8, u8) {
    let &[.., 0x01, 0x00, flags, next, _, _] = craft.frame() else {
        panic!("no CLCW")
    };
    (flags, next)
}

#[test]
fn every_event_in_every_state_follows_the_standard_s_table() {
    const B: u8 = 0x02;
    const R: u8 = 0x08;
    const W: u8 = 0x10;
    const L: u8 = 0x20;
    type Step = fn(&mut Craft) -> Received;
    let full: Step = |craft| {
        craft.set_busy(true);
        sequenced(craft, 0)
    };
    let release: Step = |craft| {
        craft.set_busy(false);
        Received::default()
    };
    let (ahead, far): (Step, Step) = (|c| sequenced(c, 63), |c| sequenced(c, 64));
    // Open, Open with a gap, Wait, Lockout from Open, Lockout from Wait.
    let states: [&[Step]; 5] = [&[], &[ahead], &[full], &[far], &[full, far]];
    let before = [0, R, W | R, L, L | W | R];
    // An event; then, for each state, the flags, V(R) and the packets that run.
    type Row = (Step, [u8; 5], [u8; 5], [usize; 5]);
    let table: [Row; 11] = [
        (
            |c| sequenced(c, 0),
            [0, 0, W | R, L, L | W | R],
            [1, 1, 0, 0, 0],
            [1, 1, 0, 0, 0],
        ),
        (full, [W | R, W | R, W | R, L, L | W | R], [0; 5], [0; 5]),
        (ahead, [R, R, W | R, L, L | W | R], [0; 5], [0; 5]),
        (|c| sequenced(c, 255), before, [0; 5], [0; 5]),
        (|c| sequenced(c, 192), before, [0; 5], [0; 5]),
        (far, before.map(|flags| flags | L), [0; 5], [0; 5]),
        (
            |c| sequenced(c, 191),
            before.map(|flags| flags | L),
            [0; 5],
            [0; 5],
        ),
        (
            |c| receive_all(c, [bd_frame(&noop())]),
            before.map(|flags| flags | B),
            [0; 5],
            [1; 5],
        ),
        (|c| control(c, "00"), [B; 5], [0; 5], [0; 5]),
        (
            |c| control(c, "820009"),
            [B, B, B, L | B, L | W | R | B],
            [9, 9, 9, 0, 0],
            [0; 5],
        ),
        (release, before.map(|flags| flags & !W), [0; 5], [0; 5]),
    ];
    for (row, (event, flags, next, runs)) in table.into_iter().enumerate() {
        for (state, steps) in states.iter().enumerate() {
            let mut craft = clear(Transport::Datagrams, false).1;
            for step in *steps {
                step(&mut craft);
            }
            assert_eq!(report(&mut craft), (before[state], 0));
            let got = (event(&mut craft).packets.len(), report(&mut craft));
            assert_eq!(
                got,
                (runs[state], (flags[state], next[state])),
                "row {row}, state {state}"
            );
        }
    }
}

#[test]
fn a_frame_with_only_a_clcw_is_due_when_cop_1_waits_for_one() {
    let (mut ground, mut craft) = clear(STREAM, false);
    receive_all(&mut craft, [bd_frame(&noop())]);
    assert!(!craft.frame_due());
    receive_all(&mut craft, [ground.control(Control::SetVr(7))]);
    assert!(craft.frame_due());
    assert_eq!(report(&mut craft), (0x04, 7));
    assert!(!craft.frame_due());
    craft.set_busy(true);
    assert_eq!(sequenced(&mut craft, 7), refused(Refusal::Busy));
    assert!(craft.frame_due());
    craft.frame();
    craft.set_busy(false);
    assert!(craft.frame_due());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, ..seeded() })]

    #[test]
    fn commands_run_once_and_in_order_when_a_fifth_of_all_frames_is_lost(lost in prop::collection::vec(prop::bool::weighted(0.2), 997), secured: bool) {
        let (config, keys) = (config(Transport::Datagrams, false), [key(1)]);
        let keys = &keys[..secured.into()];
        let mut ground = Ground::new(&config, keys.first().map(|key| (key, iv(0))), &[]).unwrap();
        let mut craft = Craft::new(&config, keys, None).unwrap();
        let packets: Vec<_> = (0..300).map(|i| packet(7 + i / 256, i as u8)).collect();
        let frames: Vec<_> = packets.iter().enumerate().map(|(i, packet)| ground.frame(packet, Service::Sequenced(i as u8)).unwrap().to_vec()).collect();
        let (mut lost, mut heard, mut acknowledged) = (lost.iter().cycle(), Received::default(), 0);
        for _ in 0..500 {
            for frame in frames[acknowledged..].iter().take(10).filter(|_| !lost.next().unwrap()) {
                heard.listen(&mut craft, frame, Duration::ZERO);
            }
            if craft.frame_due() && !lost.next().unwrap() {
                prop_assert!(ground.receive(craft.frame()) > 0);
                let Some(Downlinked::Frame { clcw: Some(clcw), .. }) = ground.poll(Duration::ZERO) else { panic!("no CLCW") };
                prop_assert_eq!(clcw, craft.clcw());
                acknowledged += usize::from(clcw.next_frame.wrapping_sub(acknowledged as u8));
            }
        }
        prop_assert_eq!((heard.packets, acknowledged), (packets, 300));
    }
}
