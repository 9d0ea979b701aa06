//! A folder from which Yamcs 5.12 runs as the ground of one link.

mod link;

use flightd_components::dictionary::Dictionary;

use super::xtce::{self, Reader};
use crate::random;
pub use link::Route;

/// The file by which a folder is known as ours.
pub const MAIN_FILE: &str = "etc/yamcs.yaml";
/// Opens each file of settings.
pub const MARK: &str = "# Made by `flightctl ground yamcs`, which replaces this file.\n";

pub struct File {
    /// From the folder.
    pub path: String,
    pub mode: u32,
    pub bytes: Vec<u8>,
}

impl File {
    fn new(path: &str, mode: u32, bytes: impl Into<Vec<u8>>) -> Self {
        let (path, bytes) = (path.into(), bytes.into());
        Self { path, mode, bytes }
    }
}

pub fn files(dictionary: &Dictionary, route: &Route, http_port: u16) -> Result<Vec<File>, String> {
    let secret = hex::encode(random::key()?);
    let server = include_str!("yamcs.yaml")
        .replace("$PORT", &http_port.to_string())
        .replace("$SECRET", &secret);
    let (links, keys) = route.links()?;
    let instance = include_str!("instance.yaml").to_owned() + &links;
    let processor = include_str!("processor.yaml");
    let definitions = xtce::render(dictionary, Reader::Yamcs)?;
    let files = [
        File::new(MAIN_FILE, 0o600, MARK.to_owned() + &server),
        File::new("etc/yamcs.flightd.yaml", 0o644, MARK.to_owned() + &instance),
        File::new("etc/processor.yaml", 0o644, MARK.to_owned() + processor),
        File::new("mdb/flightd.xml", 0o644, definitions),
        File::new("start", 0o755, include_str!("start")),
    ];
    Ok(files.into_iter().chain(keys).collect())
}
