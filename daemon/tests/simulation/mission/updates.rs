//! The team that signs releases, and what its operator does with them.

use std::fs;
use std::path::Path;
use std::time::Duration;

use flightd::components::cfdp::Condition;
use flightd::components::io::INSTALLER_TIMEOUT;
use flightd_rig::{Helper, MS, S};
use flightd_update::archive::{CONFIGURATION, DAEMON, header};
use flightd_update::manifest::{ANY_ARCHITECTURE, Manifest, Summary};
use flightd_update::{Paths, patch};
use minisign::KeyPair;

use super::Mission;
use super::plan::EXTRA;

/// The installer's timeout, and the daemon's next request for its state.
pub const ANSWER_WITHIN: Duration = Duration::from_secs(INSTALLER_TIMEOUT.as_secs() + 45);

pub struct Team {
    key: KeyPair,
    configuration: String,
    /// The serial number of the last release that was uploaded.
    serial: u32,
    /// When the installer last hung or failed.
    troubled_at: Option<Duration>,
}

impl Team {
    /// Installs the factory copy and the public key below `root`.
    pub fn new(root: &Path, configuration: String) -> (Self, Paths) {
        let (paths, key) = (
            Paths::below(root),
            KeyPair::generate_unencrypted_keypair().unwrap(),
        );
        for folder in [&paths.keys, &paths.factory, &paths.releases, &paths.run] {
            fs::create_dir_all(folder).unwrap();
        }
        fs::write(paths.keys.join("team.pub"), key.pk.to_base64()).unwrap();
        fs::write(paths.factory.join(DAEMON), "0").unwrap();
        fs::write(paths.factory.join(CONFIGURATION), &configuration).unwrap();
        let team = Self {
            key,
            configuration,
            serial: 0,
            troubled_at: None,
        };
        (team, paths)
    }

    /// Whether the daemon may still be waiting for an answer of the installer.
    pub fn may_be_waiting(&self, time: Duration) -> bool {
        self.troubled_at.is_some_and(|at| time < at + ANSWER_WITHIN)
    }

    fn pack(&self, is_forged: bool) -> Vec<u8> {
        let extra = if self.serial % 2 == 1 { EXTRA } else { "" };
        let entry = |name, text: String| {
            [header(name, name == DAEMON, text.len() as u32), text.into()].concat()
        };
        let files = [
            entry(DAEMON, self.serial.to_string()),
            entry(CONFIGURATION, self.configuration.clone() + extra),
        ]
        .concat();
        let patch = patch::make(None, &files).unwrap();
        let manifest = Manifest {
            craft: "flightd".into(),
            architecture: ANY_ARCHITECTURE.into(),
            serial: self.serial,
            files: Summary::of(&files),
            base: None,
            patch: Summary::of(&patch),
        };
        let text = manifest.to_string();
        // A forger has the signature of another release.
        let signed = if is_forged {
            text.replace("serial ", "serial 1")
        } else {
            text.clone()
        };
        let signature = minisign::sign(None, &self.key.sk, signed.as_bytes(), Some(""), Some(""));
        [
            text.as_bytes(),
            signature.unwrap().into_string().as_bytes(),
            &patch,
        ]
        .concat()
    }
}

