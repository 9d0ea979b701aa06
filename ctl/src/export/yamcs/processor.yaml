realtime:
  services:
    - class: org.yamcs.StreamTmPacketProvider
    - class: org.yamcs.StreamTcCommandReleaser
    - class: org.yamcs.algorithms.AlgorithmManager
  config:
    subscribeAll: true

# These replay without algorithms, or each event would be logged again. Without subscribeAll
# they would not read the validity bit that a wanted parameter depends on.
Archive:
  services:
    - class: org.yamcs.tctm.ReplayService
  config:
    subscribeAll: true
ArchiveRetrieval:
  services:
    - class: org.yamcs.tctm.ReplayService
  config:
    subscribeAll: true
ParameterArchive:
  services:
    - class: org.yamcs.tctm.ReplayService
