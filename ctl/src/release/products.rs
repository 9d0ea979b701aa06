//! The data products of the update component, as one report and in words.

use flightd_components::Items;
use flightd_components::update::{Ending, Product, Report, State};
use flightd_ipc::Sample;

/// The pattern of their names.
pub const PATTERN: &str = "update.*";

/// What `samples` tell, if they have the state.
pub fn report(samples: &[Sample]) -> Option<Report> {
    let (mut report, mut state) = (Report::default(), None);
    for sample in samples.iter().filter(|it| it.name().starts_with("update.")) {
        match Product::decode(sample.id as u8, &sample.bytes) {
            Some(Product::Release(it)) => report.release = it,
            Some(Product::Digest(it)) => report.digest = it,
            Some(Product::State(it)) => state = Some(it),
            Some(Product::Newest(it)) => report.newest = it,
            Some(Product::Staged(it)) => report.staged = it,
            Some(Product::StagedDigest(it)) => report.staged_digest = it,
            Some(Product::TrialLeft(it)) => report.trial_left = it,
            Some(Product::TrialCount(it)) => report.trial_count = it,
            Some(Product::LastRelease(it)) => report.last_release = it,
            Some(Product::LastEnding(it)) => report.last_ending = it,
            _ => {}
        }
    }
    Some(Report {
        state: state?,
        ..report
    })
}

pub fn name(release: u32) -> String {
    match release {
        0 => "the factory copy".into(),
        _ => format!("release {release}"),
    }
}

/// Why the last release gave way, if one has.
pub fn last_ending(report: &Report) -> Option<String> {
    let words = match report.last_ending {
        Ending::None => return None,
        Ending::Replaced => "was replaced by an update",
        Ending::Crashed => "crashed on trial, or could not start",
        Ending::Hung => "hung on trial",
        Ending::Deadline => "was not confirmed by its deadline",
        Ending::Reboot => "was on trial when the computer rebooted",
        Ending::Stopped => "was stopped on trial",
        Ending::Reverted => "was reverted",
        Ending::Silence => "was replaced, because no command came for three periods of no_uplink_s",
        Ending::KeptCrashing => "kept crashing",
        Ending::Damaged => "is damaged",
        Ending::NoInstaller => "did not start, because the installer did not answer",
        _ => "has ended",
    };
    Some(format!("{} {words}", name(report.last_release)))
}

/// The lines of `flightctl status`. There are none while updates are off.
pub fn lines(report: &Report) -> Vec<String> {
    let state = match report.state {
        State::Off => return Vec::new(),
        State::Unknown => return vec!["unknown: the installer has not answered".into()],
        State::Confirmed => ", confirmed".into(),
        State::Trial => format!(", on trial for {} s more", report.trial_left),
        State::Switching => ", about to restart".into(),
        _ => String::new(),
    };
    let mut line = format!(
        "{} ({}){state}",
        name(report.release),
        hex::encode(report.digest)
    );
    if report.newest > report.release {
        line += &format!("; newest is {}", report.newest);
    }
    if ![0, report.release].contains(&report.staged) {
        line += &format!("; {} is staged", report.staged);
    }
    [Some(line), last_ending(report)]
        .into_iter()
        .flatten()
        .collect()
}
