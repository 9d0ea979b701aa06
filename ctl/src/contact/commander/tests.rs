//! The commander against a model of the craft's protector, on a link that loses packets.

use std::collections::BTreeSet;
use std::time::Duration;

use flightd::Mission;
use flightd::config::Config;
use flightd_components::Status;
use flightd_components::link::Medium;
use flightd_wire::{CommandPacket, EventRecord, TelemetryPacket, Timestamp};
use proptest::prelude::*;

use super::*;

/// `system.raise_fault`, which is protected. The model takes its argument for the order's tag.
const PROTECTED: u16 = 0x0700;
const PLAIN: u16 = 0x0301;
const FOR_EVER: Duration = Duration::from_secs(1_000_000);

struct Bench {
    commander: Commander,
    now: Instant,
    /// When the craft's arm runs out.
    armed_until: Option<Instant>,
    /// The outcomes on their way down.
    downlink: VecDeque<(Key, Status)>,
    /// The tags of the commands that have run, each with whether it came armed.
    ran: Vec<(u32, bool)>,
    ended: Vec<(u32, End)>,
}

impl Bench {
    fn new(craft: Craft) -> Self {
        static DICTIONARY: std::sync::LazyLock<Arc<Dictionary>> = std::sync::LazyLock::new(|| {
            Arc::new(Config::bench(&Mission::new()).unwrap().dictionary)
        });
        let settings = Settings::new(Medium::Serial, Framing::Sync);
        let timing = Timing::new(&settings, None);
        Self {
            commander: Commander::new(&settings, timing, Arc::clone(&DICTIONARY), craft),
            now: Instant::now(),
            armed_until: (craft == Craft::Unknown).then(|| Instant::now() + FOR_EVER),
            downlink: VecDeque::new(),
            ran: Vec::new(),
            ended: Vec::new(),
        }
    }

    fn submit(&mut self, client: u64, tag: u32, id: u16, arm: bool) {
        let arguments = if id == ARM {
            vec![0]
        } else {
            tag.to_be_bytes().into()
        };
        let order = Order::new(Ticket { client, tag }, id, &arguments, arm);
        self.commander.submit(order, self.now);
    }

    /// Sends the next packet, and gives its command's id.
    fn uplink(&mut self, arrives: bool) -> Option<u16> {
        let bytes = self.commander.next_packet(self.now, Traffic::default())?;
        let packet = CommandPacket::parse(&bytes).unwrap();
        if arrives {
            let was_armed = self.armed_until.take() > Some(self.now);
            self.armed_until = match (packet.id, packet.arguments) {
                (ARM, [0]) => Some(self.now + FOR_EVER),
                (ARM, &[seconds]) => Some(self.now + Duration::from_secs(seconds.into())),
                _ => None,
            };
            let passes = was_armed || packet.id != PROTECTED;
            if let (true, Ok(tag)) = (passes, packet.arguments.try_into()) {
                self.ran.push((u32::from_be_bytes(tag), was_armed));
            }
            let status = if passes {
                Status::Success
            } else {
                Status::Rejected
            };
            self.downlink
                .push_back(((packet.sequence.get(), packet.id), status));
        }
        Some(packet.id)
    }

    fn downlink(&mut self, arrives: bool) {
        if let Some(((count, id), status)) = self.downlink.pop_front().filter(|_| arrives) {
            let parameters =
                &[&count.to_be_bytes()[..], &id.to_be_bytes(), &[status as u8]].concat();
            self.hear(0x0701, parameters);
        }
    }

    fn hear(&mut self, id: u16, parameters: &[u8]) {
        let (time, mut bytes) = (Timestamp::default(), Vec::new());
        let event = EventRecord {
            time,
            id,
            parameters,
        };
        event.write_packet(SequenceCount::default(), &mut bytes);
        let packet = TelemetryPacket::parse(&bytes).unwrap();
        self.commander.hear(&packet, Some(event), self.now);
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.commander.tick(self.now, Traffic::default());
        while let Some((ticket, progress)) = self.commander.next_progress() {
            if let Progress::Ended(end) = progress {
                self.ended.push((ticket.tag, end));
            }
        }
    }

    /// The ids of all that can be sent while nothing is heard.
    fn burst(&mut self) -> Vec<u16> {
        std::iter::from_fn(|| self.uplink(true)).collect()
    }
}

#[test]
fn no_slow_component_is_waited_for_once_the_daemon_has_restarted() {
    let (started, other) = (0x0700, 0x0300);
    for (first, second, ends) in [
        (other, other, false),
        (started, other, true),
        (other, started, true),
    ] {
        let mut bench = Bench::new(Craft::Unarmed);
        bench.submit(1, 0, PROTECTED, false);
        bench.uplink(false);
        for event in [first, second] {
            bench.wait(1);
            assert!(bench.ended.is_empty() || first == started && event == second);
            bench.hear(event, &[0, 0, 0, 2, 0]);
            bench.wait(15);
        }
        let has_ended =
            matches!(&bench.ended[..], [(0, End::Unanswered(it))] if it.contains("has restarted"));
        assert_eq!(has_ended, ends, "{:?}", bench.ended);
    }
}

