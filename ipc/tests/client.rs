//! The client against a scripted daemon, for races that a real daemon cannot reproduce on demand.

#![cfg(test)]

use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use flightd_components::dictionary::{Dictionary, Interface};
use flightd_components::router::Router;
use flightd_ipc::protocol::{Byte, Refusal, Reply, Request, UNASKED, VERSION};
use flightd_ipc::{Client, Error, Kind, Message, Status};
use tempfile::TempDir;

const TIMEOUT: Duration = Duration::from_secs(30);

struct Peer(UnixStream);

impl Peer {
    /// Takes a client, and tells it that the router has the number `instance`.
    fn greet(listener: &UnixListener, instance: u8) -> Self {
        let mut peer = Self(listener.accept().unwrap().0);
        peer.0.set_read_timeout(Some(TIMEOUT)).unwrap();
        let mut dictionary = Dictionary::new(18);
        let router = Interface::of::<Router>();
        dictionary.add("router", instance, &router).unwrap();
        let json = &serde_json::to_string(&dictionary).unwrap();
        let hello = peer.expect(Request::Hello { version: VERSION });
        peer.reply(hello, Reply::Hello { version: VERSION });
        let asked = peer.expect(Request::Dictionary);
        peer.reply(asked, Reply::Dictionary { json });
        peer
    }

    fn expect(&mut self, expected: Request) -> u32 {
        let mut length = [0; 4];
        self.0.read_exact(&mut length).unwrap();
        let mut body = vec![0; u32::from_be_bytes(length) as usize];
        self.0.read_exact(&mut body).unwrap();
        let (tag, request) = Request::read(&body).unwrap();
        assert_eq!(request, expected);
        tag
    }

    fn expect_command(&mut self, id: u16) -> u32 {
        let (arm, arguments) = (false, &[][..]);
        self.expect(Request::Command { arm, id, arguments })
    }

    fn reply(&mut self, tag: u32, reply: Reply) {
        let mut frame = Vec::new();
        reply.write(tag, &mut frame);
        self.0.write_all(&frame).unwrap();
    }

    fn answer(&mut self, tag: u32, status: Status) {
        let status = Byte(status);
        self.reply(tag, Reply::Answer { status });
    }
}

fn script(daemon: fn(UnixListener)) -> (Result<Client, Error>, JoinHandle<()>, TempDir) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("socket");
    let listener = UnixListener::bind(&path).unwrap();
    let daemon = thread::spawn(move || daemon(listener));
    (Client::connect(path, TIMEOUT), daemon, folder)
}

#[test]
fn a_command_is_not_sent_again_after_a_disconnect() {
    let (client, daemon, _folder) = script(|listener| {
        Peer::greet(&listener, 3).expect_command(0x0300);
        let mut second = Peer::greet(&listener, 9);
        let tag = second.expect_command(0x0902);
        second.answer(tag, Status::Success);
    });
    let mut client = client.unwrap();
    let first = client.send("router.noop", &[]);
    assert!(matches!(first, Err(Error::Interrupted)), "{first:?}");
    let second = client.send("router.noop_response", &[]);
    assert_eq!(second.unwrap(), Status::Success);
    daemon.join().unwrap();
}

#[test]
fn a_late_answer_is_not_taken_for_that_of_the_next_command() {
    let (client, daemon, _folder) = script(|listener| {
        let mut peer = Peer::greet(&listener, 3);
        let (first, second) = (peer.expect_command(1), peer.expect_command(2));
        peer.answer(first, Status::Failure);
        peer.answer(second, Status::Success);
    });
    let mut client = client.unwrap();
    client.set_timeout(Duration::from_millis(10));
    let first = client.send_bytes(1, &[], false);
    assert!(matches!(first, Err(Error::Timeout(_))), "{first:?}");
    client.set_timeout(TIMEOUT);
    assert_eq!(client.send_bytes(2, &[], false).unwrap(), Status::Success);
    daemon.join().unwrap();
}

#[test]
fn a_flood_during_a_blocking_call_is_bounded_and_counted() {
    let (client, daemon, _folder) = script(|listener| {
        let mut peer = Peer::greet(&listener, 3);
        let tag = peer.expect_command(1);
        let item = Reply::Item {
            kind: Byte(Kind::Event),
            id: 0x030A,
            time: [0; 8],
            bytes: &[],
        };
        (0..10_000).for_each(|_| peer.reply(UNASKED, item));
        peer.reply(UNASKED, Reply::Lost { count: 5 });
        peer.answer(tag, Status::Success);
    });
    let mut client = client.unwrap();
    assert_eq!(client.send_bytes(1, &[], false).unwrap(), Status::Success);
    for _ in 0..4096 {
        let message = client.step().unwrap();
        assert!(
            matches!(message, Some(Message::Sample(it)) if it.name() == "router.noop_received")
        );
    }
    assert!(matches!(client.step(), Ok(Some(Message::Lost(5909)))));
    daemon.join().unwrap();
}

#[test]
fn each_submitted_command_gets_one_answer_even_if_the_daemon_dies() {
    let (client, daemon, _folder) = script(|listener| {
        let mut peer = Peer::greet(&listener, 3);
        let (_, second) = (peer.expect_command(1), peer.expect_command(2));
        peer.answer(second, Status::IdError);
    });
    let mut client = client.unwrap();
    let [first, second] = [1, 2].map(|id| client.submit(id, &[], false).unwrap());
    for expected in [(second, Some(Status::IdError)), (first, None)] {
        let message = client.receive(Some(TIMEOUT)).unwrap();
        assert!(matches!(message, Some(Message::Answer(it, status)) if (it, status) == expected));
    }
    assert!(matches!(client.step(), Ok(Some(Message::Disconnected(_)))));
    daemon.join().unwrap();
}

#[test]
fn a_daemon_that_does_not_know_a_request_is_called_too_old() {
    let (client, daemon, _folder) = script(|listener| {
        let mut peer = Peer::greet(&listener, 3);
        peer.expect(Request::Dropped);
        let (refusal, cause) = (Refusal::Invalid, "no message of protocol version 1");
        peer.reply(UNASKED, Reply::Closed { refusal, cause });
        Peer::greet(&listener, 3).expect(Request::Dropped);
    });
    let mut client = client.unwrap();
    let error = client.dropped().unwrap_err().to_string();
    assert!(error.contains("too old"), "{error}");
    assert!(matches!(client.dropped(), Err(Error::Interrupted)));
    daemon.join().unwrap();
}

#[test]
fn a_client_that_is_turned_away_learns_why() {
    let (client, daemon, _folder) = script(|listener| {
        let (refusal, cause) = (Refusal::Busy, "too many clients");
        Peer(listener.accept().unwrap().0).reply(UNASKED, Reply::Closed { refusal, cause });
    });
    let error = client.err().unwrap().to_string();
    assert!(error.ends_with("too many clients"), "{error}");
    daemon.join().unwrap();
}

#[test]
fn a_huge_length_from_the_peer_is_an_error_and_not_an_allocation() {
    let (client, daemon, _folder) = script(|listener| {
        let (mut stream, _) = listener.accept().unwrap();
        stream.write_all(b"HTTP/1.1 400 Bad Request\r\n").unwrap();
    });
    let error = client.err().unwrap().to_string();
    assert!(error.contains("above the limit"), "{error}");
    daemon.join().unwrap();
}
