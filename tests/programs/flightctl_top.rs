//! `flightctl top`, on a pseudo-terminal that a terminal emulator reads.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::process::Child;

use flightd_tests::{Daemon, Folder, Pty, free_address, wait_for};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc;
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{LocalFlags, tcgetattr};
use nix::unistd::Pid;
use vt100::Color;

use crate::flightctl::{fails, flightctl, succeeds};

const RED: Color = Color::Idx(1);
const YELLOW: Color = Color::Idx(3);

pub struct Top {
    child: Child,
    master: File,
    terminal: vt100::Parser,
}

impl Top {
    /// At 80 by 24.
    pub fn start(folder: &Folder, words: &str) -> Self {
        let Pty { master, path } = Pty::new();
        fcntl(&master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
        set_size(&master, 80, 24);
        let mut options = File::options();
        options.read(true).write(true).custom_flags(libc::O_NOCTTY);
        let end = || options.open(&path).unwrap();
        let mut command = flightctl(folder, words);
        command.stdin(end()).stdout(end()).stderr(end());
        command.env_remove("NO_COLOR");
        // SAFETY: both calls are safe between fork and exec. They keep it from the tester's terminal.
        unsafe {
            command.pre_exec(|| {
                libc::setsid();
                libc::ioctl(0, libc::TIOCSCTTY, 0);
                Ok(())
            });
        }
        Self {
            child: command.spawn().unwrap(),
            master,
            terminal: vt100::Parser::new(24, 80, 0),
        }
    }

    fn resize(&mut self, columns: u16, lines: u16) {
        self.terminal.set_size(lines, columns);
        set_size(&self.master, columns, lines);
    }

    pub fn press(&mut self, keys: &str) {
        self.master.write_all(keys.as_bytes()).unwrap();
    }

    pub fn screen(&mut self) -> &vt100::Screen {
        let mut bytes = Vec::new();
        let _ = self.master.read_to_end(&mut bytes);
        self.terminal.process(&bytes);
        self.terminal.screen()
    }

    /// Waits for a line with all `parts`, and gives the colour of the first.
    #[track_caller]
    pub fn shows(&mut self, parts: &[&str]) -> Color {
        wait_for(&format!("{parts:?}"), || {
            let screen = self.screen();
            let mut lines = (0..).zip(screen.rows(0, screen.size().1));
            let (row, line) = lines.find(|(_, line)| parts.iter().all(|it| line.contains(it)))?;
            let column = line[..line.find(parts[0])?].chars().count();
            Some(screen.cell(row, column as u16)?.fgcolor())
        })
    }

    /// Its exit status, once it has left the terminal as it found it.
    fn end(&mut self) -> Option<i32> {
        let status = wait_for("top to end", || {
            self.screen();
            self.child.try_wait().unwrap()
        });
        assert!(!self.screen().alternate_screen() && !self.screen().hide_cursor());
        let modes = tcgetattr(&self.master).unwrap().local_flags;
        assert!(modes.contains(LocalFlags::ECHO | LocalFlags::ICANON));
        status.code()
    }
}

impl Drop for Top {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.screen().contents());
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn set_size(master: &File, ws_col: u16, ws_row: u16) {
    let size = libc::winsize {
        ws_row,
        ws_col,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    // SAFETY: the request reads one `winsize`.
    let result = unsafe { libc::ioctl(master.as_raw_fd(), libc::TIOCSWINSZ, &size) };
    assert_eq!(result, 0);
}

fn tcp_link() -> (String, String) {
    let address = free_address();
    let link = format!("[[link]]\nname = \"umbilical\"\ntype = \"tcp\"\nlisten = \"{address}\"\n");
    (
        link,
        format!("--config flightd.toml --link tcp://{address}"),
    )
}

#[test]
fn top_sends_what_is_typed_and_shows_what_follows() {
    let daemon = Daemon::start(&tcp_link().0);
    let mut top = Top::start(&daemon.folder, "top router.noop_arg_last_value");
    top.shows(&["transmitter enabled", "links unarmed", "socket unarmed"]);
    top.shows(&["umbilical", "listening"]);
    top.shows(&["router.noop_arg_last_value", " 0  ▁"]);

    top.press("rou\tnoop_a\t");
    top.shows(&["<value: u32, 0 to 999>"]);
    top.press("x\r");
    assert_eq!(top.shows(&["\"x\" is not valid"]), RED);
    top.press("\x7f42\r");
    top.shows(&["router.noop_arg: success"]);
    assert_eq!(top.shows(&["router.noop_arg_received 42"]), Color::Default);
    top.shows(&["router.noop_arg_last_value", " 42  ▁", "▁█"]);
    assert_eq!(daemon.connect().count("router.command_receive_count"), 1);

    top.press("system.raise_fault system.test\r");
    top.shows(&["rejected", "add --arm"]);
    assert_eq!(top.shows(&["onboard_protector.rejected_protected"]), YELLOW);
    top.press("\x1b[A --arm\r");
    top.shows(&["system.raise_fault: success"]);
    top.shows(&["system.test", "detected"]);
    top.resize(120, 50);
    assert_eq!(top.shows(&["fault_correction.fault_received"]), RED);

    top.press("show system.uptme\r");
    top.shows(&["did you mean system.uptime?"]);
    top.press("\x15show system.up*\r");
    top.shows(&["│ system.uptime", "▁"]);
    top.press("quit\r");
    assert_eq!(top.end(), Some(0));
}

#[test]
fn top_over_a_link_shows_rates_and_the_arm_and_says_when_it_hears_nothing() {
    let (link, options) = tcp_link();
    let daemon = Daemon::start(&link);
    let mut top = Top::start(&daemon.folder, &format!("{options} top"));
    top.shows(&["umbilical", "up"]);
    wait_for("a downlink rate", || {
        let screen = top.screen().contents();
        let line = screen.lines().find(|line| line.contains("│ umbilical"))?;
        let rate: f64 = line.split_whitespace().nth(4)?.parse().ok()?;
        (rate > 50.0).then_some(())
    });
    top.press("protector.arm 200\r");
    top.shows(&["protector.arm: success"]);
    top.shows(&["protector.armed 200 s"]);
    top.shows(&["links armed", " s ", "socket unarmed"]);

    succeeds(&daemon.folder, "send --arm downlink.disable_forwarding");
    top.shows(&["Nothing heard for"]);
    top.press("\x03");
    assert_eq!(top.end(), Some(0));
}

#[test]
fn top_outlives_a_restart_and_any_size_and_keeps_a_name_from_steering_the_terminal() {
    let mut daemon = Daemon::start("");
    let mut top = Top::start(&daemon.folder, "top");
    top.shows(&["transmitter enabled"]);
    daemon.kill();
    assert_eq!(top.shows(&["waiting for the daemon"]), YELLOW);
    daemon.folder.configure(
        r#"[[process]]
        name = "camera"
        instance = 64
        commands = [{ name = "capture", description = "a\u001b[2Jb" }]"#,
    );
    daemon.start_again();
    top.shows(&["camera", "away"]);
    top.press("camera.cap\t");
    top.shows(&[r"a\u{1b}[2Jb"]);

    top.resize(40, 5);
    top.shows(&["top needs 72 by 16"]);
    top.resize(72, 16);
    top.shows(&["> camera.capture"]);
    kill(Pid::from_raw(top.child.id() as i32), Signal::SIGTERM).unwrap();
    assert_eq!(top.end(), Some(0));
}

#[test]
fn top_without_a_terminal_or_a_daemon_says_so() {
    let folder = Folder::new("");
    fails(&folder, "top", 2, "top needs a terminal");
    let mut top = Top::start(&folder, "top");
    assert_eq!(top.end(), Some(3));
    top.shows(&["cannot reach the daemon"]);
}
