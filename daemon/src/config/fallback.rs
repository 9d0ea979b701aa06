//! The configuration and its fallback: which of them a start takes, or which parts of each.

use std::path::{Path, PathBuf};

use flightd_components::dictionary::Kind;
use flightd_components::ids::LINKS;
use flightd_components::monitor::{LinkChoice, NO_UPLINK};
use flightd_components::update::Update;
use flightd_components::{Now, Record, StartMode};
use flightd_drivers::Launch;

use super::folders::as_found;
use super::{Config, Link};
use crate::mission::Mission;
use flightd_components::settings::{Result, Row, Salvage};

/// The files of `--config` and `--fallback`.
#[derive(Clone, Debug)]
pub struct Files {
    main: PathBuf,
    fallback: Option<PathBuf>,
    components: Vec<Row>,
}

impl Files {
    /// For a daemon with the components of `mission`.
    pub fn new(main: &Path, fallback: Option<&Path>, mission: &Mission) -> Self {
        Self {
            main: main.into(),
            fallback: fallback.map(Path::to_path_buf),
            components: mission.rows.clone(),
        }
    }

    fn read(&self, path: &Path, salvages: bool) -> Result<Config> {
        let mut config = Config::read(
            &super::file::read(path)?,
            &self.components,
            Salvage::new(salvages),
        )?;
        config.files = Some(self.clone());
        Ok(config)
    }

    /// The configuration of a start. Without a fallback any damage is an error. With one, the
    /// main file flies with what is intact, unless that leaves no link that takes commands.
    pub fn choose(&self) -> Result<Config> {
        let Some(fallback) = &self.fallback else {
            return self.read(&self.main, false)?.with_keys();
        };
        let main = self.read(&self.main, true).map(Config::with_intact_keys);
        let cause = match &main {
            Ok(main) if main.takes_commands() && !main.is_muted_by_key() => None,
            Ok(main) if main.links.is_empty() => Some("the configuration has no link".into()),
            Ok(main) => Some(main.damage.join("; ")),
            Err(error) => Some(error.to_string()),
        };
        let Some(cause) = cause else { return main };
        match (main, self.fallback(fallback)) {
            (Ok(main), other) if !other.as_ref().is_ok_and(|it| it.is_better_than(&main)) => {
                Ok(main)
            }
            (_, other) => {
                log::error!("{cause}; switching to the fallback configuration");
                other
            }
        }
    }

    fn fallback(&self, path: &Path) -> Result<Config> {
        let mut config = self.read(path, true)?.with_intact_keys();
        (config.mode.fallback, config.links_fingerprint) = (true, None);
        Ok(config)
    }

    /// The configuration that a start in this `mode` had.
    pub fn in_mode(&self, mode: StartMode) -> Result<Config> {
        let Some(fallback) = &self.fallback else {
            return self.choose();
        };
        if mode.fallback {
            return self.fallback(fallback);
        }
        let main = self.read(&self.main, true)?;
        if !mode.fallback_links {
            return Ok(main.with_intact_keys());
        }
        let fingerprint = main.clone().with_intact_keys().links_fingerprint;
        let mut config = main
            .with_links_of(self.read(fallback, true)?)
            .with_intact_keys();
        (config.mode.fallback_links, config.links_fingerprint) = (true, fingerprint);
        Ok(config)
    }

    pub(crate) fn has_fallback(&self) -> bool {
        self.fallback.is_some()
    }

