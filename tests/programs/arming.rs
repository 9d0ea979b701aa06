//! Who may use an arm.

use flightd_components::Status::{self, Failure, Rejected, Success};
use flightd_tests::{Daemon, Ground, Pty, command};

use crate::uplink::{on_a_uart, tcp_link};

const ARM: (u16, &[u8]) = (0x0200, &[0]);
const ONBOARD_ARM: (u16, &[u8]) = (0x0600, &[0]);
const RAISE_FAULT: (u16, &[u8]) = (0x0700, &[7, 0]);

/// Every link gets every outcome, so each command of a test has a sequence count of its own.
#[track_caller]
fn expect(ground: &mut Ground, sequence: u16, (id, arguments): (u16, &[u8]), status: Status) {
    ground.send(&[command(sequence, id, arguments)]);
    assert_eq!(ground.outcome(sequence), status as u8);
}

#[test]
fn an_arm_holds_only_for_the_link_that_sent_it() {
    let (pty, (address, link)) = (Pty::new(), tcp_link());
    let daemon = Daemon::start(&(pty.link() + &link));
    let (mut radio, mut umbilical) = (Ground::serial(&pty), Ground::tcp(address));
    expect(&mut radio, 1, ARM, Success);
    expect(&mut umbilical, 2, RAISE_FAULT, Rejected);
    // Any command through the protector uses the arm up.
    expect(&mut radio, 3, RAISE_FAULT, Rejected);

    expect(&mut radio, 4, ARM, Success);
    let status = daemon.connect().send("system.raise_fault system.test");
    assert_eq!(status, Rejected);
    expect(&mut radio, 5, RAISE_FAULT, Success);
    expect(&mut radio, 6, RAISE_FAULT, Rejected);
}

#[test]
fn an_arm_holds_only_for_the_connection_that_sent_it() {
    let (daemon, mut ground) = on_a_uart("");
    let (mut one, mut other) = (daemon.connect(), daemon.connect());
    assert_eq!(one.send("onboard_protector.arm 0"), Success);
    assert_eq!(other.send("system.raise_fault system.test"), Rejected);
    assert_eq!(one.send("onboard_protector.arm 0"), Success);
    expect(&mut ground, 1, RAISE_FAULT, Rejected);
    assert_eq!(one.send("system.raise_fault system.test"), Success);
}

#[test]
fn neither_side_can_arm_the_other() {
    let (daemon, mut ground) = on_a_uart("");
    let mut socket = daemon.connect();
    assert_eq!(socket.send("protector.arm 0"), Failure);
    expect(&mut ground, 1, RAISE_FAULT, Rejected);
    expect(&mut ground, 2, ONBOARD_ARM, Failure);
    assert_eq!(socket.send("system.raise_fault system.test"), Rejected);
    assert_eq!(ground.received().count(0x0704), 2, "system.arm_refused");
}

#[test]
fn the_configuration_changes_the_list_for_both_sides_and_a_fault_response_needs_no_arm() {
    let (daemon, mut ground) = on_a_uart(
        "[protector]\ncommands = ['router.noop_arg']\nunprotect = ['system.raise_fault']\n\
        [[fault_response]]\nfault = 'system.test'\ncommand = 'router.noop_arg'\nargs = [7]",
    );
    let mut socket = daemon.connect();
    assert_eq!(socket.send("router.noop_arg 1"), Rejected);
    expect(&mut ground, 1, (0x0301, &[0, 0, 0, 1]), Rejected);
    expect(&mut ground, 2, RAISE_FAULT, Success);
    assert_eq!(socket.count("router.noop_arg_last_value"), 7);
}
