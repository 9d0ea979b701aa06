//! `flightctl upload`, `download` and `ls`

use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use clap::ValueHint;
use indicatif::DecimalBytes;
use serde::Serialize;

use crate::contact::timing::seconds;
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;
use crate::transfer::{self, Summary};

/// The first second of the year 10000, which RFC 3339 cannot show.
const END_OF_TIME: u64 = 253_402_300_800;

#[derive(clap::Args)]
pub struct Upload {
    /// The file on this computer
    #[arg(value_hint = ValueHint::FilePath)]
    local: PathBuf,
    /// The file's name on the craft, such as inbox/plan.txt, or a folder that ends in /
    remote: String,
}

#[derive(clap::Args)]
pub struct Download {
    /// The file on the craft, such as pictures/0042.jpg
    remote: String,
    /// Its name on this computer, or a folder [default: its own name, here]
    #[arg(value_hint = ValueHint::AnyPath)]
    local: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct Ls {
    /// A folder on the craft [default: the list of folders]
    remote: Option<String>,
}

fn report(options: &Options, verb: &str, local: &Path, remote: &str, summary: Summary) -> Result {
    let (
        Summary {
            bytes,
            resumed_at,
            time,
        },
        local,
    ) = (summary, local.display().to_string());
    if options.json {
        return output::json(&serde_json::json!({
            "local": local, "remote": remote, "bytes": bytes, "resumed_at": resumed_at, "seconds": time.as_secs_f64(),
        }));
    }
    let (from, to) = if verb == "uploaded" {
        (&*local, remote)
    } else {
        (remote, &*local)
    };
    let rate = DecimalBytes((bytes.saturating_sub(resumed_at) as f64 / time.as_secs_f64()) as u64);
    let resumed = match resumed_at {
        0 => String::new(),
        at => format!(", resumed at {}", DecimalBytes(at)),
    };
    let (bytes, time) = (DecimalBytes(bytes), seconds(time));
    output::line(format_args!(
        "{verb} {from} to {to}: {bytes} in {time}, {rate}/s{resumed}"
    ))
}

impl Upload {
    pub fn run(self, options: &Options) -> Result {
        let Self { local, mut remote } = self;
        if remote.ends_with('/') || !remote.trim_start_matches('/').contains('/') {
            let name = local.file_name().and_then(|it| it.to_str());
            let unnamed = || Failure::Usage(format!("give the file a name below {remote}"));
            remote = format!(
                "{}/{}",
                remote.trim_end_matches('/'),
                name.ok_or_else(unnamed)?
            );
        }
        let summary = transfer::upload(&mut *options.contact()?, options, &local, &remote)?;
        report(options, "uploaded", &local, &remote, summary)
    }
}

impl Download {
    pub fn run(self, options: &Options) -> Result {
        let remote = &self.remote;
        let name = Path::new(remote)
            .file_name()
            .filter(|_| !remote.ends_with('/'));
        let name = name.ok_or_else(|| {
            Failure::Usage(format!(
                "{remote} is not the name of a file (`flightctl ls` lists a folder)"
            ))
        })?;
        let local = match self.local {
            Some(path) if path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                path.join(name)
            }
            Some(path) => path,
            None => name.into(),
        };
        let summary = transfer::download(&mut *options.contact()?, options, remote, &local)?;
        report(options, "downloaded", &local, remote, summary)
    }
}

#[derive(Debug, PartialEq, Serialize)]
struct Entry {
    name: String,
    is_folder: bool,
    bytes: u64,
    /// In UTC.
    modified: Option<String>,
}

/// A line is a name, whether that is a folder, its size and its Unix time. Only the name is needed.
fn entries(listing: &[u8]) -> Vec<Entry> {
    let mut reader = csv::ReaderBuilder::new();
    let reader = reader
        .has_headers(false)
        .flexible(true)
        .from_reader(listing);
    let entry = |record: csv::ByteRecord| {
        let field = |index| String::from_utf8_lossy(record.get(index).unwrap_or_default());
        let time = field(3)
            .parse()
            .ok()
            .filter(|it| (1..END_OF_TIME).contains(it));
        Entry {
            name: field(0).into(),
            is_folder: field(1) == "true",
            bytes: field(2).parse().unwrap_or(0),
            modified: time.map(|it| {
                humantime::format_rfc3339(UNIX_EPOCH + Duration::from_secs(it)).to_string()
            }),
        }
    };
    let mut entries: Vec<_> = reader.into_byte_records().flatten().map(entry).collect();
    entries.sort_by(|a, b| a.name.cmp(&b.name));
    entries
}

impl Ls {
    pub fn run(self, options: &Options) -> Result {
        let remote = self.remote.as_deref().unwrap_or("/");
        let entries = entries(&transfer::list(&mut *options.contact()?, options, remote)?);
        if options.json {
            return output::json(&entries);
        }
        entries.into_iter().try_for_each(|entry| {
            let (size, end) = match entry.is_folder {
                true => (String::new(), "/"),
                false => (entry.bytes.to_string(), ""),
            };
            let (time, name) = (
                entry.modified.unwrap_or_default(),
                output::escaped(&entry.name),
            );
            output::line(format_args!("{time:20}  {size:>10}  {name}{end}"))
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_name_and_time_come_out_of_a_listing(name in ".{1,20}", bytes: u64, time: i64) {
            let listing = format!("\"{}\",false,{bytes},{time}\n", name.replace('"', "\"\""));
            let entries = entries(listing.as_bytes());
            prop_assert_eq!((entries.len(), &entries[0].name, entries[0].bytes), (1, &name, bytes));
        }
    }
}
