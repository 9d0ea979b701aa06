//! The file transfer page of Yamcs: its CFDP service, and the streams between that and the links.

use std::time::Duration;

use flightd_components::cfdp::Path;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::link::Settings;
use flightd_wire::TelemetryPacket;
use flightd_wire::cfdp::UPLINK_OVERHEAD;

/// The pause between PDUs is Yamcs's only pacing, so it has one on a link without a rate too.
const MIN_PAUSE: Duration = Duration::from_millis(5);
/// Yamcs repeats an unanswered PDU for about this long, and then suspends the transfer.
const PASS: Duration = Duration::from_secs(600);

/// Without the first, the page has no bucket to upload from. The second would hold only 1000 files.
pub(super) const BUCKETS: &str = "\
buckets:
  - {name: cfdpUp, maxSize: 1073741824}
  - {name: cfdpDown, maxSize: 17179869184, maxObjects: 100000}
";

/// The APID of PDUs, if the daemon has `[files]`.
pub(super) fn apid(dictionary: &Dictionary) -> Option<u16> {
    let packet = dictionary.find(Kind::Packet, "files.pdu").ok()?;
    // A process may have the same names.
    Some(packet.id).filter(|id| id / 16 == u16::from(flightd_components::ids::FILES))
}

/// The postprocessor of commands fills in the count, the length and the checksum.
pub(super) fn streams(apid: u16) -> String {
    let (down, up, data) = (0x0800 | apid, 0x1800 | apid, TelemetryPacket::OVERHEAD - 2);
    format!(
        "create stream cfdp_in as select substring(packet, {data}) as pdu from tm_live \
         where extract_ushort(packet, 0) = {down}\n\
         create stream cfdp_out (gentime TIMESTAMP, entityId long, seqNum int, pdu binary)\n\
         insert into tc_realtime select gentime, 'cfdp' as origin, seqNum, '/cfdp/pdu' as cmdName, \
         unhex('{up:04X}C00000000000') + pdu as binary from cfdp_out\n"
    )
}

/// The entry of `services`. A download waits as long as the craft does by default, since a
/// suspension would need an operator to end it.
pub(super) fn service(link: &Settings, [craft, ground]: [u16; 2]) -> String {
    let Path { segment, timer, .. } = Path::uplink(link);
    // A tenth of the uplink is left for commands.
    let pause = Path::uplink_time(link, segment + UPLINK_OVERHEAD).mul_f64(1.1);
    let (pause, timer) = (pause.max(MIN_PAUSE).as_millis(), timer.as_millis());
    let tries = (PASS.as_millis() / timer).max(10);
    format!(
        "  - class: org.yamcs.cfdp.CfdpService
    name: cfdp
    args:
      localEntities: [{{name: ground, id: {ground}}}]
      remoteEntities: [{{name: craft, id: {craft}}}]
      maxPduSize: {segment}
      sleepBetweenPdus: {pause}
      eofAckTimeout: {timer}
      finAckTimeout: {timer}
      nakTimeout: {timer}
      eofAckLimit: {tries}
      finAckLimit: {tries}
      nakLimit: {tries}
      immediateNak: false
      inactivityTimeout: 604800000
      senderFaultHandlers: {{AckLimitReached: suspend}}
      receiverFaultHandlers: {{NakLimitReached: suspend}}
      allowRemoteProvidedSubdirectory: true
      fileListingParserClassName: org.yamcs.filetransfer.CsvListingParser
"
    )
}
