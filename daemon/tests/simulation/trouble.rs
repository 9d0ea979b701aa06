//! What goes wrong: with the power, the disk, the clock, the radio, the root helper and the camera.

use std::time::Duration;

use flightd::assembly::Input;
use flightd::components::dictionary::Kind;
use flightd::components::{Status, link};
use flightd_ipc::protocol::{Byte, Request};
use flightd_rig::{DAY, Disk, HEALTHY, Helper, MS, S, WEEK, peer};
use flightd_wire::framing::SYNC_WORD;
use flightd_wire::xor8;

use crate::flight::{Camera, Flight};
use crate::plan::{CHATTER, RADIO, RING_BYTES, SECURED};
use crate::safety::{Promise, Tag};

const CLIENT: usize = 2;

impl Flight {
    pub fn make_trouble(&mut self) {
        let (craft, random) = (&mut self.craft, &mut self.random);
        match random.u32(..64) {
            0..7 => craft.disk = Disk::Takes(random.u32(1..50) * MS),
            7 => craft.disk = Disk::Takes(random.u32(1000..6000) * MS),
            8 | 9 => craft.disk = [Disk::Full, Disk::ReadOnly, Disk::Hung][random.usize(..3)],
            10..13 => craft.helper = Helper::Takes(random.u32(1..1500) * MS),
            13 => craft.helper = [Helper::Fails, Helper::Hangs][random.usize(..2)],
            14..18 => self.cut_power(),
            18..21 => {
                self.probe(SECURED, "probe.plain");
                let moment = self.random.u32(..60) * MS;
                self.run(moment);
                self.cut_power();
            }
            21 | 22 => {
                craft.restart();
                self.watch();
            }
            23 if self.plan.clock_jumps => craft.clock += WEEK.mul_f64(random.f64().powi(4)),
            24 if self.plan.clock_jumps => craft.clock -= WEEK.mul_f64(random.f64().powi(4)),
            23 | 24 => self.boot_with_a_wrong_date(),
            25 => craft.skip(3 * S),
            26..29 => {
                let noise = (0..random.usize(..300)).map(|_| random.u8(..0xFE));
                let noise: Vec<_> = noise.collect();
                craft.receive(random.usize(..2), &noise);
            }
            29..32 => {
                if let Some(frame) = random.choice(&self.overheard) {
                    craft.receive(SECURED, frame);
                }
            }
            32..38 => self.attach_or_detach(),
            38..48 => self.measure(),
            48 => self.chatter(),
            49 if random.u8(..4) == 0 => self.flood_the_recorder(),
            49 | 50 => self.flood_the_helper(),
            51 | 52 => {
                let client = random.usize(2..4);
                let new = self.next().into();
                let old = std::mem::replace(&mut self.connections[client], new);
                self.armed_at[client] = None;
                self.handle(Input::Disconnected(old));
            }
            53 | 54 => self.fly_on_the_fallback(),
            55 => self.lose_the_ground(),
            56 | 57 => self.hide_a_command(),
            58..61 => self.cut_a_packet(),
            _ => self.interrupt_the_radio(),
        }
        self.watch();
    }

    fn cut_power(&mut self) {
        let outage = self
            .random
            .u32(..[100, 100, 90_000][self.counter as usize % 3])
            * MS;
        self.craft.checks_replay = self.random.u8(..8) == 0;
        self.craft.cut_power(outage, self.random.bool());
        self.watch();
        // The best moment for a replay.
        if let Some(frame) = self.overheard.last() {
            self.craft.receive(SECURED, frame);
        }
    }

    fn boot_with_a_wrong_date(&mut self) {
        let error = if self.random.bool() {
            400 * DAY
        } else {
            40 * DAY
        };
        let (right, began) = (self.craft.clock, self.craft.time);
        self.craft.clock = if self.random.bool() {
            right + error
        } else {
            right - error
        };
        self.cut_power();
        let time = self.random.u32(..20_000) * MS;
        self.run(time);
        self.craft.clock = right + (self.craft.time - began);
        self.cut_power();
    }

    /// One start on the fallback must leave the latch and an operator's switch as they were.
    fn fly_on_the_fallback(&mut self) {
        let status = |flight: &Self| {
            let statuses = flight.craft.get("fault_correction.fault_response_statuses");
            let status = statuses.split(' ').next().unwrap();
            status.replace("detected", "nominal")
        };
        let before = self.craft.is_stored().then(|| status(self));
        self.craft.config = self.fallback.clone();
        self.cut_power();
        let time = self.random.u32(..300_000) * MS;
        self.run(time);
        self.craft.config = self.main.clone();
        self.cut_power();
        assert!(
            before.is_none_or(|it| it == status(self)),
            "the fallback has changed the state"
        );
    }

    /// The command-loss timer runs out while the root helper fails, and the power goes soon after.
    fn lose_the_ground(&mut self) {
        (self.craft.disk, self.craft.helper) = (HEALTHY, Helper::Fails);
        let time = self.random.u32(590..640) * S;
        self.run(time);
        if self.random.bool() {
            self.cut_power();
            self.run(5 * S);
        }
        self.craft.helper = Helper::Takes(10 * MS);
        if self.random.u8(..4) == 0 {
            self.craft.disk = Disk::ReadOnly;
            self.cut_power();
        }
        self.run(1000 * S);
    }

