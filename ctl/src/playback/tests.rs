//! The sorter against a simulated downlink, whose every packet is known to be live or played.

use flightd::Mission;
use flightd::config::Config;
use flightd_wire::{Apid, SequenceCount};
use proptest::prelude::*;

use super::*;

/// The ground's clock when it begins to listen.
const START: f64 = 1.4e9;
const HOUSEKEEPING: u16 = 129;
const STATUSES: u16 = 112;
const EVENTS: u16 = 128;

struct Craft {
    dictionary: Arc<Dictionary>,
    /// Its clock less the ground's.
    offset: f64,
    boots: u32,
    uptime: u32,
    is_playing: bool,
    counts: HashMap<u16, SequenceCount>,
    recorded: Vec<Vec<u8>>,
}

impl Craft {
    fn new(offset: f64) -> Self {
        Self {
            dictionary: Arc::new(Config::bench(&Mission::new()).unwrap().dictionary),
            offset,
            boots: 1,
            uptime: 0,
            is_playing: false,
            counts: HashMap::new(),
            recorded: Vec::new(),
        }
    }

    fn restart(&mut self, jump: f64) {
        (self.boots, self.uptime, self.offset) = (self.boots + 1, 0, self.offset + jump);
        self.counts.clear();
    }

    /// The packets of one second: an event, the fault statuses and housekeeping.
    fn second(&mut self, now: f64) -> Vec<Vec<u8>> {
        self.uptime += 1;
        let seconds = (now + self.offset).max(0.0) as u32;
        let time = Timestamp::from_bytes((u64::from(seconds) << 32).to_be_bytes());
        let item = self.dictionary.item(Kind::Packet, HOUSEKEEPING).unwrap();
        let values = self
            .dictionary
            .products_of(item)
            .flat_map(|it| match &*it.name {
                "system.boot_count" => self.boots.to_be_bytes().into(),
                "system.uptime" => self.uptime.to_be_bytes().into(),
                "recorder.playing" => vec![self.is_playing.into()],
                _ => vec![0; it.size()],
            });
        let event = [&time.to_bytes()[..], &[3, 0, 0]].concat();
        let all = [
            (EVENTS, event),
            (STATUSES, vec![0]),
            (HOUSEKEEPING, values.collect()),
        ];
        let packets = all.map(|(apid, data)| {
            let (sequence, mut bytes) = (self.counts.entry(apid).or_default().advance(), vec![]);
            let (apid, data) = (Apid(apid), &data[..]);
            TelemetryPacket {
                apid,
                sequence,
                time,
                data,
            }
            .write(&mut bytes);
            bytes
        });
        self.recorded.extend(packets.clone());
        packets.into()
    }

    /// Flies for `seconds` until the ground begins to listen.
    fn fly(&mut self, seconds: std::ops::Range<i32>) {
        seconds.for_each(|it| drop(self.second(START + f64::from(it))));
    }

    fn sorter(&self, is_on_link: bool) -> Sorter {
        Sorter {
            since: is_on_link.then_some(START - 0.5),
            ..Sorter::new(Arc::clone(&self.dictionary))
        }
    }
}

fn verdict(sorter: &mut Sorter, bytes: &[u8], now: f64) -> Verdict {
    let arrival = sorter.since.map(|_| now);
    let sorted = sorter.sort_at(&TelemetryPacket::parse(bytes).unwrap(), arrival);
    match (sorted.is_played, sorted.is_unsure) {
        (true, _) => Verdict::Played,
        (_, true) => Verdict::Unsure,
        _ => Verdict::Live,
    }
}

/// The verdicts on the live packets of each of `seconds`, of which the link carries `apids`.
fn listen(
    craft: &mut Craft,
    sorter: &mut Sorter,
    seconds: std::ops::Range<i32>,
    apids: &[u16],
) -> Vec<Verdict> {
    let mut verdicts = Vec::new();
    for now in seconds.map(|it| START + f64::from(it)) {
        let carried = |it: &Vec<u8>| apids.contains(&it[1].into());
        for packet in craft.second(now).into_iter().filter(carried) {
            verdicts.push(verdict(sorter, &packet, now + 0.01));
        }
    }
    verdicts
}

const ALL: &[u16] = &[EVENTS, STATUSES, HOUSEKEEPING];

