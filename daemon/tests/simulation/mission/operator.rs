//! What the operator does in a pass, and what goes wrong meanwhile.

use std::fs;
use std::time::Duration;

use flightd::components::Status;
use flightd::components::dictionary::Kind;
use flightd_rig::{DAY, Disk, HEALTHY, Helper, MS, S};

use super::{Mission, updates};

impl Mission<'_> {
    /// Sends a command over the radio, and gives its sequence count.
    pub fn post(&mut self, line: &str) -> u16 {
        self.sequence = (self.sequence + 1) & 0x3FFF;
        self.outcomes.remove(&self.sequence);
        self.tally.add("commands", 1);
        self.timers.silence.heard(self.craft.flown);
        self.craft
            .receive(0, &self.craft.framed(self.sequence, line));
        self.sequence
    }

    /// The same, armed if the line opens with `!`. It has no outcome only if the daemon has ended.
    pub fn send(&mut self, line: &str) -> Option<Status> {
        let starts = self.starts;
        if line.starts_with('!') {
            self.post("protector.arm 30");
        }
        let sequence = self.post(line.trim_start_matches('!'));
        let has_ended = |it: &Self| it.outcomes.contains_key(&sequence) || it.starts != starts;
        assert!(
            self.run_until(updates::ANSWER_WITHIN, has_ended),
            "{line} has no answer"
        );
        self.outcomes
            .remove(&sequence)
            .filter(|_| self.starts == starts)
    }

    /// Tells whether the command has succeeded. Only a restart may keep it from that.
    #[track_caller]
    pub fn ok(&mut self, line: &str) -> bool {
        let status = self.send(line);
        assert!(
            status.is_none_or(|it| it == Status::Success),
            "{line}: {status:?}"
        );
        status.is_some()
    }

    /// Housekeeping is slowed down, as on any craft with a small battery.
    pub fn commission(&mut self) {
        self.watch();
        let packets = self
            .craft
            .assembly
            .dictionary()
            .items(Kind::Packet)
            .to_vec();
        for packet in packets
            .iter()
            .filter(|it| it.period_s.is_some() && it.id != 130)
        {
            self.ok(&format!(
                "telemetry.set_packet_period {} {}",
                packet.name, self.pace.aprs_s
            ));
        }
    }

    /// The first command of a pass.
    pub fn acquire(&mut self) {
        self.orbit.switch_transmitter(None);
        while !self.ok("downlink.enable_forwarding") {}
        self.orbit.switch_transmitter(Some((true, self.craft.time)));
    }

    pub fn pass(&mut self) {
        self.tally.add("passes", 1);
        self.acquire();
        for _ in 0..self.random.u32(..if self.pace.is_long { 16 } else { 30 }) {
            match self.random.u8(..20) {
                0..7 if !self.is_steady() => self.operate_updates(),
                7..11 => self.make_trouble(),
                _ => self.operate(),
            }
            let longest = 1 << self.random.u32(4..16);
            let pause = self.random.u32(..longest) * MS;
            self.run(pause);
        }
        self.check_files();
        if self.random.u8(..8) == 0 {
            self.orbit.switch_transmitter(None);
            while !self.ok("!downlink.disable_forwarding") {}
            self.orbit
                .switch_transmitter(Some((false, self.craft.time)));
        }
        if self.random.u8(..4) > 0 || self.pace.is_long {
            self.craft.installer.condition = Helper::Takes(50 * MS);
        }
        self.send("router.noop");
    }

    fn operate(&mut self) {
        match self.random.u8(..12) {
            0 | 1 => self.take_a_picture(),
            2 | 3 => self.export(),
            4 | 5 => self.store_a_command(),
            6 => self.set_the_threshold(),
            7 => self.set_the_extra_parameter(),
            8 => self.play(),
            9 => self.burst(),
            _ => self.disturb_instruments(),
        }
    }

    /// Over a long mission these wrap the sequence counts, and the counters of commands.
    fn burst(&mut self) {
        let count = self.random.u32(..if self.pace.is_long { 2000 } else { 50 });
        for _ in 0..count {
            self.ok("router.noop");
        }
    }

    pub fn take_a_picture(&mut self) {
        let name = format!("pictures/{}", self.files.pictures.len());
        let mut bytes = vec![0; self.random.usize(..6000)];
        self.random.fill(&mut bytes);
        fs::write(self.root.join(&name), &bytes).unwrap();
        self.craft.folders.changed();
        self.files.pictures.insert(name, bytes);
    }

    fn make_trouble(&mut self) {
        let is_steady = self.is_steady();
        let (craft, random) = (&mut self.craft, &mut self.random);
        let slow = |random: &mut fastrand::Rng| Disk::Takes(random.u32(5..600) * MS);
        match random.u8(..14) {
            0 | 1 => self.ground.loss = [0, 0, 10, 30][random.usize(..4)],
            2 => craft.disk = [HEALTHY, slow(random)][random.usize(..2)],
            3 => craft.folders.condition = [HEALTHY, slow(random)][random.usize(..2)],
            4 => self.ground.crash(craft.time),
            _ if is_steady => {}
            5..8 => self.trouble_the_installer(),
            8 => {
                let error = [3 * S, 600 * S, 400 * DAY][random.usize(..3)];
                craft.clock = if random.bool() {
                    craft.clock + error
                } else {
                    craft.clock - error
                };
                self.orbit.clock_was_upset(craft.time);
                self.timers.forget_due_times();
                self.cut_power(S);
            }
            _ => self.restart(),
        }
    }

    pub fn restart(&mut self) {
        match self.random.u8(..3) {
            0 => self.crash(),
            1 => {
                let outage = self.random.u32(..self.pace.no_uplink_s / 20) * S;
                self.cut_power(outage);
            }
            _ => {
                self.craft.restart();
                self.watch();
            }
        }
    }

    pub fn crash(&mut self) {
        self.watch();
        self.timers.silence.crashed(self.craft.flown);
        self.craft.crash();
        self.watch();
    }

    pub fn cut_power(&mut self, outage: Duration) {
        self.watch();
        self.timers.silence.crashed(self.craft.flown);
        self.craft.cut_power(outage, self.random.bool());
        self.watch();
    }
}
