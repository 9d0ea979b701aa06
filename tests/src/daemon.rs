//! The built daemon, in a folder of its own.

use std::fs::{self, File};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::{Socket, program, wait_for};

/// A folder with a `flightd.toml` that keeps the socket and the state inside it.
pub struct Folder(TempDir);

impl Folder {
    /// With `configuration`, which may have an `[ipc]` of its own but no socket in it.
    pub fn new(configuration: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.configure(configuration);
        folder
    }

    /// Replaces the configuration.
    pub fn configure(&self, configuration: &str) {
        let text = format!(
            "state_dir = \"state\"\n{configuration}\n{}",
            if configuration.contains("[ipc]") {
                ""
            } else {
                "[ipc]"
            }
        );
        fs::write(
            self.path("flightd.toml"),
            text.replace("[ipc]", "[ipc]\nsocket = \"flightd.sock\"\n"),
        )
        .unwrap();
    }

    /// The path of a file in the folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The daemon's command line, with its log going to the file `log`.
    pub fn command(&self) -> Command {
        let mut command = Command::new(program("flightd"));
        command
            .arg("--config")
            .arg(self.path("flightd.toml"))
            .env_remove("RUST_LOG")
            .env_remove("NOTIFY_SOCKET");
        command.stderr(
            File::options()
                .create(true)
                .append(true)
                .open(self.path("log"))
                .unwrap(),
        );
        command
    }
}

/// A running daemon. Dropping it kills it, and shows its log if the test has failed.
pub struct Daemon {
    /// Its folder.
    pub folder: Folder,
    child: Child,
}

impl Daemon {
    /// Starts one with this configuration, and waits until it is ready.
    pub fn start(configuration: &str) -> Self {
        let folder = Folder::new(configuration);
        Self::spawn(&mut folder.command(), folder)
    }

    /// Starts `command`, and waits for the socket `flightd.sock` in `folder`.
    pub fn spawn(command: &mut Command, folder: Folder) -> Self {
        let mut daemon = Self {
            child: command.spawn().unwrap(),
            folder,
        };
        daemon.wait_until_ready();
        daemon
    }

    /// Kills it if it still runs, and starts it again in the same folder.
    pub fn start_again(&mut self) {
        self.start_again_as(&mut self.folder.command());
    }

    /// The same with another command line.
    pub fn start_again_as(&mut self, command: &mut Command) {
        self.kill();
        self.child = command.spawn().unwrap();
        self.wait_until_ready();
    }

    /// Ends it with SIGKILL.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }

    fn wait_until_ready(&mut self) {
        wait_for("the socket", || {
            assert_eq!(self.child.try_wait().unwrap(), None, "the daemon has ended");
            UnixStream::connect(self.socket_path()).ok()
        });
    }

    /// Where its socket is.
    pub fn socket_path(&self) -> PathBuf {
        self.folder.path("flightd.sock")
    }

    /// A new client.
    pub fn connect(&self) -> Socket {
        Socket::connect(&self.socket_path())
    }

    /// Runs `flightctl` against it.
    pub fn flightctl(&self, arguments: &[&str]) -> Output {
        Command::new(program("flightctl"))
            .arg("--socket")
            .arg(self.socket_path())
            .args(arguments)
            .output()
            .unwrap()
    }

    /// Its process id.
    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    /// Waits until it has ended by itself.
    pub fn wait(&mut self) -> ExitStatus {
        wait_for("the daemon to end", || self.child.try_wait().unwrap())
    }

    /// Its log so far.
    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path("log")).unwrap_or_default()
    }

    /// A number from `/proc/PID/status`, such as `VmRSS` in KiB or `voluntary_ctxt_switches`.
    pub fn status(&self, key: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix(key)?.strip_prefix(':'))
            .unwrap();
        line.split_whitespace().next().unwrap().parse().unwrap()
    }

    /// The processor time that its loop has used.
    pub fn cpu_time(&self) -> Duration {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.pid())).unwrap();
        let ticks = stat
            .rsplit(')')
            .next()
            .unwrap()
            .split_whitespace()
            .skip(11)
            .take(2)
            .map(|n| n.parse::<u64>().unwrap());
        Duration::from_millis(10 * ticks.sum::<u64>())
    }

    /// What its open descriptors lead to.
    pub fn descriptors(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(format!("/proc/{}/fd", self.pid())).unwrap();
        entries
            .filter_map(|entry| fs::read_link(entry.ok()?.path()).ok())
            .collect()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "the end of the daemon's log:\n{}",
                lines[lines.len().saturating_sub(40)..].join("\n")
            );
        }
    }
}