    /// Each file with what `--check` makes of it.
    pub(crate) fn check(&self) -> Vec<(&Path, Result<Config>)> {
        let check = |path| self.read(path, false).and_then(Config::check_keys);
        let fstab = std::fs::read_to_string("/etc/fstab").unwrap_or_default();
        let main = check(&self.main).map(|mut main| {
            main.warnings.extend(main.mounted_from_fstab(&fstab));
            main
        });
        let fallback = self.fallback.as_deref().map(|path| {
            let mut fallback = check(path);
            if let (Ok(main), Ok(fallback)) = (&main, &mut fallback) {
                fallback
                    .warnings
                    .extend(main.warnings_of_fallback(fallback));
            }
            (path, fallback)
        });
        let mut all: Vec<_> = [(&*self.main, main)].into_iter().chain(fallback).collect();
        // The folders of each file must spare the keys of the other too.
        let configs = all.iter().filter_map(|(_, it)| it.as_ref().ok());
        let private: Vec<_> = configs.flat_map(Config::private_paths).collect();
        for (_, result) in &mut all {
            let checked = result.as_ref().map(|it| {
                it.check_folders(&private, as_found)?;
                it.check_devices(as_found)
            });
            if let Ok(Err(error)) = checked {
                *result = Err(error);
            }
        }
        all
    }
}

/// Whether `other` would protect the uplink or the downlink less than `link` does.
fn is_weaker(other: &Link, link: &Link) -> bool {
    // No key is less than a key that only authenticates, which is less than one that encrypts.
    let protection = |link: &Link| {
        let uplink = link.uplink_keys.iter().map(|key| key.encrypt);
        let downlink = link.downlink_key.as_ref().map(|key| key.encrypt);
        [uplink.clone().min(), uplink.max(), downlink]
    };
    std::iter::zip(protection(other), protection(link)).any(|(other, link)| other < link)
}

impl Config {
    /// Whether nobody is there to mend what keeps the daemon from starting, as a `--fallback` says.
    pub(crate) fn is_in_flight(&self) -> bool {
        self.files.as_ref().is_some_and(Files::has_fallback)
    }

    /// Itself, or with the link settings of the fallback if the stored `state` says that it is their turn.
    pub fn with_links_for(self, state: &[u8]) -> Self {
        let is_their_turn = self.monitor.no_uplink.is_some()
            && self.links_fingerprint.is_some_and(|it| {
                let records = Record::all(state, &self.dictionary, Now::default());
                LinkChoice::takes_fallback(it, Launch::find().is_some(), records)
            });
        let Some(files) = self
            .files
            .as_ref()
            .filter(|it| is_their_turn && it.has_fallback())
        else {
            return self;
        };
        match files.in_mode(StartMode {
            fallback_links: true,
            ..self.mode
        }) {
            Ok(other) if other.takes_commands() => {
                log::error!(
                    "no command has come over the configured links; switching to the fallback's link settings"
                );
                return other;
            }
            Ok(_) => {
                log::error!("the fallback's link settings cannot be used: no link accepts commands")
            }
            Err(error) => log::error!("the fallback's link settings cannot be used: {error}"),
        }
        self
    }

    /// Whether it has a link that takes commands.
    pub(crate) fn takes_commands(&self) -> bool {
        self.links.iter().any(|link| link.settings.receives)
    }

