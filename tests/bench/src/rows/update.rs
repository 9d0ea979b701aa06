//! What an update costs on the air. `tests/bench/run` prepares the folder `FLIGHTD_BENCH_UPDATE`.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use super::Effort;
use crate::Result;
use crate::table::{Line, Target, Unit};

/// The size of the folder `new` as an upload, whole or as a delta from the folder `base`.
fn pack(folder: &Path, new: &str, base: Option<&str>) -> Result<f64> {
    let mut command = Command::new(folder.join("flightctl"));
    command.args([
        "release", "pack", new, "--key", "key", "--serial", "2", "--output", "upload",
    ]);
    command.args(base.into_iter().flat_map(|base| ["--base", base]));
    if !command
        .current_dir(folder)
        .stdout(Stdio::null())
        .status()?
        .success()
    {
        return Err("flightctl could not pack a release".into());
    }
    Ok(fs::metadata(folder.join("upload"))?.len() as f64)
}

pub fn uploads(_: Effort) -> Result<Vec<Line>> {
    let folder =
        std::env::var_os("FLIGHTD_BENCH_UPDATE").ok_or("this row needs tests/bench/run")?;
    let folder = Path::new(&folder);
    let whole = pack(folder, "base", None)?;
    let line = |(figure, new, most)| {
        let figures = [pack(folder, new, Some("base"))?, whole];
        Ok(Line::new(
            figure,
            Unit::Bytes,
            figures,
            Target::AtMost(most),
        ))
    };
    let changes = [
        (
            "upload for one value of the configuration, against the whole release",
            "value",
            1500.0,
        ),
        ("the same for one line of a script", "script", 1500.0),
        ("the same for one line of the daemon", "daemon", 40_000.0),
    ];
    changes.into_iter().map(line).collect()
}
