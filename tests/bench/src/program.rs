//! The programs under measurement, each in a folder of its own, and what the kernel tells of them.

use std::fs::{self, File};
use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant, UNIX_EPOCH};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::client::{Dialect, Way};
use crate::{PATIENCE, Result};

pub fn daemon_path() -> io::Result<PathBuf> {
    match std::env::var_os("FLIGHTD_PROGRAMS") {
        Some(folder) => Ok(PathBuf::from(folder).join("flightd")),
        None => Ok(std::env::current_exe()?.with_file_name("flightd")),
    }
}

pub fn bare_path() -> io::Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name("flightd-bare"))
}

/// Dropping it kills it and removes its folder.
pub struct Program {
    command: Command,
    child: Option<Child>,
    pub folder: PathBuf,
    pub address: SocketAddr,
    pub is_daemon: bool,
}

impl Program {
    fn new(path: PathBuf, is_daemon: bool) -> Result<Self> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let (pid, count) = (std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let folder = std::env::temp_dir().join(format!("flightd-bench-{pid}-{count}"));
        // Not 127.0.0.1, where a client that keeps trying a closed port can connect to itself.
        let host = Ipv4Addr::new(127, 255, pid as u8, 1);
        let address = TcpListener::bind((host, 0))?.local_addr()?;
        fs::create_dir(&folder).map_err(|error| format!("cannot make {folder:?}: {error}"))?;
        let mut command = Command::new(path);
        command
            .env_remove("RUST_LOG")
            .env_remove("NOTIFY_SOCKET")
            .stdout(File::create(folder.join("out"))?)
            .stderr(File::create(folder.join("log"))?);
        Ok(Self {
            command,
            child: None,
            folder,
            address,
            is_daemon,
        })
    }

    /// The daemon with one TCP link, the recorder, and the keys and tables of `more`.
    pub fn daemon(more: &str) -> Result<Self> {
        Self::daemon_with(|Self { address, .. }| {
            Ok(format!(
                "state_dir = 'state'\n{more}\n[ipc]\nsocket = 'socket'\n[recorder]\n\
                 [[link]]\nname = 'umbilical'\ntype = 'tcp'\nlisten = '{address}'\n"
            ))
        })
    }

    /// The daemon with the configuration that `prepare` gives.
    pub fn daemon_with(prepare: impl FnOnce(&Self) -> Result<String>) -> Result<Self> {
        let mut this = Self::new(daemon_path()?, true)?;
        let path = this.path("flightd.toml");
        fs::write(&path, prepare(&this)?)?;
        this.command.arg("--config").arg(path);
        this.start()?;
        Ok(this)
    }

    /// A server that answers with the very bytes of the daemon.
    pub fn bare(dialect: &Dialect) -> Result<Self> {
        let mut this = Self::new(bare_path()?, false)?;
        let (address, socket) = (this.address.to_string(), this.socket());
        match dialect.way {
            Way::Tcp => this.command.arg("tcp").arg(address),
            Way::Socket => this.command.arg("unix").arg(socket),
        };
        this.command.args([
            dialect.request.len().to_string(),
            hex::encode(&dialect.answer),
        ]);
        this.start()?;
        Ok(this)
    }

    pub fn bare_ticker(hz: u32) -> Result<Self> {
        let mut this = Self::new(bare_path()?, false)?;
        this.command.arg("tick").arg(hz.to_string());
        this.start()?;
        this.wait_for("a tick", || {
            fs::metadata(this.folder.join("out"))
                .ok()
                .filter(|out| out.len() > 0)
        })?;
        Ok(this)
    }

    pub fn start(&mut self) -> Result<()> {
        let child = self.command.spawn();
        self.child =
            Some(child.map_err(|error| {
                format!("cannot run {:?}: {error}", self.command.get_program())
            })?);
        Ok(())
    }

    /// Stops it. Each later start is under callgrind, which counts the instructions of all its threads.
    pub fn use_callgrind(&mut self) -> Result<()> {
        self.stop()?;
        let mut command = Command::new("valgrind");
        command
            .args(["--tool=callgrind", "--callgrind-out-file=callgrind"])
            .arg(self.command.get_program())
            .args(self.command.get_args())
            .current_dir(&self.folder)
            .env_remove("RUST_LOG")
            .env_remove("NOTIFY_SOCKET")
            .stderr(File::create(self.folder.join("log"))?);
        self.command = command;
        Ok(())
    }

