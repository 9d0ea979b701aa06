services:
  - class: org.yamcs.archive.XtceTmRecorder
    args: {streams: [tm_live, tm_playback]}
  - class: org.yamcs.archive.EventRecorder
  - class: org.yamcs.archive.CommandHistoryRecorder
  - class: org.yamcs.archive.ReplayServer
  - class: org.yamcs.ProcessorCreatorService
    args: {name: realtime, type: realtime}
  - class: org.yamcs.parameterarchive.ParameterArchive
  - class: org.yamcs.plists.ParameterListService
$FILES

mdb:
  - type: xtce
    args: {file: mdb/flightd.xml}

streamConfig:
  tm:
    # The links write to the first, and etc/streams.sql divides it among the others.
    - {name: tm_realtime, rootContainer: /flightd/CCSDSPacket}
    - {name: tm_live, processor: realtime, rootContainer: /flightd/CCSDSPacket}
    - {name: tm_playback, rootContainer: /flightd/CCSDSPacket}
  tc:
    - {name: tc_realtime, processor: realtime}
  cmdHist: [cmdhist_realtime]
  event: [events_realtime]
  sqlFile: etc/streams.sql

dataLinks:
