//! A flight computer in a folder, the team's folders beside it, and what systemd does for them.

use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use flightd_components::Data;
use flightd_components::update::{Refusal, Report};
use flightd_tests::{Folder, free_address, program, wait_for};
use nix::sys::signal::{Signal, kill};
use nix::time::{ClockId, clock_gettime};
use nix::unistd::Pid;
use serde_json::Value;

use crate::flightctl::{json_of, run};

pub const RELEASES: &str = "var/lib/flightd-update";
const RUN: &str = "run/flightd-update";

pub struct Computer {
    pub folder: Folder,
    pub radio: SocketAddr,
    /// The words that open a request, for a test that stands in for the launcher and the daemon.
    pub run: (u64, u32),
    /// Whether the daemon records its runs in the file `tape`.
    pub records: bool,
    service: Option<Service>,
}

/// flightd.service and flightd-update.socket.
struct Service {
    pid: Arc<AtomicI32>,
    is_off: Arc<AtomicBool>,
    threads: [JoinHandle<()>; 2],
}

fn updater(root: &Path, verb: &str) -> Command {
    let log = File::options()
        .create(true)
        .append(true)
        .open(root.join("log"));
    let mut command = Command::new(program("flightd-update"));
    command
        .arg("--root")
        .arg(root)
        .arg(verb)
        .stderr(log.unwrap());
    command.env_remove("RUST_LOG").env_remove("NOTIFY_SOCKET");
    command
}

