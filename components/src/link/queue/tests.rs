use alloc::vec;

use flightd_wire::{SequenceCount, TelemetryPacket, Timestamp};
use proptest::collection;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::link::catalog::COMMAND_OUTCOME;

const BYTES: usize = 4096;
const PERIODIC: [Apid; 2] = [Apid(129), Apid(112)];
const ERROR: Apid = Apid(16);

/// Events from the id 0x100 on are warnings, and from 0x200 on errors.
fn queue() -> DownlinkQueue {
    let mut catalog = Catalog::default();
    catalog.periodic = PERIODIC.into();
    (0x100..0x200).for_each(|id| catalog.set_rank(id, Rank::Warning));
    (0x200..0x300).for_each(|id| catalog.set_rank(id, Rank::Error));
    DownlinkQueue::new(BYTES, Rc::new(catalog))
}

/// A packet with a `number` by which the test knows it again, and for an event its `id`.
fn packet(apid: Apid, id: u16, number: usize, size: usize) -> Vec<u8> {
    let mut data = vec![0; 11 + size];
    data[8..10].copy_from_slice(&id.to_be_bytes());
    let (sequence, time) = (SequenceCount::new(number as u16), Timestamp::default());
    let mut bytes = Vec::new();
    TelemetryPacket {
        apid,
        sequence,
        time,
        data: &data,
    }
    .write(&mut bytes);
    bytes
}

fn event(id: u16, number: usize) -> Vec<u8> {
    packet(EventRecord::APID, id, number, 10)
}

fn take(queue: &mut DownlinkQueue) -> Option<Vec<u8>> {
    let packet = queue.front()?.to_vec();
    queue.pop();
    Some(packet)
}

fn take_all(queue: &mut DownlinkQueue) -> Vec<Vec<u8>> {
    core::iter::from_fn(|| take(queue)).collect()
}

#[test]
fn each_packet_and_event_of_a_process_that_is_not_sent_counts_once_for_that_process() {
    let mut queue = queue();
    let (image, now) = (Apid(64 * 16 + 1), Duration::ZERO);
    for number in 0..1000 {
        // One frequent event is throttled, the rare ones give way as the oldest, and once errors
        // fill the queue none is admitted.
        queue.push(&event(0x4000, number), now);
        queue.push(&event(0x4001 + number as u16 % 200, number), now);
        queue.push(&event(0x40FC, number), now);
        queue.push(&event(0x4100, number), now);
        if number > 500 {
            queue.push(&event(0x200 + number as u16 % 200, number), now);
        }
        queue.push(&packet(image, 0, number, 100), now);
        queue.push(&packet(ERROR, 0, number, 100), now);
    }
    queue.clear();
    let dropped = |packets, events| Dropped { packets, events };
    assert_eq!(
        [1, 64, 65, 66].map(|instance| queue.dropped(instance)),
        [
            dropped(0, 0),
            dropped(1000, 2000),
            dropped(0, 1000),
            dropped(0, 0)
        ]
    );
}

#[test]
fn events_go_first_then_the_newest_housekeeping_then_error_packets() {
    let mut queue = queue();
    let pushed = [
        packet(ERROR, 0, 0, 0),
        packet(PERIODIC[0], 0, 1, 0),
        event(2, 2),
        packet(PERIODIC[0], 0, 3, 0),
        event(1, 4),
    ];
    let dropped = pushed
        .each_ref()
        .map(|packet| queue.push(packet, Duration::ZERO));
    assert_eq!(dropped, [0, 0, 0, 1, 0]);
    assert_eq!(
        take_all(&mut queue),
        [2, 4, 3, 0].map(|at| pushed[at].clone())
    );
}

#[test]
fn a_repeating_event_is_thinned_when_the_queue_runs_short_and_only_then() {
    let mut queue = queue();
    let fit = BYTES / event(1, 0).len();
    let repeat = |queue: &mut DownlinkQueue, count, now| {
        (0..count)
            .map(|number| queue.push(&event(1, number), now))
            .sum::<u32>()
            + queue.thin(now)
    };
    assert_eq!(repeat(&mut queue, fit, Duration::ZERO), 0);
    assert_eq!(take_all(&mut queue).len(), fit);

    queue.push(&event(2, 0), Duration::ZERO);
    assert_eq!(repeat(&mut queue, 2000, Duration::ZERO), 1996);
    let newest = (1996..2000).map(|number| event(1, number));
    assert!(
        take_all(&mut queue)
            .into_iter()
            .eq([event(2, 0)].into_iter().chain(newest))
    );

    queue.thin(THROTTLE_HOLD);
    assert_eq!(repeat(&mut queue, fit, THROTTLE_HOLD), 0);
}

#[test]
fn outcomes_are_thinned_only_when_they_fill_the_queue_by_themselves() {
    let fit = BYTES / event(1, 0).len();
    for (commands, outcomes) in [(fit / 2, fit / 2), (4 * fit, THROTTLE_KEPT)] {
        let mut queue = queue();
        for number in 0..commands {
            for id in [1, 2, 3, 0x0701] {
                queue.push(&event(id, number), Duration::ZERO);
            }
        }
        queue.thin(Duration::ZERO);
        let left = take_all(&mut queue);
        assert_eq!(
            left.iter()
                .filter(|it| event_id(it) == COMMAND_OUTCOME)
                .count(),
            outcomes
        );
    }
}

