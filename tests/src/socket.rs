//! A bare client of the socket, which hides nothing that the daemon sends.

use std::collections::VecDeque;
use std::io::{BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use flightd_components::Status;
use flightd_components::dictionary::{Argument, Dictionary, Kind};
use flightd_ipc::protocol::{Kinds, Reply, Request, UNASKED, VERSION};

use crate::{PATIENCE, wait_for};

/// An event, data product or packet.
#[derive(Clone, Debug, PartialEq)]
pub struct Item {
    pub kind: Kind,
    pub name: String,
    pub bytes: Vec<u8>,
    /// Its fields, as the log writes them.
    pub words: String,
}

/// One connection.
pub struct Socket {
    stream: BufReader<UnixStream>,
    pub dictionary: Dictionary,
    tag: u32,
    /// The bodies of unasked frames that came before a reply.
    unasked: VecDeque<Vec<u8>>,
}

impl Socket {
    /// Connects, says hello, and fetches the dictionary.
    pub fn connect(path: &Path) -> Self {
        let stream = UnixStream::connect(path).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut socket = Self {
            stream: BufReader::new(stream),
            dictionary: Dictionary::new(0),
            tag: 0,
            unasked: VecDeque::new(),
        };
        socket.ask(Request::Hello { version: VERSION }, |reply| {
            assert_eq!(reply, Reply::Hello { version: VERSION })
        });
        socket.dictionary = socket.ask(Request::Dictionary, |reply| match reply {
            Reply::Dictionary { json } => serde_json::from_str(json).unwrap(),
            other => panic!("{other:?}"),
        });
        socket
    }

    /// Sends a request without waiting, and gives its tag.
    pub fn tell(&mut self, request: Request) -> u32 {
        self.tag += 1;
        let mut frame = Vec::new();
        request.write(self.tag, &mut frame);
        self.write(&frame);
        self.tag
    }

    /// Sends bytes as they are.
    pub fn write(&mut self, bytes: &[u8]) {
        self.stream.get_mut().write_all(bytes).unwrap();
    }

    /// Sends a request, and gives its reply to `take`.
    pub fn ask<T>(&mut self, request: Request, take: impl FnOnce(Reply) -> T) -> T {
        self.tell(request);
        self.reply(take)
    }

    /// Gives the next frame that has a tag to `take`.
    pub fn reply<T>(&mut self, take: impl FnOnce(Reply) -> T) -> T {
        loop {
            let body = self.frame();
            match Reply::read(&body).unwrap() {
                (UNASKED, _) => self.unasked.push_back(body),
                (_, reply) => return take(reply),
            }
        }
    }

    /// Gives the next unasked frame to `take`.
    pub fn unasked<T>(&mut self, take: impl FnOnce(Reply) -> T) -> T {
        let body = self.unasked.pop_front().unwrap_or_else(|| self.frame());
        take(Reply::read(&body).unwrap().1)
    }

    fn frame(&mut self) -> Vec<u8> {
        let mut length = [0; 4];
        self.stream
            .read_exact(&mut length)
            .expect("a frame from the daemon");
        let mut body = vec![0; u32::from_be_bytes(length) as usize];
        self.stream.read_exact(&mut body).unwrap();
        body
    }

    /// Sends a command written as `name argument...`, and waits for its status.
    pub fn send(&mut self, line: &str) -> Status {
        self.command(line, false)
    }

    /// The same, armed.
    pub fn send_armed(&mut self, line: &str) -> Status {
        self.command(line, true)
    }

    /// The id and the arguments of a command written as `name argument...`.
    pub fn encode(&self, line: &str) -> (u16, Vec<u8>) {
        let mut words = line.split_whitespace();
        let item = self
            .dictionary
            .find(Kind::Command, words.next().unwrap())
            .unwrap();
        let arguments: Vec<_> = words.map(|value| Argument { name: None, value }).collect();
        (
            item.id,
            self.dictionary.encode(item, &arguments).unwrap().to_vec(),
        )
    }

    fn command(&mut self, line: &str, arm: bool) -> Status {
        let (id, arguments) = self.encode(line);
        self.ask(
            Request::Command {
                arm,
                id,
                arguments: &arguments,
            },
            |reply| match reply {
                Reply::Answer { status } => status.0,
                other => panic!("{other:?}"),
            },
        )
    }

    /// Subscribes to everything that fits `pattern`.
    pub fn subscribe(&mut self, pattern: &str) {
        self.ask(
            Request::Subscribe {
                kinds: Kinds::ALL,
                latest: false,
                pattern,
            },
            |reply| assert_eq!(reply, Reply::Done),
        );
    }

    fn item_of(dictionary: &Dictionary, reply: Reply) -> Option<Item> {
        let Reply::Item {
            kind, id, bytes, ..
        } = reply
        else {
            return None;
        };
        let item = dictionary.item(kind.0, id).unwrap();
        Some(Item {
            kind: kind.0,
            name: item.name.clone(),
            bytes: bytes.into(),
            words: dictionary.words(item, bytes).to_string(),
        })
    }

    /// The next item of its subscriptions.
    pub fn item(&mut self) -> Item {
        let body = self.unasked.pop_front().unwrap_or_else(|| self.frame());
        let reply = Reply::read(&body).unwrap().1;
        Self::item_of(&self.dictionary, reply).unwrap_or_else(|| panic!("{reply:?}"))
    }

    /// The items up to the first with this name, and that one.
    pub fn items_until(&mut self, name: &str) -> Vec<Item> {
        let (mut items, start) = (Vec::new(), std::time::Instant::now());
        while items.last().is_none_or(|last: &Item| last.name != name) {
            assert!(start.elapsed() < PATIENCE, "gave up waiting for {name}");
            items.push(self.item());
        }
        items
    }

    /// The latest value of a data product, in words and without its unit.
    pub fn get(&mut self, name: &str) -> Option<String> {
        self.tell(Request::Get);
        let product = self.dictionary.find(Kind::Product, name).unwrap().clone();
        let mut value = None;
        while self.reply(|reply| {
            let Reply::Item { id, bytes, .. } = reply else {
                return false;
            };
            value = value.take().or((id == product.id).then(|| bytes.to_vec()));
            true
        }) {}
        if product.is_missing(value.as_ref()?) {
            return Some("missing".into());
        }
        let words = self.dictionary.words(&product, &value?).to_string();
        Some(
            words
                .trim_end_matches(&format!(" {}", product.fields[0].unit))
                .into(),
        )
    }

    /// The latest value of a data product that is a whole number.
    pub fn count(&mut self, name: &str) -> u64 {
        self.get(name).unwrap().parse().unwrap()
    }

    /// Waits until a data product has this value.
    #[track_caller]
    pub fn wait_for(&mut self, name: &str, value: &str) {
        wait_for(&format!("{name} = {value}"), || {
            self.get(name).filter(|latest| latest == value)
        });
    }
}