    fn attach_or_detach(&mut self) {
        if let Some(old) = self.camera.take() {
            return self.handle(Input::Disconnected(old.connection));
        }
        let (connection, is_slow) = (self.next().into(), self.random.u8(..4) == 0);
        let answers = Vec::new();
        self.camera = Some(Camera {
            connection,
            is_slow,
            answers,
        });
        let request = Request::Attach { name: "camera" };
        self.handle(Input::Request(peer(connection), 1, request));
    }

    fn publish(&mut self, kind: Kind, id: u16, bytes: &[u8]) {
        if let Some(camera) = &self.camera {
            let (peer, kind) = (peer(camera.connection), Byte(kind));
            self.handle(Input::Request(
                peer,
                0,
                Request::Publish { kind, id, bytes },
            ));
        }
    }

    /// The last of the three is beyond the product's declared range.
    fn measure(&mut self) {
        let temperature = [20.0_f32, 70.0, 90.0][self.random.usize(..3)];
        if self.camera.is_none() {
            self.attach_or_detach();
        }
        self.liveness.published(temperature > 60.0, self.craft.time);
        self.publish(Kind::Product, 0x4000, &temperature.to_be_bytes());
        // The monitor reports with the next tick.
        self.run(S);
    }

    /// Many kinds of event, none of which fills the queue alone, while the ground commands.
    fn chatter(&mut self) {
        for _ in 0..10 {
            self.probe(RADIO, "probe.plain");
            for number in 0..10 * CHATTER {
                self.publish(Kind::Event, 0x4000 + number % CHATTER, &[]);
            }
            self.run(200 * MS);
        }
        self.run(45 * S);
    }

    fn flood_the_recorder(&mut self) {
        let recorded = |flight: &Self| flight.craft.world.recorded.get(&0x400).copied();
        let before = recorded(self).unwrap_or(0);
        (0..RING_BYTES / 1000).for_each(|_| self.publish(Kind::Packet, 0x400, &[0; 1000]));
        let taken = recorded(self).unwrap_or(0) - before;
        assert!(
            taken <= RING_BYTES / 2 + 1016,
            "a process has turned the ring over"
        );
    }

    /// A fault asks for a restart of a unit again and again, and an operator stops that unit.
    fn flood_the_helper(&mut self) {
        if !matches!(self.craft.helper, Helper::Takes(_)) {
            return;
        }
        // Earlier calls may hang.
        self.run(25 * S);
        let starts = self.starts;
        for round in 0..100 {
            self.tell(CLIENT + 1, "probe.nag");
            self.run(20 * MS);
            if round == 60 {
                self.arm(CLIENT);
                self.safety.watched = Some((Tag::Request(self.counter + 1), None));
                self.tell(CLIENT, "system.stop_unit camera.service");
            }
        }
        self.run(5 * S);
        let (_, status) = self.safety.watched.take().unwrap();
        assert!(
            self.starts != starts || status == Some(Status::Success),
            "locked out: {status:?}"
        );
    }

    /// A packet with a right checksum that is no command, with a framed command in its data.
    fn hide_a_command(&mut self) {
        let token = self.next();
        let hidden = self.craft.framed(0, &format!("probe.plain {token}"));
        let mut packet = [
            &[0x10, 8, 0xC0, 0, 0, hidden.len() as u8 + 1, 0, 0],
            &hidden[..],
        ]
        .concat();
        packet[7] = xor8(&packet);
        self.craft
            .receive(RADIO, &[&SYNC_WORD, &packet[..]].concat());
    }

    /// A packet breaks off, and claims the commands behind it. They must run, once.
    fn cut_a_packet(&mut self) {
        let (token, sequence) = (self.next(), self.next() as u16 & 0x3FFF);
        let command = self.craft.framed(sequence, &format!("probe.plain {token}"));
        let mut cut = [
            &[0x18, 8, 0xC0, 0, 0, command.len() as u8 + 1, 0, 0],
            &command[..],
        ]
        .concat();
        cut[7] = !xor8(&cut);
        self.safety.allowed.insert(token);
        self.safety
            .expect(Tag::Packet(sequence), Promise::Nothing, self.craft.time);
        self.armed_at[RADIO] = None;
        self.craft.receive(RADIO, &[&SYNC_WORD, &cut[..]].concat());
    }

    /// A packet that breaks off, or a device that vanishes, and then a silence.
    fn interrupt_the_radio(&mut self) {
        self.run(Duration::ZERO);
        // An echo behind the cut could complete its checksum by chance.
        if self.craft.assembly.is_congested(Some(RADIO)) || self.plan.echoes {
            return;
        }
        let long = self
            .craft
            .framed(0, &format!("schedule.store_in 0 0 0x{}", "00".repeat(90)));
        self.craft
            .receive(RADIO, &long[..self.random.usize(4..100)]);
        if self.random.bool() {
            self.handle(Input::Link(RADIO, link::Input::Down(5)));
            self.run(20 * S);
            self.handle(Input::Link(RADIO, link::Input::Up));
        }
        self.run(10 * S);
    }
}