    pub fn stop_and_count(&mut self) -> Result<f64> {
        self.stop()?;
        number(
            &fs::read_to_string(self.folder.join("callgrind"))?,
            "totals",
        )
    }

    /// Ends it cleanly.
    pub fn stop(&mut self) -> Result<()> {
        if let Some(mut child) = self.child.take() {
            kill(Pid::from_raw(child.id() as i32), Signal::SIGTERM)?;
            child.wait()?;
        }
        Ok(())
    }

    /// Tries often enough to time a start by, and sleeps in between to leave it the processor.
    pub fn wait_for<T>(&self, what: &str, mut attempt: impl FnMut() -> Option<T>) -> Result<T> {
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            match attempt() {
                Some(result) => return Ok(result),
                None => std::thread::sleep(Duration::from_micros(10)),
            }
        }
        let log = fs::read_to_string(self.folder.join("log"))?;
        Err(format!(
            "gave up waiting for {what} of {:?}, whose log is:\n{log}",
            self.command.get_program()
        )
        .into())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.join("socket")
    }

    pub fn output(&self) -> io::Result<Vec<u8>> {
        fs::read(self.folder.join("out"))
    }

    fn proc(&self, name: &str) -> Result<PathBuf> {
        let child = self.child.as_ref().ok_or("the program is not running")?;
        Ok(format!("/proc/{}/{name}", child.id()).into())
    }

    /// `Rss` or `Anonymous`, in KiB. Unlike `status`, this file counts every page as it is read.
    pub fn memory(&self, key: &str) -> Result<f64> {
        number(&fs::read_to_string(self.proc("smaps_rollup")?)?, key)
    }

    /// How often its threads have gone to sleep, which is how often they have woken.
    pub fn wake_ups(&self) -> Result<f64> {
        fs::read_dir(self.proc("task")?)?
            .map(|task| {
                number(
                    &fs::read_to_string(task?.path().join("status"))?,
                    "voluntary_ctxt_switches",
                )
            })
            .sum()
    }

    /// The seconds for which its threads have run, in the kernel too.
    pub fn processor_time(&self) -> Result<f64> {
        let seconds = |task: io::Result<fs::DirEntry>| -> Result<f64> {
            let text = fs::read_to_string(task?.path().join("schedstat"))?;
            Ok(text.split(' ').next().unwrap_or_default().parse::<f64>()? / 1e9)
        };
        fs::read_dir(self.proc("task")?)?.map(seconds).sum()
    }

    /// A time since 1970 at which its timerfd runs out, to within a few microseconds.
    pub fn timer_phase(&self) -> Result<Duration> {
        let timer = fs::read_dir(self.proc("fdinfo")?)?
            .filter_map(|entry| Some(entry.ok()?.path()))
            .find(|path| fs::read_to_string(path).is_ok_and(|text| text.contains("it_value")))
            .ok_or("the program has no timerfd")?;
        let mut readings = Vec::new();
        self.wait_for("a running timer", || {
            let before = UNIX_EPOCH.elapsed().ok()?;
            let text = fs::read_to_string(&timer).ok()?;
            let doubt = UNIX_EPOCH.elapsed().ok()?.checked_sub(before)? / 2;
            let (seconds, rest) = text.split_once("it_value: (")?.1.split_once(", ")?;
            let left = Duration::new(seconds.parse().ok()?, rest.split_once(')')?.0.parse().ok()?);
            // A timer that has run out shows 0 until it is read.
            readings.extend((!left.is_zero()).then_some((doubt, before + doubt + left)));
            readings
                .iter()
                .min()
                .filter(|_| readings.len() >= 20)
                .map(|(_, due)| *due)
        })
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = (child.kill(), child.wait());
        }
        let _ = fs::remove_dir_all(&self.folder);
    }
}

pub fn number(text: &str, key: &str) -> Result<f64> {
    let value = text.lines().find_map(|line| {
        line.strip_prefix(key)?
            .strip_prefix(':')?
            .split_whitespace()
            .next()
    });
    Ok(value
        .ok_or_else(|| format!("/proc does not tell {key}"))?
        .parse()?)
}
