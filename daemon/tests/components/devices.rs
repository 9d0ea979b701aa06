//! A component's files and serial port, in the real event loop.

use std::fs::{self, File};
use std::io::{BufReader, Read, Write};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use flightd::assembly::Assembly;
use flightd::config::Config;
use flightd::event_loop::EventLoop;
use flightd::recording::replay;
use flightd_ipc::{Client, Kind, Kinds, Message, Status};
use tempfile::TempDir;

use crate::probe::mission;

const TIMEOUT: Duration = Duration::from_secs(30);
const ENOENT: Result<Vec<u8>, u16> = Err(2);

struct Daemon {
    folder: TempDir,
    config: Config,
    client: Client,
    thread: JoinHandle<()>,
}

impl Daemon {
    fn start(keys: &str) -> Self {
        let (folder, started) = (TempDir::new().unwrap(), Instant::now());
        let text = format!("state_dir = 'state'\nipc.socket = 'socket'\n[probe]\n{keys}");
        let config = Config::parse(&text, &folder.path().join("flightd.toml"), &mission()).unwrap();
        let (own, recording) = (config.clone(), folder.path().join("recording"));
        let thread = std::thread::spawn(move || {
            let event_loop =
                EventLoop::start_recording(own, mission(), Some((&recording, 1 << 20)));
            event_loop.unwrap().run().unwrap();
        });
        let mut client = loop {
            match Client::connect(&config.ipc.socket, TIMEOUT) {
                Ok(client) => break client,
                Err(error) => assert!(started.elapsed() < TIMEOUT, "{error}"),
            }
            std::thread::sleep(Duration::from_millis(10));
        };
        for pattern in ["probe.contents", "probe.failed"] {
            client.subscribe(pattern, Kinds::ALL, false).unwrap();
        }
        Self {
            folder,
            config,
            client,
            thread,
        }
    }

    /// Has the probe begin a read, or with `text` a write.
    fn begin(&mut self, index: u8, text: Option<&str>) {
        let name = if text.is_some() {
            "probe.write"
        } else {
            "probe.read"
        };
        let id = self
            .client
            .dictionary()
            .find(Kind::Command, name)
            .unwrap()
            .id;
        let arguments = [&[index], text.unwrap_or_default().as_bytes()].concat();
        self.client.submit(id, &arguments, false).unwrap();
    }

    /// What came of the next request to end.
    fn next(&mut self) -> Result<Vec<u8>, u16> {
        loop {
            if let Message::Sample(sample) = self.client.receive(Some(TIMEOUT)).unwrap().unwrap() {
                return match sample.name() {
                    "probe.contents" => Ok(sample.bytes),
                    _ => Err(u16::from_be_bytes([sample.bytes[0], sample.bytes[1]])),
                };
            }
        }
    }

    fn ask(&mut self, index: u8, text: Option<&str>) -> Result<Vec<u8>, u16> {
        self.begin(index, text);
        self.next()
    }

    /// Ends it, and gives the telemetry of a replay, which has none of its files.
    fn replay(mut self) -> Vec<u8> {
        assert_eq!(
            self.client.send_armed("system.restart", &[]).unwrap(),
            Status::Success
        );
        self.thread.join().unwrap();
        let mut recording =
            BufReader::new(File::open(self.folder.path().join("recording")).unwrap());
        drop(self.folder);
        let (mut assembly, mut telemetry) =
            (Assembly::new(self.config, mission()).unwrap(), Vec::new());
        replay(&mut recording, &mut assembly, &mut telemetry).unwrap();
        telemetry
    }
}

#[test]
fn a_file_is_read_and_replaced_in_order_and_what_was_read_is_replayed() {
    let mut daemon = Daemon::start("files = ['value']");
    let path = daemon.folder.path().join("value");
    assert_eq!(daemon.ask(0, None), ENOENT);
    fs::write(&path, [0; 4097]).unwrap();
    assert_eq!(daemon.ask(0, None), Err(27));
    for text in [Some("a longer text"), Some("short"), None] {
        daemon.begin(0, text);
    }
    assert_eq!(
        [(); 3].map(|()| daemon.next().unwrap()),
        [&b""[..], b"", b"short"]
    );
    fs::write(&path, "from outside").unwrap();
    assert_eq!(daemon.ask(0, None).unwrap(), b"from outside");
    assert!(daemon.replay().windows(12).any(|it| it == b"from outside"));
}

#[test]
fn a_file_that_hangs_delays_nothing_else_and_a_write_that_timed_out_is_never_begun() {
    let mut daemon = Daemon::start("files = ['hangs', 'other']");
    let path = daemon.folder.path().join("hangs");
    nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    daemon.begin(0, None);
    daemon.begin(0, Some("too late"));
    assert_eq!(daemon.ask(1, None), ENOENT);
    assert_eq!([daemon.next(), daemon.next()], [Err(110), Err(110)]);

    let mut pipe = File::options().write(true).open(&path).unwrap();
    fs::remove_file(&path).unwrap();
    fs::write(&path, "fresh").unwrap();
    pipe.write_all(b"stale").unwrap();
    drop(pipe);
    assert_eq!(daemon.ask(0, None).unwrap(), b"fresh");
    daemon.replay();
}

#[test]
fn a_serial_port_is_written_while_a_read_waits_and_is_opened_again_after_it_was_unplugged() {
    let mut daemon = Daemon::start("serial = 'tty'");
    let path = daemon.folder.path().join("tty");
    assert_eq!(daemon.ask(0, None), ENOENT);
    for _ in 0..2 {
        let pty = nix::pty::openpty(None, None).unwrap();
        std::os::unix::fs::symlink(nix::unistd::ttyname(&pty.slave).unwrap(), &path).unwrap();
        let (mut device, mut question) = (File::from(pty.master), [0; 4]);
        daemon.begin(0, None);
        assert_eq!(daemon.ask(0, Some("ping")), Ok(vec![]));
        device.read_exact(&mut question).unwrap();
        assert_eq!(&question, b"ping");
        device.write_all(b"!").unwrap();
        assert_eq!(daemon.next().unwrap(), b"!");

        fs::remove_file(&path).unwrap();
        drop((device, pty.slave));
        assert_eq!(daemon.ask(0, None), Err(5));
    }
    daemon.replay();
}

#[test]
fn a_daemon_that_is_ending_finishes_its_writes() {
    let mut daemon = Daemon::start("files = ['value']");
    // The first fails, and the pause after that holds the others up.
    daemon.begin(0, None);
    (0..15).for_each(|number| daemon.begin(0, Some(&number.to_string())));
    assert_eq!(
        daemon.client.send_armed("system.restart", &[]).unwrap(),
        Status::Success
    );
    daemon.thread.join().unwrap();
    assert_eq!(fs::read(daemon.folder.path().join("value")).unwrap(), b"14");
}

#[test]
fn a_component_cannot_have_the_port_of_a_link() {
    let text = "link = [{ name = 'radio', type = 'uart', device = 'tty' }]\nprobe.serial = 'tty'";
    let error = Config::parse(text, "flightd.toml".as_ref(), &mission()).unwrap_err();
    assert!(error.to_string().contains("which is the same"), "{error}");
}
