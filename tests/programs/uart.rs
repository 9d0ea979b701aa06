//! Serial ports in any state, KISS, and a link as a component.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{OpenOptionsExt, symlink};

use flightd_components::Status::Success;
use flightd_tests::{Daemon, Folder, Ground, Pty, Received, command, recording, wait_for};
use kiss_tnc::tnc::Tnc;
use nix::libc;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::termios::{
    self, ControlFlags, FlowArg, InputFlags, LocalFlags, OutputFlags, SetArg,
    SpecialCharacterIndices::{VMIN, VTIME},
};

use crate::stalls::assert_rests;
use crate::uplink::{noop, noops, on_a_uart, packet};

nix::ioctl_read_bad!(read_termios2, libc::TCGETS2, libc::termios2);

/// A packet that holds every byte value, and that comes back as an error packet.
fn every_byte() -> Vec<u8> {
    packet(10 + 256, |it| {
        (0..=255).for_each(|byte| it[10 + usize::from(byte)] = byte)
    })
}

#[test]
fn every_byte_crosses_a_port_that_was_left_cooked_stopped_and_slow_to_wake() {
    let pty = Pty::new();
    let mut options = File::options();
    options.read(true).write(true).custom_flags(libc::O_NOCTTY);
    let earlier_user = options.open(&pty.path).unwrap();
    let mut state = termios::tcgetattr(&earlier_user).unwrap();
    state.input_flags = InputFlags::from_bits_retain(0x7FFF);
    state.output_flags = OutputFlags::all();
    state.local_flags = LocalFlags::all();
    state.control_flags |= ControlFlags::CRTSCTS | ControlFlags::CSTOPB | ControlFlags::CMSPAR;
    state.control_chars[VMIN as usize] = 200;
    state.control_chars[VTIME as usize] = 0;
    termios::tcsetattr(&earlier_user, SetArg::TCSANOW, &state).unwrap();
    termios::tcflow(&earlier_user, FlowArg::TCOOFF).unwrap();

    let _daemon = Daemon::start(&pty.link());
    let mut ground = Ground::serial(&pty);
    ground.send(&[noop(1)]);
    assert_eq!(ground.outcome(1), Success as u8);
    ground.send(&[every_byte()]);
    let received = ground.wait_for("the error packet", |it| !it.data_of(16).is_empty());
    assert_eq!(received.data_of(16), [every_byte()]);
    let left = termios::tcgetattr(&earlier_user).unwrap().control_flags;
    assert!(!left.intersects(ControlFlags::CRTSCTS | ControlFlags::CSTOPB | ControlFlags::CMSPAR));
}

#[test]
fn a_port_that_a_getty_sets_to_canonical_mode_is_made_raw_again_and_reported() {
    let pty = Pty::new();
    let daemon = Daemon::start(&pty.link());
    let (mut ground, mut socket) = (Ground::serial(&pty), daemon.connect());
    ground.send(&[noop(1)]);
    assert_eq!(ground.outcome(1), Success as u8);
    socket.subscribe("radio.link_*");

    let mut state = termios::tcgetattr(&pty.master).unwrap();
    state.local_flags |= LocalFlags::ICANON | LocalFlags::ECHO;
    state.input_flags |= InputFlags::ICRNL | InputFlags::IXON;
    termios::tcsetattr(&pty.master, SetArg::TCSANOW, &state).unwrap();
    assert_eq!(
        [socket.item().name, socket.item().name],
        ["radio.link_down", "radio.link_up"]
    );
    ground.send(&[every_byte()]);
    let received = ground.wait_for("the error packet", |it| !it.data_of(16).is_empty());
    assert_eq!(received.data_of(16), [every_byte()]);
    wait_for("the cause in the log", || {
        daemon.log().contains("getty").then_some(())
    });
}

#[test]
fn the_port_gets_its_baud_rate_parity_stop_bits_and_flow_control() {
    // A pseudo-terminal drops PARENB, so the check of incoming parity stands for it.
    for (keys, baud, checks_parity, flags) in [
        ("", 115_200, false, 0),
        ("baud = 1200\nparity = 'even'", 1200, true, 0),
        ("baud = 250000\nparity = 'odd'", 250_000, true, libc::PARODD),
        ("stop_bits = 2", 115_200, false, libc::CSTOPB),
        ("flow_control = 'hardware'", 115_200, false, libc::CRTSCTS),
    ] {
        let pty = Pty::new();
        let _daemon = Daemon::start(&(pty.link() + keys));
        let mut ground = Ground::serial(&pty);
        ground.send(&[noop(1)]);
        assert_eq!(ground.outcome(1), Success as u8, "{keys}");
        // SAFETY: a termios2 is plain numbers, and TCGETS2 writes exactly one.
        let state = unsafe {
            let mut state = std::mem::zeroed();
            read_termios2(pty.master.as_raw_fd(), &mut state).unwrap();
            state
        };
        let set = state.c_cflag & (libc::PARODD | libc::CSTOPB | libc::CRTSCTS);
        assert_eq!(
            (
                state.c_ispeed,
                state.c_ospeed,
                state.c_iflag & libc::INPCK != 0,
                set
            ),
            (baud, baud, checks_parity, flags),
            "{keys}"
        );
    }
}

#[test]
fn a_port_opens_again_after_a_sigkill() {
    let (mut daemon, ground) = on_a_uart("parity = 'even'");
    daemon.start_again();
    assert_eq!(daemon.connect().get("radio.state").unwrap(), "up");
    drop(ground);
}

