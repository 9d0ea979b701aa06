//! What the ground needs of `[files]`.

use std::path::Path;

use flightd_components::settings::{self, Result};

/// The CFDP entity ids of the craft and the ground in the file at `path`, or their defaults. The
/// file may be a mission's, whose other tables only its own daemon can read.
pub fn entities_of(path: Option<&Path>) -> Result<[u16; 2]> {
    let mut ids = [2, 1];
    let Some(path) = path else { return Ok(ids) };
    settings::read(&super::file::read(path)?, |top| {
        let tables = top.entries()?.into_iter();
        for (_, files) in tables.filter(|(key, _)| key.eq_ignore_ascii_case("files")) {
            for (key, value) in files.entries()? {
                for (name, id) in ["craft_entity", "ground_entity"].iter().zip(&mut ids) {
                    if key.eq_ignore_ascii_case(name) {
                        *id = value.integer(0..=65535)?;
                    }
                }
            }
        }
        Ok(ids)
    })
}
