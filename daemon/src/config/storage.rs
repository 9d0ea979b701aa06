//! What goes to the disk: `state_dir`, `[storage]` and `[recorder]`.

use std::path::PathBuf;
use std::time::Duration;

use flightd_components::process::Turnover;

use super::reader::{Result, Table, Value};

/// The recorder's ring.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Recorder {
    /// Without one, `recorder` in the folder of the state.
    pub folder: Option<PathBuf>,
    pub bytes: u64,
    pub sync_period: Duration,
    /// The least time in which one process may turn the ring over, or 0.
    min_turnover: Duration,
}

impl Recorder {
    pub(super) fn read(value: &Value) -> Result<Self> {
        let table = value.table(&["size_mib", "sync_s", "folder", "min_turnover_s"])?;
        Ok(Self {
            folder: table.optional("folder", Value::path)?,
            bytes: table.integer::<u64>("size_mib", 1..=65536, 64)? << 20,
            sync_period: table.seconds("sync_s", 0.0..=3600.0, 10)?,
            min_turnover: table.seconds("min_turnover_s", 0.0..=1e7, 3600)?,
        })
    }

    /// What each process's quota follows from, unless there is none.
    pub(crate) fn turnover(&self) -> Option<Turnover> {
        let (ring_bytes, time) = (self.bytes, self.min_turnover);
        (!time.is_zero()).then_some(Turnover { ring_bytes, time })
    }
}

/// How long anybody waits for the disk.
pub(super) fn timeout(top: &Table) -> Result<Duration> {
    let table = top.section("storage", &["timeout_s"])?;
    table.seconds("timeout_s", 0.01..=2.0, 2)
}
