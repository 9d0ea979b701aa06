//! How a transfer is shown to the operator.

use flightd_components::cfdp::{Condition, Transfer};
use flightd_components::io::Errno;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const TEMPLATE: &str = "{wide_bar} {percent:>3} % {decimal_bytes} of {decimal_total_bytes}, {decimal_bytes_per_sec}, {eta} left{msg}";

/// A bar on standard error, if that is a terminal.
#[derive(Default)]
pub struct Progress(Option<ProgressBar>);

impl Progress {
    pub fn show(&mut self, transfer: &Transfer, is_silent: bool) {
        let bar = self.0.get_or_insert_with(|| {
            let style = ProgressStyle::with_template(TEMPLATE);
            let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::new(transfer.size).with_style(style);
            let bar = bar
                .with_finish(ProgressFinish::AndClear)
                .with_position(transfer.done);
            // What an earlier run has done does not count towards the rate.
            bar.reset_eta();
            bar
        });
        bar.set_position(transfer.done);
        let message = if is_silent { ", no answer" } else { "" };
        if bar.message() != message {
            bar.set_message(message);
        }
    }

    /// Takes the bar away, so that a line can be printed. The next [`show`](Self::show) begins a new one.
    pub fn clear(&mut self) {
        self.0 = None;
    }
}

/// Why a transfer has failed, if the cause is the craft's or the link's.
pub fn cause(condition: Condition, errno: Option<Errno>) -> String {
    use nix::errno::Errno as Linux;
    let errno = errno.map(|it| Linux::from_raw(it.0.into()));
    let words = match (condition, errno) {
        (Condition::FilestoreRejection, Some(errno)) => match errno {
            Linux::ENOENT => "the craft has no such file or folder (`flightctl ls` lists them)",
            Linux::EINVAL | Linux::EPERM => {
                "the craft has no folder for this name (`flightctl ls` lists the folders, and no part of a name may begin with a dot)"
            }
            Linux::EROFS => "the craft's folder is not writable (it needs writable = true)",
            Linux::EDQUOT => {
                "the craft's folder would exceed its size_mib (files.remove deletes files)"
            }
            Linux::ENOSPC => "the craft's disk has too little room (files.remove deletes files)",
            Linux::EISDIR | Linux::ELOOP => "on the craft this is not a regular file",
            Linux::EBUSY => {
                "the craft has too many transfers (see files.list_transfers and files.cancel)"
            }
            Linux::EFBIG => "the file has 4 GiB or more",
            other => return format!("the craft reports: {}", other.desc()),
        },
        (Condition::FilestoreRejection, None) => {
            "the craft could not read or store the file, or it has changed there"
        }
        (Condition::ChecksumFailure, _) => {
            "the file arrived with a wrong checksum, and was discarded (transfer it again)"
        }
        (Condition::Canceled, _) => "the craft has cancelled the transfer",
        (Condition::InactivityDetected, _) => {
            "the transfer has expired, because it made no progress for expiry_s"
        }
        (Condition::CheckLimitReached, _) => {
            "a part of the file was lost, and class 1 repeats nothing"
        }
        (other, _) => return format!("CFDP reports the condition {other:?}"),
    };
    words.into()
}
