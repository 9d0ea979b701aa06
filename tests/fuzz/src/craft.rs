//! The rig's craft as the fuzz targets use it: with a disk that takes no time, and leaps in time.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::sync::LazyLock;
use std::time::Duration;

use flightd::Mission;
use flightd::config::Config;
use flightd_rig::{Craft, Disk, Helper};

/// `full.toml`, with the key of the recorded uplink.
pub static FULL: LazyLock<Config> = LazyLock::new(|| {
    let folder = crate::scratch("key");
    fs::write(folder.join("key"), Vec::from_iter(0..32)).unwrap();
    fs::set_permissions(folder.join("key"), Permissions::from_mode(0o600)).unwrap();
    let config = Config::parse(
        include_str!("full.toml"),
        &folder.join("full.toml"),
        &Mission::new(),
    );
    config.unwrap().with_keys().unwrap()
});

/// A craft that has started on `state`, at `clock` after 1970.
pub fn start(config: &Config, state: &[u8], clock: Duration) -> Craft {
    let mut craft = Craft::unpowered(config.clone(), Mission::new);
    (craft.disk, craft.helper) = (Disk::Takes(Duration::ZERO), Helper::Takes(Duration::ZERO));
    (craft.stored, craft.clock) = (state.into(), clock);
    craft.crash();
    pass(&mut craft, Duration::ZERO);
    craft
}

/// The loop is held up for `time`, and then does all that is due.
pub fn pass(craft: &mut Craft, time: Duration) {
    craft.skip(time);
    craft.run(Duration::ZERO);
}
