//! `recorder.export`: which packets it takes, and what follows once the file is written.

use alloc::string::String;
use alloc::vec::Vec;

use super::{Event, Recorder};
use crate::dictionary::{Dictionary, Kind, matches};
use crate::io::{EXPORTS, Errno, Exported, Request, Tag};
use crate::{Data, Out, Text};

/// The tag of the export's request, and of the command that sends its file.
pub const EXPORT: Tag = Tag(u64::MAX - 1);

#[derive(Debug)]
pub struct Exports {
    /// The name and the APID of each packet.
    packets: Vec<(String, u16)>,
    apids: Vec<u8>,
    /// Whether the daemon can send files.
    has_files: bool,
    /// While an export is under way: the link that asked for it, if one did.
    running: Option<Option<usize>>,
}

impl Exports {
    pub fn new(dictionary: &Dictionary, has_files: bool) -> Self {
        let packets = dictionary.items(Kind::Packet);
        Self {
            packets: packets.iter().map(|it| (it.name.clone(), it.id)).collect(),
            apids: Vec::with_capacity(2 * packets.len()),
            has_files,
            running: None,
        }
    }

    /// `patterns` are names of packets, between commas or blanks. None stands for all.
    pub fn start(
        &mut self,
        request: Request,
        patterns: &str,
        out: &mut Out<Recorder>,
    ) -> Result<(), Event> {
        if self.running.is_some() {
            return Err(Event::ExportBusy);
        }
        let patterns = patterns.split([',', ' ']).filter(|it| !it.is_empty());
        let fits_none = |pattern: &&str| !self.packets.iter().any(|it| matches(pattern, &it.0));
        if let Some(pattern) = patterns.clone().find(fits_none) {
            return Err(Event::NoSuchPacket(Text::cut(pattern)));
        }
        self.apids.clear();
        // All includes the packets of an earlier configuration, which have no name now.
        let takes_all = patterns.clone().any(|it| it == "*");
        for (name, apid) in self.packets.iter().filter(|_| !takes_all) {
            if patterns.clone().any(|it| matches(it, name)) {
                self.apids.extend(apid.to_be_bytes());
            }
        }
        self.running = Some(out.context().link);
        out.submit_with(EXPORT, request, &self.apids);
        Ok(())
    }

    pub fn done(&mut self, result: Result<&[u8], Errno>, out: &mut Out<Recorder>) {
        let Some(link) = self.running.take() else {
            return;
        };
        match result.and_then(|mut it| Exported::take(&mut it).ok_or(Errno::IO)) {
            Ok(Exported { packets: 0, .. }) => out.event(Event::NothingToExport),
            Ok(Exported {
                name,
                packets,
                bytes,
            }) => {
                out.event(Event::Exported(name, packets, bytes));
                // The folder sends its files by itself too, so a restart or a full queue loses none.
                if self.has_files {
                    let path = Text::<64>::format(format_args!("{EXPORTS}/{}", &*name));
                    let _ = out.command(EXPORT, &crate::files::send_command(&path, link));
                }
            }
            Err(Errno(number)) => out.event(Event::ExportFailed(number)),
        }
    }
}