#[test]
fn a_burst_keeps_to_the_window_and_another_client_has_the_second_turn() {
    let mut bench = Bench::new(Craft::Unarmed);
    (0..20).for_each(|tag| bench.submit(1, tag, PLAIN, false));
    bench.submit(2, 99, PLAIN, false);
    assert_eq!(bench.burst().len(), 8);
    assert_eq!(
        Vec::from_iter(bench.ran.iter().map(|it| it.0))[..3],
        [0, 99, 1]
    );
    bench.downlink(true);
    assert_eq!(bench.burst().len(), 1);
}

#[test]
fn without_a_downlink_a_client_can_arm_and_another_can_send_only_what_needs_no_arm() {
    let mut bench = Bench::new(Craft::Unarmed);
    bench.submit(1, 1, ARM, false);
    bench.submit(1, 2, PROTECTED, false);
    assert_eq!(bench.burst(), [ARM, PROTECTED]);
    bench.submit(2, 3, PROTECTED, false);
    bench.submit(2, 4, PLAIN, false);
    let sent = (0..3).flat_map(|_| {
        bench.wait(10);
        bench.burst()
    });
    assert_eq!(Vec::from_iter(sent), [NOOP, NOOP, PLAIN]);
    assert_eq!(bench.ran, [(2, true), (4, false)]);
}

#[test]
fn a_command_that_has_waited_two_minutes_for_the_line_is_not_sent() {
    let mut bench = Bench::new(Craft::Unarmed);
    bench.submit(1, 1, PLAIN, false);
    // As after a stall of the program, there has been no tick.
    bench.now += Duration::from_secs(121);
    assert!(bench.burst().is_empty());
    bench.wait(0);
    assert!(matches!(bench.ended[..], [(1, End::Unsent(_))]));
}

#[test]
fn a_slow_command_holds_up_nobody_and_gets_its_outcome() {
    let mut bench = Bench::new(Craft::Unarmed);
    bench.submit(1, 1, 0x4000, false);
    bench.submit(2, 2, PLAIN, false);
    assert_eq!(bench.burst().len(), 2);
    bench.wait(1);
    bench.downlink.swap(0, 1);
    bench.downlink(true);
    [10, 50].into_iter().for_each(|seconds| bench.wait(seconds));
    bench.downlink(true);
    bench.wait(0);
    assert_eq!(
        bench.ended,
        [2, 1].map(|tag| (tag, End::Outcome(Status::Success)))
    );
}

#[derive(Clone, Debug)]
enum Happening {
    Submit(u64, u16, bool),
    Uplink(bool),
    Downlink(bool),
    Wait(u64),
    Leave(u64),
    LinkDown,
}

fn happening() -> impl Strategy<Value = Happening> {
    let (id, arrives) = (
        prop::sample::select(vec![ARM, PROTECTED, PLAIN]),
        prop::bool::weighted(0.75),
    );
    prop_oneof![
        6 => (0..3_u64, id, prop::bool::weighted(0.2)).prop_map(|(client, id, arm)| Happening::Submit(client, id, arm)),
        12 => arrives.prop_map(Happening::Uplink),
        12 => arrives.prop_map(Happening::Downlink),
        4 => (0..9_u64).prop_map(Happening::Wait),
        1 => prop_oneof![(0..3_u64).prop_map(Happening::Leave), Just(Happening::LinkDown)],
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, ..crate::seeded() })]

    #[test]
    fn a_protected_command_runs_only_on_its_own_arm_and_every_order_ends_once(
        craft in prop::sample::select(vec![Craft::Unknown, Craft::Unarmed]),
        happenings in prop::collection::vec(happening(), 0..150),
    ) {
        let mut bench = Bench::new(craft);
        let (mut clients, mut has_armed) = ([0, 1, 2], [false; 3]);
        let (mut forbidden, mut owed) = (BTreeSet::new(), Vec::new());
        for (tag, happening) in (0..).zip(happenings) {
            match happening {
                Happening::Submit(place, id, arm) => {
                    let follows_arm = std::mem::replace(&mut has_armed[place as usize], id == ARM);
                    forbidden.extend((id == PROTECTED && !arm && !follows_arm).then_some(tag));
                    owed.push((clients[place as usize], tag));
                    bench.submit(clients[place as usize], tag, id, arm);
                }
                Happening::Uplink(arrives) => _ = bench.uplink(arrives),
                Happening::Downlink(arrives) => bench.downlink(arrives),
                Happening::Wait(seconds) => bench.wait(seconds),
                Happening::Leave(place) => {
                    let client = &mut clients[place as usize];
                    bench.commander.withdraw(*client);
                    owed.retain(|it| it.0 != *client);
                    (*client, has_armed[place as usize]) = (*client + 3, false);
                }
                Happening::LinkDown => {
                    bench.commander.drop_unsent("down");
                    bench.commander.end_waits("down");
                }
            }
        }
        (0..20).for_each(|_| bench.wait(100));
        let ran: BTreeSet<_> = bench.ran.iter().map(|it| it.0).collect();
        prop_assert!(ran.len() == bench.ran.len() && ran.is_disjoint(&forbidden), "{:?}", bench.ran);
        for (_, tag) in owed {
            let ends = Vec::from_iter(bench.ended.iter().filter(|it| it.0 == tag));
            prop_assert_eq!(ends.len(), 1);
            prop_assert!(!(matches!(ends[0].1, End::Unsent(_)) && ran.contains(&tag)));
        }
    }
}
