# Made by `flightctl dictionary --format kaitai`.
meta:
  id: flightd
  title: Telemetry of flightd in AX.25 frames
  endian: be
  bit-endian: be
doc: |
  :field dest_callsign: destination.shifted.callsign
  :field dest_ssid: destination.ssid
  :field src_callsign: source.shifted.callsign
  :field src_ssid: source.ssid
  :field ctl: ctl
  :field pid: pid
$FIELDS
seq:
  - {id: destination, type: address}
  - {id: source, type: address}
  - {id: digipeaters, type: address, repeat: until, repeat-until: _.is_last, if: not source.is_last}
  - {id: ctl, type: u1}
  - {id: pid, type: u1, if: is_ui}
  - id: info
    type: info
    size-eos: true
    if: is_ui and pid == 0xf0 and is_ours and _io.size - _io.pos >= 16
    doc: Segments have the protocol id 8, and are not decoded.
instances:
  is_ui: {value: (ctl & 0xef) == 3}
  is_ours: {value: '$IS_OURS'}
  has_sdls: {value: '$HAS_SDLS'}
types:
  address:
    seq:
      - {id: shifted, type: callsign, size: 6, process: ror(1)}
      - {id: flags, type: b3}
      - {id: ssid, type: b4}
      - {id: is_last, type: b1}
  callsign:
    seq:
      - {id: callsign, type: str, size: 6, encoding: ASCII}
  info:
    doc: Packets, or a TM frame. Its status field is too large for a packet's length, which has the same position.
    instances:
      status: {pos: 4, type: u2}
      is_tm: {value: status >> 11 == 3}
      start: {value: 'is_tm ? (_root.has_sdls ? 20 : 6) + (status & 0x7ff) : 0'}
      end: {value: 'is_tm ? _io.size - (_root.has_sdls ? 22 : 6) : _io.size'}
      data: {pos: start, size: end - start, type: packets, if: start < end}
      latest: {pos: 0, type: latest, if: start < end}
  packets:
    seq:
      - {id: entries, type: entry(_io.pos), repeat: eos}
  entry:
    doc: As many bytes as a packet claims. They are decoded only if they are intact telemetry.
    params:
      - {id: start, type: s4}
    seq:
      - {id: crc, type: crc, size: 'is_whole ? length + 7 : _io.size - start'}
    instances:
      first_byte: {pos: start, type: u1}
      length: {pos: start + 4, type: u2, if: start + 6 <= _io.size}
      is_whole: {value: start + 6 <= _io.size and start + length + 7 <= _io.size}
      is_intact: {value: is_whole and length >= 9 and first_byte >> 3 == 1 and crc.steps.last.value == 0}
      packet: {pos: start, size: length + 5, type: packet, if: is_intact}
      key: {value: 'is_intact ? packet.key : -1'}
  crc:
    doc: CRC-16/CCITT-FALSE.
    seq:
      - {id: steps, type: 'crc_step(_index == 0 ? 0xffff : steps[_index - 1].value)', repeat: eos}
  crc_step:
    params:
      - {id: before, type: s4}
    seq:
      - {id: octet, type: u1}
    instances:
      high: {value: (before >> 8) ^ octet}
      mixed: {value: high ^ (high >> 4)}
      value: {value: ((before << 8) ^ (mixed << 12) ^ (mixed << 5) ^ mixed) & 0xffff}
  search:
    doc: The frame's last packet with this key. So a field has one path, wherever its packet is in the frame.
    params:
      - {id: key, type: s4}
    seq:
      - id: tried
        type: position(_root.info.data.entries.size - 1 - _index)
        repeat: until
        repeat-until: _.index == 0 or _.key == key
    instances:
      packet: {value: '_root.info.data.entries[tried.last.index].packet', if: tried.last.key == key}
  position:
    params:
      - {id: index, type: s4}
    instances:
      key: {value: '_root.info.data.entries[index].key'}
  time:
    doc: Seconds since 1970.
    seq:
      - {id: gps_seconds, type: u4}
      - {id: fraction, type: u4}
    instances:
      value: {value: gps_seconds + $EPOCH.0 + fraction / 4294967296.0}
  real:
    doc: NaN and infinity give no value, since JSON has neither.
    seq:
      - {id: value, type: {switch-on: _io.size, cases: {4: f4, 8: f8}}, if: (high & exponent) != exponent}
    instances:
      high: {pos: 0, type: u2}
      exponent: {value: '_io.size == 4 ? 0x7f80 : 0x7ff0'}
  flag:
    seq:
      - {id: octet, type: u1}
    instances:
      value: {value: octet != 0}
  counted:
    seq:
      - {id: length, type: u1}
      - {id: used, type: hex, size: length}
  hex:
    doc: Bytes as text, since SatNOGS stores fields as JSON.
    seq:
      - {id: steps, type: 'hex_step(_index == 0 ? "" : steps[_index - 1].value)', repeat: eos}
    instances:
      value: {value: 'steps.size == 0 ? "" : steps.last.value'}
  hex_step:
    params:
      - {id: before, type: str}
    seq:
      - {id: high, type: b4}
      - {id: low, type: b4}
    instances:
      digits: {value: '"0123456789abcdef"'}
      value: {value: 'before + digits.substring(high, high + 1) + digits.substring(low, low + 1)'}
  packet:
    doc: Without its CRC.
    seq:
      - {id: flags, type: b5}
      - {id: apid, type: b11}
      - {id: sequence_flags, type: b2}
      - {id: sequence_count, type: b14}
      - {id: length, type: u2}
      - {id: time, type: time}
      - {id: event_time, type: time, if: is_event}
      - {id: event_id, type: u2, if: is_event}
      - {id: event_length, type: u1, if: is_event}
      - id: body
        size-eos: true
        type:
          switch-on: key
          cases:
$CASES
    instances:
      is_event: {value: apid == $EVENT_APID and _io.size >= 25}
      key: {value: 'is_event ? $EVENT_KEYS + event_id : apid'}
  latest:
    seq:
$SEARCHES