    fn transmitters(&self) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(|link| link.settings.transmits)
    }

    /// Whether a damaged downlink key has left it without a link that transmits.
    fn is_muted_by_key(&self) -> bool {
        self.transmitters().next().is_none()
            && self.links.iter().any(|it| it.downlink_key.is_some())
    }

    /// Whether it is to fly in place of `main`, which is deaf or mute. For a `main` that is only
    /// mute, no link may become weaker.
    fn is_better_than(&self, main: &Self) -> bool {
        let is_as_secure = |link| main.links.iter().all(|other| !is_weaker(link, other));
        self.takes_commands()
            && (!main.takes_commands()
                || self.transmitters().next().is_some() && self.links.iter().all(is_as_secure))
    }

    /// Gives each link the settings of its counterpart in `fallback`: the link of the same name, of
    /// the same device, or else the next that is left. Names and ids stay, so the ground's
    /// dictionary still holds. The fallback's other links are added.
    fn with_links_of(mut self, fallback: Self) -> Self {
        let any_secured = self.links.iter().any(|link| link.settings.is_secured());
        let (mut others, mut paired) = (fallback.links, vec![false; self.links.len()]);
        let rules = [
            &(|link: &Link, other: &Link| link.name == other.name) as &dyn Fn(&Link, &Link) -> bool,
            &|link, other| link.device.to_string() == other.device.to_string(),
            // Another device must not open a clear way into a craft that has a secured one.
            &|link, other| {
                !any_secured || link.settings.is_secured() || other.settings.is_secured()
            },
        ];
        for is_pair in rules {
            for (link, paired) in self.links.iter_mut().zip(&mut paired).filter(|it| !*it.1) {
                let Some(index) = others.iter().position(|other| is_pair(link, other)) else {
                    continue;
                };
                let other = others.remove(index);
                *paired = true;
                if !is_weaker(&other, link) {
                    *link = Link {
                        name: link.name.clone(),
                        ..other
                    };
                } else if other.settings.medium == link.settings.medium {
                    // The fallback's device, with the frames and keys of the main file.
                    (link.device, link.settings.downlink_bps) =
                        (other.device, other.settings.downlink_bps);
                }
            }
        }
        others.retain(|other| !any_secured || other.settings.is_secured());
        for other in others {
            let interface = other.settings.interface().with_housekeeping(1);
            let instance = LINKS.clone().nth(self.links.len());
            if instance.is_some_and(|it| self.dictionary.add(&other.name, it, &interface).is_ok()) {
                self.links.push(other);
            }
        }
        self
    }

    fn warnings_of_fallback(&self, fallback: &Self) -> Vec<String> {
        let is_secured = |config: &Self| config.links.iter().any(|it| it.settings.is_secured());
        let mut warnings = Vec::new();
        if is_secured(self) && !is_secured(fallback) {
            warnings
                .push("the fallback accepts commands without a key, and the daemon switches to it if a key is damaged (give its links sdls too)".into());
        }
        if self.state_dir != fallback.state_dir {
            warnings.push(
                "the fallback has another state_dir, so it knows neither the transmitter switch nor the security counters (use the same state_dir in both files)".into(),
            );
        }
        let craft = |config: &Self| Some(config.needs.settings::<Update>().ok()?.craft.clone());
        if craft(self).is_some_and(|it| Some(it) != craft(fallback)) {
            warnings.push("the fallback has no [update] or another craft, so no release can be installed while it is in use (copy [update] to it)".into());
        }
        let key = |link: &Link| link.downlink_key.as_ref().map(|it| it.place.clone());
        if let Some(only) = self.transmitters().next().and_then(key) {
            let needs_it = |config: &Self| {
                config
                    .transmitters()
                    .all(|it| key(it).as_ref() == Some(&only))
            };
            if needs_it(self) && (needs_it(fallback) || !fallback.is_better_than(self)) {
                warnings.push("all telemetry needs one downlink key, so damage to it stops the downlink (give the fallback's sdls_downlink a key of its own)".into());
            }
        }
        let response = self
            .monitor
            .policies
            .iter()
            .find(|it| it.fault == NO_UPLINK);
        if self.monitor.no_uplink.is_none() || response.is_none() {
            warnings.push("the craft cannot recover if its radio stops receiving (set no_uplink_s under [monitor], and give monitor.no_uplink a response)".into());
        }
        let restarts = self.monitor.no_uplink.is_some()
            && response.is_some_and(|it| it.restarts && it.repeat.is_some());
        if self.links_fingerprint != fallback.links_fingerprint && !restarts {
            let fault = self
                .dictionary
                .item(Kind::Fault, NO_UPLINK.0)
                .map_or("", |it| &it.name);
            warnings.push(format!(
                "the fallback has other link settings, but they are tried only when {fault} restarts the daemon (set no_uplink_s, and give that fault a restart with repeat_s as its response)"
            ));
        }
        warnings
    }
}