impl Computer {
    /// With a public key on board, and the folder `factory` on the ground. `tables` are added to the configuration.
    pub fn new(tables: &str) -> Self {
        let (folder, radio) = (Folder::new(""), free_address());
        let this = Self {
            folder,
            radio,
            run: (0, 0),
            records: false,
            service: None,
        };
        for folder in [RELEASES, RUN, "inbox"] {
            fs::create_dir_all(this.path(folder)).unwrap();
        }
        this.make_key("team", true);
        let root = this.path("").display().to_string();
        let configuration = format!(
            "state_dir = '{root}state'\n[ipc]\nsocket = '{root}flightd.sock'\n\
             [[link]]\nname = 'radio'\ntype = 'tcp'\nlisten = '{radio}'\n\
             [files]\n[[files.folder]]\nname = 'inbox'\npath = '{root}inbox'\nwritable = true\n\
             [update]\n{tables}\n"
        );
        // A script stands for the daemon's megabytes.
        let daemon = format!("#!/bin/sh\nexec {:?} \"$@\"\n", program("flightd"));
        for folder in ["factory", "usr/lib/flightd/factory"] {
            this.write(&format!("{folder}/flightd"), &daemon);
            this.write(&format!("{folder}/flightd.toml"), &configuration);
        }
        this
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn replace(&self, name: &str, old: &str, new: &str) {
        let text = self.read(name);
        assert!(text.contains(old), "{name} lacks {old}");
        self.write(name, text.replace(old, new));
    }

    /// Makes `NAME.key`.
    pub fn make_key(&self, name: &str, on_board: bool) {
        let pair = minisign::KeyPair::generate_unencrypted_keypair().unwrap();
        self.write(
            &format!("{name}.key"),
            pair.sk.to_box(None).unwrap().into_string(),
        );
        if on_board {
            let public = pair.pk.to_box().unwrap().into_string();
            self.write(&format!("etc/flightd/update-keys/{name}.pub"), public);
        }
    }

    pub fn copy(&self, from: &str, to: &str) {
        let _ = fs::remove_dir_all(self.path(to));
        let copied = Command::new("cp")
            .arg("-a")
            .args([from, to].map(|it| self.path(it)))
            .status();
        assert!(copied.unwrap().success());
    }

    /// Makes the folder `rN` from `base`, with a script that prints N.
    pub fn draft(&self, serial: u32, base: &str) {
        self.copy(base, &format!("r{serial}"));
        let script = format!("r{serial}/payload/script");
        self.write(&script, format!("#!/bin/sh\necho {serial}\n"));
        fs::set_permissions(self.path(&script), fs::Permissions::from_mode(0o700)).unwrap();
    }

    /// Packs `rN` into `inbox/N`, with more `options`.
    pub fn pack(&self, serial: u32, options: &str) -> Value {
        let key = if options.contains("--key") {
            ""
        } else {
            "--key team.key"
        };
        let words = format!(
            "release pack r{serial} --serial {serial} --output inbox/{serial} {key} {options}"
        );
        json_of(&self.folder, &words)
    }

    /// Drafts a release, and packs it as a delta from `base`.
    pub fn prepare(&self, serial: u32, base: &str) {
        self.draft(serial, base);
        self.pack(serial, &format!("--base {base}"));
    }

    /// What the payload's script of the active release prints.
    pub fn payload(&self) -> Option<u32> {
        let output = Command::new(self.path(RUN).join("active/payload/script"))
            .output()
            .ok()?;
        String::from_utf8(output.stdout)
            .unwrap()
            .trim()
            .parse()
            .ok()
    }

    /// The installer, with a request that waits on its standard input.
    pub fn installer(&mut self, words: &str) -> Command {
        if words == "start" {
            let now = Duration::from(clock_gettime(ClockId::CLOCK_MONOTONIC).unwrap());
            self.run = ((self.run.0 + 1).max(now.as_millis() as u64), 0);
        }
        let words = match words.strip_prefix("install ") {
            Some(name) => format!("install\tflightd\t{}\t{name}", self.path("inbox").display()),
            None => words.replace(' ', "\t"),
        };
        let (mut ours, theirs) = UnixStream::pair().unwrap();
        writeln!(ours, "{}\t{}\t{words}", self.run.0, self.run.1).unwrap();
        let mut command = updater(&self.path(""), "serve");
        command.stdin(OwnedFd::from(theirs));
        command
    }

    pub fn ask(&mut self, words: &str) -> Report {
        let answer = String::from_utf8(self.installer(words).output().unwrap().stdout).unwrap();
        let report = Report::take(&mut &hex::decode(answer.trim()).unwrap()[..]).unwrap();
        self.run.1 = report.release;
        report
    }

    /// Makes requests that must succeed.
    #[track_caller]
    pub fn tell(&mut self, requests: &[&str]) -> Report {
        let mut report = Report::default();
        for words in requests {
            report = self.ask(words);
            assert_eq!(report.refusal, Refusal::None, "{words}");
        }
        report
    }

    /// Takes `inbox/N` through all steps, without a daemon.
    #[track_caller]
    pub fn adopt(&mut self, serial: u32) {
        let (install, confirm) = (format!("install {serial}"), format!("confirm {serial}"));
        self.tell(&[&install, "try 600", "ended success", "start", &confirm]);
    }

    /// Starts the units, and waits for the daemon.
    pub fn boot(&mut self) {
        let (pid, is_off) = (
            Arc::new(AtomicI32::new(0)),
            Arc::new(AtomicBool::new(false)),
        );
        let listener = UnixListener::bind(self.path("run/flightd-update.sock")).unwrap();
        let (root, off) = (self.path(""), is_off.clone());
        let socket = thread::spawn(move || {
            for stream in listener.incoming().take_while(|_| !off.load(SeqCst)) {
                let end = OwnedFd::from(stream.unwrap());
                let mut installer = updater(&root, "serve");
                installer
                    .stdin(end.try_clone().unwrap())
                    .stdout(end)
                    .status()
                    .unwrap();
            }
        });
        let (root, off, running) = (self.path(""), is_off.clone(), pid.clone());
        let record = self.records.then(|| ["--record".into(), self.path("tape")]);
        let service = thread::spawn(move || {
            while !off.load(SeqCst) {
                let factory = root.join("usr/lib/flightd/factory/flightd.toml");
                let mut launcher = updater(&root, "launch");
                launcher
                    .arg(program("flightd"))
                    .arg("--config")
                    .arg(&factory)
                    .arg("--fallback")
                    .arg(&factory)
                    .args(record.iter().flatten());
                let mut daemon = launcher.stdout(Stdio::null()).spawn().unwrap();
                running.store(daemon.id() as i32, SeqCst);
                while daemon.try_wait().unwrap().is_none() && !off.load(SeqCst) {
                    thread::sleep(Duration::from_millis(20));
                }
                running.store(0, SeqCst);
                let _ = daemon.kill();
                let result = if daemon.wait().unwrap().success() {
                    "success"
                } else {
                    "signal"
                };
                if !off.load(SeqCst) {
                    updater(&root, "ended")
                        .env("SERVICE_RESULT", result)
                        .status()
                        .unwrap();
                }
            }
        });
        self.service = Some(Service {
            pid,
            is_off,
            threads: [service, socket],
        });
        self.wait_until("the daemon", |it| it["update.state"] != "unknown");
    }

    /// Ends all processes at once, and forgets what was in memory.
    pub fn cut_power(&mut self) {
        let socket = self.path("run/flightd-update.sock");
        if let Some(Service {
            is_off, threads, ..
        }) = self.service.take()
        {
            is_off.store(true, SeqCst);
            let _ = UnixStream::connect(&socket);
            threads.into_iter().for_each(|it| it.join().unwrap());
        }
        let _ = fs::remove_file(socket);
        fs::remove_dir_all(self.path(RUN)).unwrap();
        fs::create_dir(self.path(RUN)).unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        let pid = self.service.as_ref().unwrap().pid.load(SeqCst);
        assert!(pid > 0, "no daemon runs");
        kill(Pid::from_raw(pid), signal).unwrap();
    }

    /// Waits until the data products on board meet `condition`, and gives them.
    #[track_caller]
    pub fn wait_until(&self, what: &str, condition: impl Fn(&Value) -> bool) -> Value {
        wait_for(what, || {
            thread::sleep(Duration::from_millis(50));
            serde_json::from_str(&run(&self.folder, "--json get").1)
                .ok()
                .filter(&condition)
        })
    }

    /// Waits until this release runs in this state.
    #[track_caller]
    pub fn runs(&self, release: u32, state: &str) -> Value {
        let what = format!("release {release} in the state {state}");
        self.wait_until(&what, |it| {
            it["update.release"] == release && it["update.state"] == state
        })
    }

    /// flightctl's words, with the options that make it the ground.
    pub fn over_radio(&self, words: &str) -> String {
        format!(
            "--timeout 20 --config factory/flightd.toml --link tcp://{} {words}",
            self.radio
        )
    }
}

impl Drop for Computer {
    fn drop(&mut self) {
        self.cut_power();
        if thread::panicking() {
            let log = fs::read_to_string(self.path("log")).unwrap_or_default();
            let lines: Vec<_> = log.lines().collect();
            eprintln!("{}", lines[lines.len().saturating_sub(60)..].join("\n"));
        }
    }
}