#[test]
fn a_device_that_is_missing_comes_vanishes_and_comes_anew_is_reported_once_each_time() {
    let folder = Folder::new(
        "tick_hz = 1\n[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = 'ttyUSB0'\ndown_fault_s = 0.5\n\
        [[fault_response]]\nfault = 'radio.down'\ncommand = 'router.noop_arg'\nargs = [7]",
    );
    let device = folder.path("ttyUSB0");
    let daemon = Daemon::spawn(&mut folder.command(), folder);
    let mut socket = daemon.connect();
    socket.wait_for("router.noop_arg_last_value", "7");
    assert!(daemon.log().contains("check the key device"));

    for outage in 1..=2 {
        assert_rests(&daemon);
        assert_eq!(socket.count("fault_correction.fault_counter"), outage);
        let log = daemon.log();
        assert_eq!(
            log.matches("link \"radio\":").count() as u64,
            outage,
            "{log}"
        );
        assert_eq!(
            log.matches("radio.link_down").count() as u64,
            outage,
            "{log}"
        );

        let pty = Pty::new();
        symlink(&pty.path, &device).unwrap();
        socket.wait_for("radio.state", "up");
        let mut ground = Ground::serial(&pty);
        ground.send(&[noop(1)]);
        assert_eq!(ground.outcome(1), Success as u8);
        assert!(ground.received().count(0x3000) > 0, "radio.link_up");

        let is_open = || {
            daemon
                .descriptors()
                .iter()
                .any(|it| it.to_string_lossy().starts_with("/dev/pts"))
        };
        fs::remove_file(&device).unwrap();
        drop((ground, pty));
        socket.wait_for("radio.state", "down");
        wait_for("the old descriptor to be closed", || {
            (!is_open()).then_some(())
        });
    }
}

#[test]
fn a_link_counts_what_crosses_it_and_sends_the_counts_down() {
    let (daemon, mut ground) = on_a_uart("");
    ground.write(b"noise");
    ground.send(&noops(3));
    ground.outcome(2);
    let counts: Vec<u8> = [3_u32, 5 + 3 * 14, 0, 0, 5]
        .iter()
        .flat_map(|it| it.to_be_bytes())
        .collect();
    ground.wait_for("radio.housekeeping", |received| {
        let last = received.data_of(48 * 16 + 15).pop();
        last.is_some_and(|data| data[0] == 1 && data[1..21] == counts)
    });

    let mut socket = daemon.connect();
    assert_eq!(socket.send_armed("downlink.disable_forwarding"), Success);
    let sent = ["radio.tx_packet_count", "radio.tx_byte_count"].map(|it| socket.count(it) as usize);
    ground.wait_for("all that was counted as sent", |received| {
        [received.packets.len(), received.line.len()] == sent
    });
}

#[test]
fn reset_closes_a_link_and_opens_it_again() {
    let pty = Pty::new();
    // Without another user of its far end, the ground's end would hang up in between.
    let mut options = File::options();
    let _held = options
        .read(true)
        .custom_flags(libc::O_NOCTTY)
        .open(&pty.path)
        .unwrap();
    let daemon = Daemon::start(&pty.link());
    let (mut ground, mut socket) = (Ground::serial(&pty), daemon.connect());
    socket.subscribe("radio.link_*");
    ground.send(&[command(1, 0x3000, &[])]);
    assert_eq!(ground.outcome(1), Success as u8);
    assert_eq!(
        [socket.item().name, socket.item().name],
        ["radio.link_down", "radio.link_up"]
    );
    ground.send(&[noop(2)]);
    assert_eq!(ground.outcome(2), Success as u8);
    assert_eq!(
        daemon
            .descriptors()
            .iter()
            .filter(|it| **it == pty.path)
            .count(),
        1
    );
}

/// Gives up instead of waiting for ever.
struct Impatient(File);

impl Read for Impatient {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let ready = poll(
            &mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)],
            30_000_u16,
        )?;
        assert_eq!(ready, 1, "the downlink is silent");
        self.0.read(buffer)
    }
}

impl Write for Impatient {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_crate_kiss_tnc_flies_the_pass_and_gets_every_byte_value_back() {
    let mut pty = Pty::new();
    let daemon = Daemon::start(&(pty.link() + "framing = 'kiss'"));
    let mut subscriber = crate::pass::subscriber(&daemon);
    pty.master.write_all(b"the banner of a TNC\r\n").unwrap();
    let mut tnc = Tnc::new(Impatient(pty.master));
    tnc.set_tx_delay(30).unwrap();
    for packet in recording("packets.hex").iter().chain([&every_byte()]) {
        tnc.send_frame(packet).unwrap();
    }
    tnc.flush().unwrap();
    crate::pass::check_on_board(&mut subscriber);

    let mut received = Received::default();
    wait_for("the counts of the pass", || {
        let (port, packet) = tnc.read_frame().unwrap();
        assert_eq!(port, 0);
        received.push(packet);
        (crate::pass::is_complete(&received, &subscriber) && !received.data_of(16).is_empty())
            .then_some(())
    });
    crate::pass::check_on_the_line(&received);
    assert_eq!(received.data_of(16), [every_byte()]);
    assert_eq!(subscriber.count("radio.rx_error_count"), 0);
}
