//! One input as bytes, and back.

use std::time::Duration;

use flightd_components::io::{Caller, Errno, HostSample, RingStatus, Tag};
use flightd_components::system::{self, HostError};
use flightd_components::{
    CommandId, Drops, Found, Items, Now, Payload, StartMode, Ticket, Timestamp, declare, ids, link,
    recorder,
};
use flightd_ipc::protocol::{LENGTH, Request};
use flightd_ipc::server::Peer;

use crate::assembly::Input;

/// The bytes of an entry before its head: its kind, and the lengths of its head and its tail.
pub(super) const PREFIX: usize = 6;

declare! {
    /// The fields of an entry that have a fixed size. The numbers are those of the format.
    /// Kinds 2 and 8 to 11 are only read, from recordings of version 1.
    pub(super) enum Head {
        Clock(uptime_ns: u64, time: Timestamp) = 0,
        Digest(of_all_telemetry: u32) = 1,
        Start(fallback: bool, found: Found) = 2,
        Stop = 3,
        Stored = 4,
        NotStored(error_number: u16) = 5,
        Deadline = 6,
        Tick(missed: u32, log_drops: u32, subscriber_drops: u32) = 7,
        Samples(host: HostSample, ring: RingStatus) = 8,
        HelperDone(ticket: u32, id: CommandId) = 9,
        HelperFailed(ticket: u32, id: CommandId, cause: HostError) = 10,
        Played(number: u32, is_last: bool) = 11,
        Request(connection: u64, uid: u32, may_command: bool) = 12,
        Disconnected(connection: u64) = 13,
        Resume(link: u8) = 14,
        Up(link: u8) = 15,
        Listening(link: u8) = 16,
        Down(link: u8, error_number: u16) = 17,
        Received(link: u8) = 18,
        Quiet(link: u8) = 19,
        Missed(link: u8, count: u32) = 20,
        Corrupt(link: u8) = 21,
        Signal(link: u8, rssi: f32, snr: f32) = 22,
        ClearToSend(link: u8) = 23,
        Sent(link: u8, bytes: u32) = 24,
        SendFailed(link: u8) = 25,
        Entropy(link: u8, iv: [u8; 12]) = 26,
        Boot(fallback: bool, found: Found, partial: bool, fallback_links: bool, boot: u64) = 27,
        Done(instance: u8, tag: u64) = 28,
        Failed(instance: u8, tag: u64, error_number: u16) = 29,
    }
}

