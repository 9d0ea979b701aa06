//! `flightctl decode`

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use flightd_components::Timestamp;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_ipc::Sample;
use flightd_wire::CommandPacket;

use crate::failure::Result;
use crate::flight::{Flight, Origin, Record};
use crate::options::Options;
use crate::output;
use crate::playback::Sorted;
use crate::selection::Selection;
use crate::series::{Columns, Table, csv};
use crate::telemetry::{News, Unpacker};

/// The station's archive has commands too.
const KINDS: [Kind; 4] = [Kind::Event, Kind::Product, Kind::Packet, Kind::Command];

#[derive(clap::Args)]
pub struct Decode {
    #[command(flatten)]
    flight: Flight,
    /// Names of events, data products and packets, with * for any text [default: all]
    #[arg(value_name = "PATTERN")]
    patterns: Vec<String>,
    /// Print a table, with a row for each time and a column for each data product or field
    #[arg(long)]
    csv: bool,
}

impl Decode {
    pub fn run(self, options: &Options) -> Result {
        let dictionary = options.offline_dictionary()?;
        if self.csv {
            csv::check(options)?;
            let columns = Columns::choose(&dictionary, &self.patterns, true)?;
            return csv::print(Table::read(columns, &self.flight, options)?);
        }
        let selection = Selection::new(&self.patterns, &dictionary, &KINDS)?;
        let mut unpacker = Unpacker::new(Arc::clone(&dictionary), selection.clone());
        let range = self.flight.range(&dictionary)?;
        self.flight.read(options, &mut |record| {
            let (news, received) = match record {
                Record::Telemetry(packet, Origin::Link(received)) => {
                    (unpacker.unpack(&packet), received)
                }
                Record::Telemetry(packet, Origin::Recorder { is_thinned }) => {
                    if is_thinned {
                        unpacker.expect_gap(packet.apid);
                    }
                    let sorted = Sorted {
                        packet,
                        is_played: false,
                        is_unsure: false,
                    };
                    (unpacker.unpack_sorted(&sorted), None)
                }
                Record::Uplink(packet, time) => {
                    let command = command(&dictionary, packet, time);
                    let command = command.filter(|it| selection.includes(it.name()));
                    (Vec::from_iter(command.map(News::Sample)), None)
                }
            };
            let is_inside = |news: &&News| news.sample().is_none_or(|it| range.contains(&it.time));
            for news in news.iter().filter(is_inside) {
                news.print_received(options.json, received)?;
            }
            Ok(())
        })?;
        unpacker.last_notes().into_iter().for_each(output::note);
        Ok(())
    }
}

/// The command in an uplink packet, unless that is a part of a file.
fn command(dictionary: &Arc<Dictionary>, packet: &[u8], sent: SystemTime) -> Option<Sample> {
    let apid = flightd_wire::PrimaryHeader::peek(packet)?.apid();
    if dictionary
        .find(Kind::Packet, "files.pdu")
        .is_ok_and(|it| it.id == apid.0)
    {
        return None;
    }
    let CommandPacket { id, arguments, .. } = CommandPacket::parse(packet).ok()?;
    let since_1970 = sent.duration_since(UNIX_EPOCH).ok()?;
    let time = Timestamp::from_unix(since_1970, dictionary.leap_seconds());
    Some(Sample::new(dictionary, Kind::Command, id, time, arguments))
}
