services:
  - class: org.yamcs.archive.XtceTmRecorder
  - class: org.yamcs.archive.EventRecorder
  - class: org.yamcs.archive.CommandHistoryRecorder
  - class: org.yamcs.archive.ReplayServer
  - class: org.yamcs.ProcessorCreatorService
    args: {name: realtime, type: realtime}
  - class: org.yamcs.parameterarchive.ParameterArchive
  - class: org.yamcs.plists.ParameterListService

mdb:
  - type: xtce
    args: {file: mdb/flightd.xml}

streamConfig:
  tm:
    - {name: tm_realtime, processor: realtime, rootContainer: /flightd/CCSDSPacket}
  tc:
    - {name: tc_realtime, processor: realtime}
  cmdHist: [cmdhist_realtime]
  event: [events_realtime]

dataLinks:
