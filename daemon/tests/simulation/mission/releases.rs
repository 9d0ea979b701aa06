//! The referee of updates: which release may run, and which must.

use std::collections::BTreeSet;
use std::time::Duration;

use flightd_rig::{Helper, S};

use super::Mission;
use super::updates::ANSWER_WITHIN;

/// A daemon that is ending, and the next start.
const SOON: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Releases {
    pub running: u32,
    /// Those that the team has signed, and the one whose files are damaged at present.
    pub signed: BTreeSet<u32>,
    pub damaged: Option<u32>,
    /// The last step that the operator has sent over the radio, with all that may still be under way.
    orders: Vec<String>,
    installed: BTreeSet<u32>,
    confirmed: BTreeSet<u32>,
    /// The round: the newest confirmed release and the one that ran before it.
    newest: u32,
    older: u32,
    /// What the next start must choose outside a trial.
    chosen: u32,
    /// Whether five crashes may have changed that.
    is_unsure: bool,
    /// The unclean ends in this boot, and whether the installer has heard of this run's end.
    crashes: u32,
    has_ended: bool,
    /// The length of the trial that has been asked for.
    next_trial: Option<Duration>,
    /// On trial: the deadline, and the release that ran before.
    trial: Option<(Duration, u32)>,
    /// Since when the daemon has been due to give way.
    leaving_since: Option<Duration>,
    /// The time flown when a release last gave way for silence, or a trial last ran.
    switched_at: Duration,
    /// The time flown when a release last could not have given way.
    hindered_at: Duration,
}

impl Releases {
    pub fn is_on_trial(&self) -> bool {
        self.trial.is_some()
    }

    pub fn is_leaving(&self) -> bool {
        self.leaving_since.is_some()
    }

    pub fn ordered(&mut self, line: &str) {
        self.orders.push(line.into());
    }

    fn after(&self, release: u32) -> u32 {
        match release {
            0 => self.newest,
            _ if release == self.newest => self.older,
            _ => 0,
        }
    }
}

impl Mission<'_> {
    /// The installer has carried out this request.
    pub fn accepted(&mut self, request: &str) {
        let (it, time) = (&mut self.releases, self.craft.time);
        let words: Vec<_> = request.split('\t').collect();
        let number = || words.last().unwrap().parse::<u32>().unwrap();
        let order = match words[0] {
            "install" => Some(format!("update.install inbox/{}", number())),
            "try" | "try_newest" | "confirm" | "revert" => {
                Some(format!("update.{}", words.join(" ")))
            }
            _ => None,
        };
        if let Some(order) = order {
            let index = it.orders.iter().position(|it| *it == order);
            it.orders
                .remove(index.unwrap_or_else(|| panic!("the ground has not sent {order}")));
        }
        match words[0] {
            "ended" => {
                it.crashes += u32::from(words[1] != "success");
                it.has_ended = true;
            }
            "install" => {
                assert!(
                    it.signed.contains(&number()),
                    "a forged release is installed"
                );
                assert!(
                    it.installed.last() <= Some(&number()),
                    "an older release is installed"
                );
                assert!(it.trial.is_none(), "a release is installed during a trial");
                it.installed.insert(number());
            }
            "try" | "try_newest" => {
                (it.next_trial, it.leaving_since) = (Some(number() * S), Some(time))
            }
            "confirm" => {
                assert_eq!(
                    number(),
                    it.running,
                    "a release is confirmed that does not run"
                );
                if let Some((deadline, before)) = it.trial.take() {
                    assert!(time < deadline + S, "a confirmation after the deadline");
                    if it.running != it.newest {
                        (it.newest, it.older) = (it.running, before);
                    }
                    it.confirmed.insert(it.running);
                    (it.chosen, it.is_unsure) = (it.running, false);
                    self.tally.add("confirmations", 1);
                }
            }
            verb @ ("revert" | "silence") => {
                if verb == "silence" {
                    let (silence, period) = (&mut self.timers.silence, self.pace.no_uplink_s * S);
                    silence.switches += 1;
                    let most = silence.bounds(self.craft.flown, period).1;
                    assert!(
                        most >= 3 * period * silence.switches,
                        "a release has not had its time"
                    );
                    assert!(it.trial.is_none(), "silence ends a trial");
                    it.switched_at = self.craft.flown;
                    self.tally.add("silence switches", 1);
                }
                if it.trial.is_none() {
                    (it.chosen, it.is_unsure) = (it.after(it.running), false);
                }
                it.leaving_since.get_or_insert(time);
            }
            _ => {}
        }
    }

    /// The launcher has chosen this release.
    pub fn launched(&mut self, release: u32, is_trial: bool) {
        let has_installer = self.craft.installer.condition != Helper::Fails;
        let (it, time) = (&mut self.releases, self.craft.time);
        assert!(it.damaged != Some(release), "a damaged release runs");
        self.tally
            .add("unconfirmed trials", it.trial.take().is_some().into());
        // An end of which the installer hears nothing is a new boot, or else counts as a crash.
        let has_ended = std::mem::take(&mut it.has_ended);
        it.crashes = if has_ended || !has_installer {
            it.crashes + u32::from(!has_ended)
        } else {
            0
        };
        it.is_unsure |= it.crashes >= 5;
        let was_asked = it.leaving_since.take().is_some() && it.next_trial.is_some();
        if is_trial {
            let length = it.next_trial.take().expect("a trial that nobody asked for");
            assert!(it.installed.contains(&release));
            it.trial = Some((time + length, it.running));
        } else if has_installer {
            assert!(
                release == 0 || it.confirmed.contains(&release),
                "release {release} was never confirmed"
            );
            assert!(
                !(was_asked && has_ended && it.damaged.is_none()),
                "the trial does not begin"
            );
            it.next_trial = None;
            let expected = if it.damaged == Some(it.chosen) {
                it.after(it.chosen)
            } else {
                it.chosen
            };
            assert!(
                it.is_unsure || release == expected,
                "release {release} runs, and not {expected}"
            );
            if it.damaged.is_none() {
                (it.chosen, it.is_unsure) = (release, false);
            }
        }
        it.running = release;
        it.orders.clear();
    }

    pub fn check_releases(&mut self) {
        self.note_installer();
        let (it, craft) = (&mut self.releases, &self.craft);
        let (time, period) = (craft.time, self.pace.no_uplink_s * S);
        assert!(
            it.trial.is_none_or(|(deadline, _)| time < deadline + SOON),
            "a trial does not end"
        );
        let is_troubled = self.team.may_be_waiting(time);
        if it.trial.is_some() {
            it.switched_at = craft.flown;
        }
        if is_troubled {
            it.hindered_at = craft.flown;
            it.leaving_since = it.leaving_since.map(|_| time);
            return;
        }
        assert!(
            it.leaving_since
                .is_none_or(|since| time < since + ANSWER_WITHIN),
            "the daemon does not give way"
        );
        let silence = self.timers.silence.bounds(craft.flown, period).0;
        let is_overdue = silence.min(craft.flown - it.switched_at) > 3 * period + 120 * S
            && craft.flown > it.hindered_at + 120 * S;
        assert!(
            it.newest == 0 || !is_overdue,
            "a release that hears nothing stays"
        );
        if craft.uptime() > SOON && !it.is_leaving() && self.random.u8(..8) == 0 {
            assert_eq!(craft.get("update.release"), it.running.to_string());
        }
    }
}