fn offsets() -> impl Strategy<Value = f64> {
    prop::sample::select(vec![0.0, -3.0, 600.0, -86400.0, 3e7])
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, ..crate::seeded() })]

    #[test]
    fn a_ground_that_tunes_in_during_a_playback_takes_no_played_packet_for_live(
        offset in offsets(),
        // Records from before a reboot that has set the clock back lie in the future.
        jump in prop::sample::select(vec![0.0, -5000.0, 5000.0]),
        first in 0..600_usize,
        per_second in prop::sample::select(vec![1_usize, 2, 5, 20, 60]),
        lost in prop::collection::vec(prop::bool::weighted(0.1), 97),
    ) {
        let mut craft = Craft::new(offset - jump);
        craft.fly(-1000..-500);
        craft.restart(jump);
        craft.fly(-500..0);
        craft.is_playing = true;
        let mut played = craft.recorded.clone().into_iter().skip(first);
        let (mut sorter, mut lost) = (craft.sorter(true), lost.into_iter().cycle());
        for second in 0..30 {
            let now = START + f64::from(second);
            for (index, packet) in played.by_ref().take(per_second).enumerate() {
                let arrival = now - 0.5 + 0.5 * index as f64 / per_second as f64;
                if lost.next() == Some(false) {
                    prop_assert_ne!(verdict(&mut sorter, &packet, arrival), Verdict::Live);
                }
            }
            for packet in craft.second(now).iter().filter(|_| lost.next() == Some(false)) {
                let verdict = verdict(&mut sorter, packet, now + 0.01);
                prop_assert!(verdict == Verdict::Live || second < 8, "{second}: {verdict:?}");
            }
        }
    }

    #[test]
    fn a_playback_that_begins_later_is_marked_whole(
        offset in offsets(),
        is_on_link: bool,
        first in 0..200_usize,
        per_second in 1..30_usize,
    ) {
        let mut craft = Craft::new(offset);
        craft.fly(-200..-100);
        craft.restart(0.0);
        let mut sorter = craft.sorter(is_on_link);
        listen(&mut craft, &mut sorter, 0..5, ALL);
        craft.is_playing = true;
        let mut played = craft.recorded.clone().into_iter().skip(first);
        for second in 5..30 {
            let live = listen(&mut craft, &mut sorter, second..second + 1, ALL);
            prop_assert_eq!(live, [Verdict::Live; 3]);
            for packet in played.by_ref().take(per_second) {
                let now = START + f64::from(second) + 0.5;
                prop_assert_eq!(verdict(&mut sorter, &packet, now), Verdict::Played);
            }
        }
    }
}

#[test]
fn equal_clocks_need_no_wait_and_others_one_period() {
    for (offset, unsure) in [(0.0, 0), (-3600.0, 3), (3600.0, 3), (-2e9, 3)] {
        let mut craft = Craft::new(offset);
        let mut sorter = craft.sorter(true);
        let verdicts = listen(&mut craft, &mut sorter, 0..20, ALL);
        let expected = [
            vec![Verdict::Unsure; unsure],
            vec![Verdict::Live; 60 - unsure],
        ];
        assert_eq!(verdicts, expected.concat(), "{offset}");
    }
}

#[test]
fn a_clock_that_is_set_is_no_playback() {
    for (is_on_link, jump) in [
        (true, -3600.0),
        (true, 3600.0),
        (false, -3600.0),
        (false, 9.0),
    ] {
        let mut craft = Craft::new(0.0);
        let mut sorter = craft.sorter(is_on_link);
        listen(&mut craft, &mut sorter, 0..5, ALL);
        craft.offset += jump;
        let verdicts = listen(&mut craft, &mut sorter, 5..10, ALL);
        assert_eq!(verdicts, [Verdict::Live; 15], "{jump}");
    }
}

#[test]
fn a_reboot_that_sets_the_clock_back_is_followed_even_without_housekeeping() {
    for (apids, doubted) in [(&[HOUSEKEEPING], 0), (&[STATUSES], 5)] {
        let mut craft = Craft::new(0.0);
        let mut sorter = craft.sorter(true);
        listen(&mut craft, &mut sorter, 0..50, apids);
        craft.restart(-3600.0);
        let verdicts = listen(&mut craft, &mut sorter, 50..70, apids);
        assert_eq!(verdicts[doubted..], vec![Verdict::Live; 20 - doubted]);
    }
}

#[test]
fn what_was_missed_since_the_last_pass_is_not_live_though_its_counts_continue() {
    let mut craft = Craft::new(0.0);
    let mut sorter = craft.sorter(true);
    listen(&mut craft, &mut sorter, 0..10, ALL);
    craft.fly(10..5000);
    for (index, packet) in craft.recorded.clone()[30..330].iter().enumerate() {
        let verdict = verdict(&mut sorter, packet, START + 5000.0 + index as f64 / 100.0);
        assert_ne!(verdict, Verdict::Live);
    }
    assert_eq!(
        listen(&mut craft, &mut sorter, 5003..5004, ALL),
        [Verdict::Live; 3]
    );
}

#[test]
fn a_wrapped_packet_is_played_whatever_its_time_and_the_dictionary() {
    let mut craft = Craft::new(0.0);
    let (inner, mut wrapper) = (craft.second(START).remove(2), Vec::new());
    TelemetryPacket::wrap(
        recorder::WRAPPER,
        SequenceCount::new(7),
        &inner,
        &mut wrapper,
    );
    let wrapper = TelemetryPacket::parse(&wrapper).unwrap();
    let sorted = craft.sorter(true).sort_at(&wrapper, Some(START));
    assert!(sorted.is_played && Some(sorted.packet) == TelemetryPacket::parse(&inner));
}

#[test]
fn a_record_of_a_moment_ago_is_not_the_first_live_packet_of_its_kind() {
    let mut craft = Craft::new(0.0);
    craft.fly(-2..0);
    let mut sorter = craft.sorter(true);
    assert_eq!(
        listen(&mut craft, &mut sorter, 0..1, &[HOUSEKEEPING]),
        [Verdict::Live]
    );
    assert_ne!(
        verdict(&mut sorter, &craft.recorded[1], START + 0.1),
        Verdict::Live
    );
    assert_eq!(
        listen(&mut craft, &mut sorter, 1..2, ALL),
        [Verdict::Live; 3]
    );
}

#[test]
fn a_playback_at_the_pace_of_a_clock_is_not_believed_before_a_live_packet_was_due() {
    let mut craft = Craft::new(0.0);
    craft.fly(-100..-97);
    let mut sorter = craft.sorter(true);
    for (index, arrival) in [(2, -0.5), (5, 0.45)] {
        assert_ne!(
            verdict(&mut sorter, &craft.recorded[index], START + arrival),
            Verdict::Live
        );
    }
}