impl Mission<'_> {
    pub fn trouble_the_installer(&mut self) {
        self.note_installer();
        self.craft.installer.condition = match self.random.u8(..6) {
            0 => Helper::Fails,
            1 => Helper::Hangs,
            _ => Helper::Takes(self.random.u32(1..3000) * MS),
        };
        self.note_installer();
    }

    pub fn note_installer(&mut self) {
        if !matches!(self.craft.installer.condition, Helper::Takes(_)) {
            self.team.troubled_at = Some(self.craft.time);
        }
    }

    /// Tells whether the next release has arrived within `time`.
    fn upload(&mut self, is_forged: bool, time: Duration) -> bool {
        self.team.serial += 1;
        let (name, bytes) = (
            format!("inbox/{}", self.team.serial),
            self.team.pack(is_forged),
        );
        self.releases
            .signed
            .extend((!is_forged).then_some(self.team.serial));
        let key = self.ground.upload(&name, &bytes, self.craft.time);
        self.files.uploads.insert(name, (key, bytes));
        self.run_until(time, |it| it.ground.end_of(key).is_some());
        self.ground
            .end_of(key)
            .is_some_and(|it| it.condition == Condition::NoError)
    }

    /// Sends a step of an update. The power may go before its answer.
    fn order(&mut self, line: &str) {
        self.releases.ordered(line);
        self.post("protector.arm 30");
        self.post(line);
        let time = self.random.u32(..4000) * MS;
        if self.random.u8(..6) == 0 {
            self.run(time / 50);
            self.restart();
        }
        self.run(time);
    }

    pub fn operate_updates(&mut self) {
        let (running, period) = (self.releases.running, self.pace.no_uplink_s);
        let seconds =
            [self.random.u32(1..20), self.random.u32(20..7 * period)][self.random.usize(..2)];
        match self
            .random
            .u8(..if self.releases.is_on_trial() { 26 } else { 20 })
        {
            0..4 => {
                let is_forged = self.random.u8(..4) == 0;
                self.upload(is_forged, 60 * S);
                self.order(&format!("update.install inbox/{}", self.team.serial));
            }
            4 => {
                let serial = self.random.u32(..=self.team.serial);
                self.order(&format!("update.install inbox/{serial}"));
            }
            5..11 => self.order(&format!("update.try {seconds}")),
            11 => self.order(&format!("update.try_newest {seconds}")),
            12 => self.order("update.revert"),
            13 | 14 => self.update(),
            15 => self.keep_crashing(),
            16 => self.damage_the_release(),
            17 | 20 => drop(self.craft.post(&format!("!update.confirm {running}"))),
            18 | 21 => self.order(&format!("update.confirm {}", running + 1)),
            _ => self.order(&format!("update.confirm {running}")),
        }
    }

    /// Without trouble, and once any trial has ended, an update must work at the first attempt.
    pub fn update(&mut self) {
        self.calm();
        if self.releases.is_on_trial() {
            self.step("update.revert");
            self.run(10 * S);
        }
        // That also cancels a restart that the last silence has asked for.
        self.craft.restart();
        self.ok("system.cancel_restart");
        assert!(self.upload(false, 600 * S), "an upload does not arrive");
        let serial = self.team.serial;
        self.step(&format!("update.install inbox/{serial}"));
        self.step("update.try 600");
        self.run(10 * S);
        assert!(
            self.releases.running == serial && self.releases.is_on_trial(),
            "no trial"
        );
        self.step(&format!("update.confirm {serial}"));
        assert_eq!(self.craft.get("update.state"), "confirmed");
    }

    fn step(&mut self, line: &str) {
        self.releases.ordered(line);
        self.ok(&format!("!{line}"));
    }

    /// A confirmed release that crashes five times in a row must give way.
    fn keep_crashing(&mut self) {
        self.calm();
        self.cut_power(S);
        let release = self.releases.running;
        for _ in 0..5 {
            assert_eq!(self.releases.running, release, "it has given way too soon");
            self.send("router.noop");
            self.crash();
        }
        assert!(
            release == 0 || self.releases.running != release,
            "it keeps crashing"
        );
        self.tally.add("crash loops", 1);
    }

    /// One start finds a file of the release that runs altered.
    fn damage_the_release(&mut self) {
        let release = self.releases.running;
        let file = Paths::below(self.root).folder(release).join(DAEMON);
        if release != 0 {
            fs::write(&file, "damaged").unwrap();
            self.releases.damaged = Some(release);
            self.restart();
            self.releases.damaged = None;
            fs::write(&file, release.to_string()).unwrap();
            self.tally.add("damaged releases", 1);
        }
    }
}