#[test]
fn a_full_queue_drops_info_then_warnings_then_errors_however_many_kinds_there_are() {
    let few = BYTES / event(1, 0).len() / 5;
    for (flood, first_kept) in [(0x000, 0x100), (0x100, 0x200), (0x200, 0x300)] {
        let mut queue = queue();
        for number in 0..few {
            for id in [0x000, 0x100, 0x200].map(|first| first + 100 + number as u16) {
                queue.push(&event(id, number), Duration::ZERO);
            }
            queue.push(&event(COMMAND_OUTCOME, number), Duration::ZERO);
        }
        // Nothing is dropped for an event of a lower rank either.
        for (number, first) in (0..2000).map(|it| (it, [flood, 0][it % 2])) {
            queue.push(&event(first + number as u16 % 50, number), Duration::ZERO);
        }
        let left: Vec<_> = take_all(&mut queue).iter().map(|it| event_id(it)).collect();
        let higher = left.iter().filter(|id| **id >= first_kept).count();
        assert_eq!(
            higher,
            few * (4 - usize::from(first_kept >> 8)),
            "{left:x?}"
        );
        assert!(left.iter().all(|id| id & 0xFF < 100 || *id >= first_kept));
    }
}

#[test]
fn an_error_packet_gets_a_turn_on_a_line_that_housekeeping_would_fill() {
    let (mut queue, error) = (queue(), packet(Apid(16), 0, 0, 9));
    queue.push(&error, Duration::ZERO);
    let turn = (0..100).find(|number| {
        queue.push(&packet(PERIODIC[0], 0, *number, 9), Duration::ZERO);
        take(&mut queue).unwrap() == error
    });
    assert_eq!(turn, Some(ROUNDS_PER_BULK * PERIODIC.len() + 1));
}

#[derive(Clone, Debug)]
enum Step {
    Push(Apid, u16, usize),
    Pop,
    Tick,
}

fn step() -> impl Strategy<Value = Step> {
    let id = prop_oneof![0..2_u16, 0..100_u16];
    prop_oneof![
        12 => (id, prop_oneof![0..20_usize, 0..=255_usize]).prop_map(|(id, size)| Step::Push(EventRecord::APID, id, size)),
        1 => prop::sample::select(&PERIODIC[..]).prop_map(|apid| Step::Push(apid, 0, 20)),
        1 => (0..=1235_usize).prop_map(|size| Step::Push(ERROR, 0, size)),
        6 => Just(Step::Pop),
        1 => Just(Step::Tick),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn each_packet_goes_whole_and_in_the_order_of_its_apid_or_is_counted(steps in collection::vec(step(), 0..600)) {
        let mut queue = queue();
        let memory = |queue: &DownlinkQueue| [queue.events.bytes.capacity(), queue.bulk.bytes.capacity(), queue.throttle.capacity(), queue.waiting.capacity()];
        let at_start = memory(&queue);
        let (mut pushed, mut sent, mut dropped, mut now) = (Vec::new(), Vec::new(), 0, Duration::ZERO);
        for step in steps {
            match step {
                Step::Push(apid, id, size) => {
                    pushed.push(packet(apid, id, pushed.len(), size));
                    dropped += queue.push(pushed.last().unwrap(), now);
                }
                Step::Pop => sent.extend(take(&mut queue)),
                Step::Tick => {
                    now += Duration::from_secs(1);
                    dropped += queue.thin(now);
                }
            }
            prop_assert!(queue.level() <= BYTES);
        }
        sent.extend(take_all(&mut queue));
        prop_assert_eq!(memory(&queue), at_start);
        prop_assert_eq!(sent.len() + dropped as usize, pushed.len());

        for apid in [EventRecord::APID, PERIODIC[0], PERIODIC[1], ERROR] {
            let has_apid = |packet: &&Vec<u8>| PrimaryHeader::peek(packet).unwrap().apid() == apid;
            let mut offered = pushed.iter().filter(has_apid);
            prop_assert!(sent.iter().filter(has_apid).all(|packet| offered.any(|it| it == packet)));
            // Only the bulk queue drops the newest packet when it is full.
            prop_assert!(apid == ERROR || offered.next().is_none());
        }
    }

    #[test]
    fn housekeeping_gets_a_share_of_a_line_that_events_would_fill(size in 0..500_usize, event_size in 0..=255_usize) {
        let mut queue = queue();
        let (housekeeping, event) = (packet(PERIODIC[0], 0, 0, size), packet(EventRecord::APID, 1, 0, event_size));
        let mut overtaken = 0;
        loop {
            queue.push(&event, Duration::ZERO);
            queue.push(&housekeeping, Duration::ZERO);
            if take(&mut queue).unwrap() == housekeeping {
                break;
            }
            prop_assert!(overtaken < 8 * housekeeping.len());
            overtaken += event.len();
        }
        prop_assert!(overtaken >= 8 * housekeeping.len());
    }
}
