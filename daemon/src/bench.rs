//! The bench set-up: a daemon for any user, without hardware or a file.

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;

use flightd_components::Bench;
use flightd_components::settings::Configure;
use flightd_drivers::Device;
use flightd_drivers::uart::Pty;

use crate::config::{Config, Error};
use crate::mission::Mission;

/// [`prepare`] puts a new pseudo-terminal in the place of the device.
const CONFIGURATION: &str = r#"
[[link]]
name = "radio"
type = "uart"
device = "/dev/ptmx"

[[link]]
name = "umbilical"
type = "tcp"
listen = "127.0.0.1:2003"
"#;

impl Config {
    /// The configuration of the bench set-up, whose dictionary is the built-in one.
    pub fn bench(mission: &Mission) -> Result<Self, Error> {
        let mut config = Self::parse(CONFIGURATION, Path::new("the bench set-up"), mission)?;
        config.state_dir = flightd_ipc::bench_folder().join("state");
        config.ipc.socket = flightd_ipc::bench_socket();
        Ok(config)
    }
}

impl Mission {
    /// The mission's component `C` on a test bench, with the settings that the configuration `text` gives it.
    ///
    /// # Errors
    /// The configuration is wrong, or has no table for the component.
    pub fn bench<C: Configure>(&self, name: &str, text: &str) -> Result<Bench<C>, Error> {
        let config = Config::parse(text, Path::new("flightd.toml"), self)?;
        let row = config.rows.iter().find(|row| row.name == name);
        let built = row.and_then(|row| row.build(&config.needs, &config.dictionary));
        let instance = built
            .transpose()?
            .and_then(|it| it.into_any().downcast().ok());
        let instance = instance.ok_or_else(|| {
            Error::new(format_args!(
                "no component {name} of this type is configured"
            ))
        })?;
        Ok(Bench::mount(*instance, config.dictionary))
    }
}

/// Makes the bench's folder and radio, and gives the words that greet its user.
pub(crate) fn prepare(config: &mut Config) -> io::Result<String> {
    let folder = flightd_ipc::bench_folder();
    let named =
        |error| io::Error::other(format!("the bench's folder {}: {error}", folder.display()));
    let made = DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(&folder);
    let found = made
        .and_then(|()| folder.symlink_metadata())
        .map_err(|error| named(error.to_string()))?;
    if !found.is_dir()
        || found.uid() != nix::unistd::geteuid().as_raw()
        || found.mode() & 0o077 != 0
    {
        return Err(named(
            "it belongs to another user, or others can access it (remove it, or set XDG_RUNTIME_DIR)".into(),
        ));
    }

    let pty = Arc::new(Pty::new()?);
    let (radio, socket) = (
        pty.path().display().to_string(),
        config.ipc.socket.display().to_string(),
    );
    if let Some(link) = config.links.first_mut() {
        link.device = Device::Pty(pty);
    }
    let local = if flightd_ipc::find_socket() == config.ipc.socket {
        String::new()
    } else {
        format!(" --socket {socket}")
    };
    let mut greeting = format!(
        "flightd is on the bench. Its radio is {radio}, and its socket is {socket}
Try these in another terminal. Ctrl-C stops the daemon.

  flightctl{local} send router.noop_arg 42
  flightctl{local} status
  flightctl --link serial://{radio} send router.noop
  flightctl --link tcp://127.0.0.1:2003 watch
"
    );
    if std::env::var_os("CARGO").is_some() {
        greeting +=
            "\nIn the checkout, `cargo run --release -p flightctl --` stands for `flightctl`.\n";
    }
    Ok(greeting)
}
