//! How old a value is, and when that is worth saying.

use std::time::{Duration, UNIX_EPOCH};

use flightd_components::ids::{MISSION, SENSORS};
use flightd_components::process::MAX_ITEMS;
use flightd_ipc::Sample;

/// Housekeeping comes every second, unless it is slowed down.
pub const OLD: Duration = Duration::from_secs(3);

/// The age of a data product on the daemon's own computer. What the daemon publishes of its own
/// state, such as a count, holds until it changes and has none.
pub fn on_board(sample: &Sample) -> Option<Duration> {
    let [instance, local_id] = sample.id.to_be_bytes();
    let is_mission_s = MISSION.contains(&instance) && usize::from(local_id) < MAX_ITEMS;
    let is_of_last_frame = sample.name().ends_with(".rssi") || sample.name().ends_with(".snr");
    let made = UNIX_EPOCH + sample.time.to_unix(sample.dictionary.leap_seconds());
    // A clock that is before 1980 stamps everything with 0.
    let has_age =
        (is_mission_s || instance == SENSORS || is_of_last_frame) && sample.time.seconds > 0;
    has_age.then(|| made.elapsed().unwrap_or_default())
}

/// Such as `2m 5s old`, if `age` is old.
pub fn words(age: Option<Duration>) -> Option<String> {
    let seconds = age.filter(|it| *it >= OLD)?.as_secs();
    Some(match seconds {
        ..60 => format!("{seconds}s old"),
        60..3600 => format!("{}m {}s old", seconds / 60, seconds % 60),
        3600..86400 => format!("{}h {}m old", seconds / 3600, seconds / 60 % 60),
        _ => format!("{}d {}h old", seconds / 86400, seconds / 3600 % 24),
    })
}