/// What an entry holds.
pub(super) enum Entry<'a> {
    /// The time of the inputs that follow.
    Clock(Now),
    Digest(u32),
    Input(Input<'a>),
    /// Kind 8 answers two requests at once.
    Together([Input<'a>; 2]),
}

impl Head {
    /// Appends an entry to `out`, with what `tail` appends.
    fn write(self, out: &mut Vec<u8>, tail: impl FnOnce(&mut Vec<u8>)) {
        let (mut head, start) = (Payload::EMPTY, out.len());
        let kind = self.encode(&mut head);
        out.extend_from_slice(&[kind, head.len() as u8, 0, 0, 0, 0]);
        out.extend_from_slice(&head);
        tail(out);
        let length = (out.len() - start - PREFIX - head.len()) as u32;
        if let Some(room) = out.get_mut(start + 2..start + PREFIX) {
            room.copy_from_slice(&length.to_be_bytes());
        }
    }
}

impl<'a> Entry<'a> {
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let (head, tail): (_, &[u8]) = match *self {
            Self::Clock(now) => (Head::Clock(now.uptime.as_nanos() as u64, now.time), &[]),
            Self::Together(_) => return,
            Self::Digest(digest) => (Head::Digest(digest), &[]),
            Self::Input(input) => match input {
                Input::Start {
                    mode,
                    boot,
                    state,
                    found,
                } => (
                    Head::Boot(
                        mode.fallback,
                        found,
                        mode.partial,
                        mode.fallback_links,
                        boot,
                    ),
                    state,
                ),
                Input::Stop => (Head::Stop, &[]),
                Input::Stored(result) => {
                    (result.map_or_else(Head::NotStored, |()| Head::Stored), &[])
                }
                Input::Deadline => (Head::Deadline, &[]),
                Input::Tick { missed, drops } => {
                    (Head::Tick(missed, drops.log, drops.subscribers), &[])
                }
                Input::Done(Caller(instance, Tag(tag)), result) => match result {
                    Ok(bytes) => (Head::Done(instance, tag), bytes),
                    Err(Errno(error_number)) => (Head::Failed(instance, tag, error_number), &[]),
                },
                Input::Request(peer, tag, request) => {
                    let head = Head::Request(peer.connection, peer.uid, peer.may_command);
                    return head.write(out, |out| request.write(tag, out));
                }
                Input::Disconnected(connection) => (Head::Disconnected(connection), &[]),
                Input::Resume(index) => (Head::Resume(index as u8), &[]),
                Input::Link(index, input) => of_link(index as u8, input),
            },
        };
        head.write(out, |out| out.extend_from_slice(tail));
    }

    /// `bytes` are its head, which has `head_bytes`, and its tail.
    pub(super) fn read(kind: u8, head_bytes: u8, bytes: &'a [u8]) -> Option<Self> {
        let (head, tail) = bytes.split_at_checked(head_bytes.into())?;
        let helper = |ticket, id, result| {
            Input::Done(
                Caller(ids::SYSTEM, system::helper_tag(Ticket(ticket), id)),
                result,
            )
        };
        let link = |index: u8, input| Input::Link(index.into(), input);
        Some(Self::Input(match Head::decode(kind, head)? {
            Head::Clock(uptime, time) => {
                return Some(Self::Clock(Now {
                    uptime: Duration::from_nanos(uptime),
                    time,
                }));
            }
            Head::Digest(digest) => return Some(Self::Digest(digest)),
            Head::Start(fallback, found) => Input::Start {
                mode: StartMode {
                    fallback,
                    ..StartMode::default()
                },
                boot: 0,
                state: tail,
                found,
            },
            Head::Boot(fallback, found, partial, fallback_links, boot) => Input::Start {
                mode: StartMode {
                    fallback,
                    partial,
                    fallback_links,
                },
                boot,
                state: tail,
                found,
            },
            Head::Stop => Input::Stop,
            Head::Stored => Input::Stored(Ok(())),
            Head::NotStored(error_number) => Input::Stored(Err(error_number)),
            Head::Deadline => Input::Deadline,
            Head::Tick(missed, log, subscribers) => {
                let mut drops = Drops::default();
                (drops.log, drops.subscribers) = (log, subscribers);
                Input::Tick { missed, drops }
            }
            Head::Done(instance, tag) => Input::Done(Caller(instance, Tag(tag)), Ok(tail)),
            Head::Failed(instance, tag, error_number) => {
                Input::Done(Caller(instance, Tag(tag)), Err(Errno(error_number)))
            }
            Head::Samples(..) => {
                let (host, ring) = head.split_at_checked(size_of::<HostSample>())?;
                return Some(Self::Together([
                    Input::Done(Caller(ids::MONITOR, Tag::default()), Ok(host)),
                    Input::Done(Caller(ids::RECORDER, recorder::STATUS), Ok(ring)),
                ]));
            }
            Head::HelperDone(ticket, id) => helper(ticket, id, Ok(&[])),
            Head::HelperFailed(ticket, id, cause) => {
                let errno = match cause {
                    HostError::Refused => Errno::NOT_PERMITTED,
                    HostError::Failed => Errno::IO,
                    _ => Errno::UNREACHABLE,
                };
                helper(ticket, id, Err(errno))
            }
            // The last byte of its head, and the packets behind that, are the answer as it is today.
            Head::Played(number, _) => {
                let answer = bytes.get(head.len().checked_sub(1)?..)?;
                Input::Done(Caller(ids::RECORDER, Tag(number.into())), Ok(answer))
            }
            Head::Request(connection, uid, may_command) => {
                let (tag, request) = Request::read(tail.get(LENGTH..)?).ok()?;
                Input::Request(
                    Peer {
                        connection,
                        uid,
                        may_command,
                    },
                    tag,
                    request,
                )
            }
            Head::Disconnected(connection) => Input::Disconnected(connection),
            Head::Resume(index) => Input::Resume(index.into()),
            Head::Up(index) => link(index, link::Input::Up),
            Head::Listening(index) => link(index, link::Input::Listening),
            Head::Down(index, error_number) => link(index, link::Input::Down(error_number)),
            Head::Received(index) => link(index, link::Input::Received(tail)),
            Head::Quiet(index) => link(index, link::Input::Quiet),
            Head::Missed(index, count) => link(index, link::Input::Missed(count)),
            Head::Corrupt(index) => link(index, link::Input::Corrupt),
            Head::Signal(index, rssi, snr) => link(index, link::Input::Signal(rssi, snr)),
            Head::ClearToSend(index) => link(index, link::Input::ClearToSend),
            Head::Sent(index, bytes) => link(index, link::Input::Sent(bytes as usize)),
            Head::SendFailed(index) => link(index, link::Input::SendFailed),
            Head::Entropy(index, iv) => link(index, link::Input::Entropy(iv)),
        }))
    }
}

fn of_link(index: u8, input: link::Input<'_>) -> (Head, &[u8]) {
    let head = match input {
        link::Input::Received(bytes) => return (Head::Received(index), bytes),
        link::Input::Up => Head::Up(index),
        link::Input::Listening => Head::Listening(index),
        link::Input::Down(error_number) => Head::Down(index, error_number),
        link::Input::Quiet => Head::Quiet(index),
        link::Input::Missed(count) => Head::Missed(index, count),
        link::Input::Corrupt => Head::Corrupt(index),
        link::Input::Signal(rssi, snr) => Head::Signal(index, rssi, snr),
        link::Input::ClearToSend => Head::ClearToSend(index),
        link::Input::Sent(bytes) => Head::Sent(index, bytes as u32),
        link::Input::SendFailed => Head::SendFailed(index),
        link::Input::Entropy(iv) => Head::Entropy(index, iv),
    };
    (head, &[])
}
