//! What the operators do, over the two links and two connections to the socket.

use std::time::Duration;

use flightd::assembly::Input;
use flightd_ipc::protocol::Request;
use flightd_rig::{MS, S, peer};
use flightd_wire::ccsds::Service;
use flightd_wire::framing::SYNC_WORD;

use crate::flight::Flight;
use crate::plan::{RADIO, SECURED};
use crate::safety::{Promise, Tag};

/// The two links, and two clients.
pub const ORIGINS: usize = 4;
const ARM_S: u32 = 5;
/// An arm may wait this long for the disk before it begins, and ends within a tick.
const ARM_SLACK: Duration = Duration::from_secs(20);

impl Flight {
    pub fn operate(&mut self) {
        let origin = self.random.usize(..ORIGINS);
        let client = 2 + origin % 2;
        match self.random.u32(..76) {
            0..10 => self.probe(origin, "probe.plain"),
            10..18 => self.arm(origin),
            18..24 => self.probe(origin, "probe.hazard"),
            24..30 => {
                self.arm(origin);
                self.probe(origin, "probe.hazard");
            }
            30..36 => self.probe(origin, "probe.keep"),
            36..39 => self.probe(origin, "probe.alarm"),
            39..49 => self.store(client),
            49..52 => {
                self.safety.steps_allowed += u32::from(self.is_armed(origin));
                self.tell(origin, "schedule.run_sequence outer");
            }
            52..55 => self.tell(origin, "camera.capture"),
            55 => {
                let name = ["probe.plain", "probe.keep", "probe.alarm"][self.random.usize(..3)];
                self.liveness.overfilled_until = self.craft.time + 120 * S;
                (0..self.random.u32(..700)).for_each(|_| self.probe(origin, name));
            }
            56 => {
                self.arm(origin);
                self.tell(origin, "downlink.disable_forwarding");
            }
            57..60 => self.tell(origin, "downlink.enable_forwarding"),
            60 | 61 => {
                self.arm(origin);
                self.tell(origin, "schedule.run_sequence silence");
            }
            62..65 => self.tell(origin, "schedule.run_sequence count"),
            65..67 => self.tell(
                client,
                "fault_correction.disable_fault_response probe.overheat",
            ),
            67..71 => self.enable_cooling(client),
            71 | 72 => self.tell(
                client,
                "fault_correction.clear_fault_response probe.overheat",
            ),
            73 => self.tell(origin, "recorder.play 0 4000000000"),
            74 => {
                self.arm(client);
                self.tell(client, "system.restart");
            }
            _ if self.random.u8(..4) == 0 => {
                self.liveness.others_may_enable = true;
                self.tell(
                    client,
                    "schedule.store_in 30000 > downlink.enable_forwarding",
                );
            }
            _ => {}
        }
    }

    fn enable_cooling(&mut self, client: usize) {
        let armed = self.random.bool();
        if armed {
            self.arm(client);
        } else {
            // It uses up an earlier arm.
            self.tell(client, "router.noop");
        }
        self.wait_for_the_socket();
        self.liveness.enabling(armed);
        self.tell(
            client,
            "fault_correction.enable_fault_response probe.overheat",
        );
    }

    pub fn tell(&mut self, origin: usize, line: &str) {
        self.safety.storing = (0, None);
        self.send(origin, line, Promise::Nothing);
    }

    fn wait_for_the_socket(&mut self) {
        while self.craft.assembly.is_congested(None) {
            self.run(100 * MS);
        }
    }

    /// Sends a command, and tells whether it will arrive whole.
    pub fn send(&mut self, origin: usize, line: &str, promise: Promise) -> bool {
        let number = self.next();
        if origin > SECURED {
            self.wait_for_the_socket();
            let (id, arguments) = self.craft.encode(line);
            let (arm, arguments) = (false, &arguments[..]);
            self.safety
                .expect(Tag::Request(number), promise, self.craft.time);
            self.armed_at[origin] = None;
            let request = Request::Command { arm, id, arguments };
            self.handle(Input::Request(
                peer(self.connections[origin]),
                number,
                request,
            ));
            return true;
        }
        let sequence = number as u16 & 0x3FFF;
        let mut bytes = self.craft.framed(sequence, line);
        if origin == SECURED {
            let frame = self
                .ground
                .frame(&bytes[SYNC_WORD.len()..], Service::Expedited);
            bytes = frame.unwrap().into();
        }
        if self.lossy && self.random.u8(..10) == 0 {
            // One wrong byte, which the checksum always finds. A wrong length it might not.
            let index = self.random.usize(10..bytes.len());
            bytes[index] ^= self.random.u8(1..);
            if self.random.bool() {
                self.craft.receive(origin, &bytes);
            }
            return false;
        }
        self.safety
            .expect(Tag::Packet(sequence), promise, self.craft.time);
        self.armed_at[origin] = None;
        if origin == RADIO {
            for piece in bytes.chunks(self.random.usize(1..40)) {
                self.craft.receive(RADIO, piece);
            }
        } else {
            // A second ground station may deliver the frame too.
            for _ in 0..1 + usize::from(self.random.u8(..8) == 0) {
                self.craft.receive(SECURED, &bytes);
            }
            if let Some(token) = line.strip_prefix("probe.plain ") {
                let sent = (self.safety.complaints, bytes);
                self.sent_frames.insert(token.parse().unwrap(), sent);
            }
        }
        self.watch();
        true
    }

    fn is_armed(&self, origin: usize) -> bool {
        let lasts = ARM_S * S + if origin > SECURED { S } else { ARM_SLACK };
        self.armed_at[origin].is_some_and(|at| self.craft.time <= at + lasts)
    }

    pub fn arm(&mut self, origin: usize) {
        let side = if origin > SECURED { "onboard_" } else { "" };
        if self.send(
            origin,
            &format!("{side}protector.arm {ARM_S}"),
            Promise::Nothing,
        ) {
            self.armed_at[origin] = Some(self.craft.time);
        }
    }

    /// A new token, which may run unless it needs an arm and has none.
    fn token(&mut self, origin: usize, name: &str) -> u32 {
        let token = self.next();
        if name != "probe.hazard" || self.is_armed(origin) {
            self.safety.allowed.insert(token);
        }
        token
    }

    pub fn probe(&mut self, origin: usize, name: &str) {
        let token = self.token(origin, name);
        let promise = match name {
            "probe.keep" => Promise::Keeps(token),
            _ => Promise::Nothing,
        };
        if !self.send(origin, &format!("{name} {token}"), promise) {
            self.safety.allowed.remove(&token);
        }
    }

    pub fn store(&mut self, client: usize) {
        if self.random.bool() {
            self.arm(client);
        }
        self.wait_for_the_socket();
        let random = &mut self.random;
        let longest = [50, 3000, 200_000][random.usize(..3)];
        let delay = random.u32(..longest) * MS;
        let name = ["probe.plain", "probe.hazard"][random.usize(..2)];
        let (store, delay) = if random.bool() {
            let date = self.craft.now().time.seconds + delay.as_secs() as u32;
            (format!("store_at {date}"), delay.saturating_sub(2 * S))
        } else {
            (format!("store_in {}", delay.as_millis()), delay)
        };
        let token = self.token(client, name);
        let due = (!self.plan.clock_jumps).then(|| self.craft.time + delay);
        self.safety.storing = (token, due);
        let line = format!("schedule.{store} > {name} {token}");
        self.send(client, &line, Promise::Stores(token));
    }
}
