//! The Rust client against the built daemon.

use std::os::fd::AsFd;
use std::time::Instant;

use flightd_ipc::{Call, Client, Error, Kind, Kinds, Message, Status, Value};
use flightd_tests::{Daemon, PATIENCE, wait_for};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::flightctl::{CAMERA, Running};

fn connect(daemon: &Daemon) -> Client {
    Client::connect(daemon.socket_path(), PATIENCE).unwrap()
}

/// A poll loop of a caller's own, until `pick` has what it wants.
fn until<T>(client: &mut Client, mut pick: impl FnMut(Message) -> Option<T>) -> T {
    let end = Instant::now() + PATIENCE;
    loop {
        let wake = client.deadline().unwrap_or(end).min(end);
        let left = PollTimeout::try_from(wake.saturating_duration_since(Instant::now()));
        poll(
            &mut [PollFd::new(client.as_fd(), PollFlags::POLLIN)],
            left.unwrap(),
        )
        .unwrap();
        assert!(Instant::now() < end, "gave up waiting for a message");
        while let Some(message) = client.step().unwrap() {
            if let Some(picked) = pick(message) {
                return picked;
            }
        }
    }
}

fn call(client: &mut Client) -> Call {
    until(client, |message| match message {
        Message::Call(call) => Some(call),
        _ => None,
    })
}

fn number(client: &mut Client) -> f64 {
    until(client, |message| match message {
        Message::Sample(sample) => sample.value()?.to_f64(),
        _ => None,
    })
}

fn reconnected(client: &mut Client) {
    until(client, |it| {
        matches!(it, Message::Reconnected).then_some(())
    });
}

#[test]
fn it_sends_gets_and_subscribes() {
    let daemon = Daemon::start("");
    let mut client = connect(&daemon);
    client
        .subscribe("*.noop_arg_received", Kinds::ALL, false)
        .unwrap();
    assert_eq!(
        client.send("router.noop_arg", &[&42]).unwrap(),
        Status::Success
    );
    assert_eq!(
        client.send_bytes(0x7777, &[], false).unwrap(),
        Status::IdError
    );
    let (raise, test) = ("system.raise_fault", "system.test");
    assert_eq!(client.send(raise, &[&test]).unwrap(), Status::Rejected);
    assert_eq!(client.send_armed(raise, &[&test]).unwrap(), Status::Success);
    assert!(matches!(
        client.send("router.noop_arg", &[&1000]),
        Err(Error::Invalid(_))
    ));
    assert!(matches!(
        client.send_bytes(1, &[0; 5000], false),
        Err(Error::Invalid(_))
    ));

    assert_eq!(number(&mut client), 42.0);
    let samples = client.get().unwrap();
    let last = samples
        .iter()
        .find(|it| it.name() == "router.noop_arg_last_value");
    assert_eq!(last.unwrap().value(), Some(Value::Integer(42)));
}

#[test]
fn a_restart_while_it_was_idle_costs_it_no_command_and_no_subscription() {
    let mut daemon = Daemon::start("");
    let mut client = connect(&daemon);
    client
        .subscribe("*.noop_arg_received", Kinds::ALL, false)
        .unwrap();
    daemon.folder.configure(CAMERA);
    daemon.start_again();
    assert_eq!(
        client.send("camera.capture", &[&0, &"a"]).unwrap(),
        Status::Dropped
    );
    assert_eq!(
        client.send("router.noop_arg", &[&7]).unwrap(),
        Status::Success
    );
    assert_eq!(number(&mut client), 7.0);
    assert_eq!(daemon.connect().count("router.command_receive_count"), 2);
}

#[test]
fn a_process_takes_commands_publishes_and_comes_back_after_a_restart() {
    let mut daemon = Daemon::start(CAMERA);
    let mut camera = connect(&daemon);
    assert!(matches!(
        camera.attach("nobody"),
        Err(Error::Refused { .. })
    ));
    camera.attach("camera").unwrap();
    for (success, exit_status) in [(true, 0), (false, 1)] {
        let mut send = Running::start(&daemon.folder, "send camera.capture -0.5 x=1");
        let call = call(&mut camera);
        assert_eq!(call.name(), "capture");
        assert_eq!(call.argument("bias"), Some(Value::F32(-0.5)));
        assert_eq!(call.argument("label"), Some(Value::Text("x=1")));
        camera.answer(call, success);
        assert_eq!(send.exit_status(), Some(exit_status));

        let mut socket = daemon.connect();
        socket.subscribe("camera.*");
        assert!(
            camera
                .publish(Kind::Product, "temperature", &[&21.5])
                .unwrap()
        );
        assert!(
            camera
                .publish_bytes(Kind::Packet, "picture", b"jpeg")
                .unwrap()
        );
        assert_eq!(
            socket.items_until("camera.picture").pop().unwrap().bytes,
            b"jpeg"
        );
        assert_eq!(socket.get("camera.temperature").unwrap(), "21.5");

        camera.publish_bytes(Kind::Event, "captured", &[1]).unwrap();
        until(&mut camera, |it| {
            matches!(it, Message::Refused(why) if why.contains("4 bytes")).then_some(())
        });

        daemon.kill();
        assert!(!camera.publish(Kind::Fault, "overheat", &[]).unwrap());
        daemon.start_again();
        reconnected(&mut camera);
    }
}

#[test]
fn the_answer_to_a_call_of_an_earlier_daemon_ends_no_command_of_the_new_one() {
    let mut daemon = Daemon::start(CAMERA);
    let mut camera = connect(&daemon);
    camera.attach("camera").unwrap();
    let mut first = Running::start(&daemon.folder, "send camera.capture 0 old");
    let old = call(&mut camera);
    daemon.start_again();
    assert_eq!(first.exit_status(), Some(3));
    first.wait_for_note("may or may not have run");

    reconnected(&mut camera);
    let second = Running::start(&daemon.folder, "send camera.capture 0 new");
    let new = call(&mut camera);
    camera.answer(old, false);
    camera.answer(new, true);
    assert_eq!(second.line(), "camera.capture: success");
}

#[test]
fn heartbeats_go_out_while_the_client_is_worked_and_stop_when_it_hangs() {
    let daemon = Daemon::start(CAMERA);
    let (mut camera, mut socket) = (connect(&daemon), daemon.connect());
    camera.attach("camera").unwrap();
    socket.wait_for("camera.process_state", "silent");
    // Nothing is subscribed, so only the client's deadline says when to step.
    let mut beats = 0;
    let mut waited = camera.deadline().unwrap();
    wait_for("three heartbeats", || {
        assert!(camera.step().unwrap().is_none());
        let next = camera.deadline().unwrap();
        assert!(next.saturating_duration_since(Instant::now()).as_millis() <= 500);
        beats += u32::from(std::mem::replace(&mut waited, next) != next);
        (beats >= 3 && socket.get("camera.process_state")? == "attached").then_some(())
    });
}

#[test]
fn a_burst_of_submitted_commands_is_answered_one_for_one_within_its_limit() {
    let daemon = Daemon::start("");
    let mut client = connect(&daemon);
    let receipts: Vec<_> = (0..1024)
        .map(|_| client.submit(0x0300, &[], false).unwrap())
        .collect();
    assert!(matches!(
        client.submit(0x0300, &[], false),
        Err(Error::Invalid(_))
    ));
    for receipt in receipts {
        let answer = until(&mut client, Some);
        assert!(matches!(answer, Message::Answer(it, Some(Status::Success)) if it == receipt));
    }
    client.submit(0x0300, &[], false).unwrap();
}

#[test]
fn a_value_outside_its_range_is_an_error_and_still_counts_for_a_limit() {
    let daemon = Daemon::start(
        "process = [{ name = 'probe', instance = 64, products = [{ name = 'heat', type = 'f32', max = 85 }] }]\n\
         limit = [{ product = 'probe.heat', above = 60, fault = 'system.test' }]",
    );
    let (mut probe, mut socket) = (connect(&daemon), daemon.connect());
    probe.attach("probe").unwrap();
    socket.subscribe("*");
    assert!(probe.publish(Kind::Product, "heat", &[&90.0]).is_err());
    socket.items_until("probe.process_value_out_of_range");
    socket.items_until("monitor.limit_crossed");
}

#[test]
fn a_process_follows_a_parameter_across_a_restart_and_a_rule_sees_its_fields() {
    let mut daemon = Daemon::start(
        "[[process]]\nname = 'mast'\ninstance = 64\n\
         products = [{ name = 'pose', fields = [{ name = 'x', type = 'i8' }, { name = 'y', type = 'u8', max = 9 }] }]\n\
         [[parameter]]\nname = 'gain'\ntype = 'u8'\ndefault = 1\n\
         [[rule]]\nname = 'bent'\nwhen = 'mast.pose.x + mast.pose.y == 19'\ncommand = 'parameters.set_gain'\nargs = [2]",
    );
    let mut client = connect(&daemon);
    client.attach("mast").unwrap();
    client
        .subscribe("parameters.gain", Kinds::ALL, true)
        .unwrap();
    assert_eq!(number(&mut client), 1.0);
    let beyond_its_range = client.publish(Kind::Product, "pose", &[&-1, &20]);
    assert!(matches!(beyond_its_range, Err(Error::Invalid(_))));
    assert_eq!(number(&mut client), 2.0);

    assert_eq!(
        client.send("parameters.set_gain", &[&3]).unwrap(),
        Status::Success
    );
    assert_eq!(number(&mut client), 3.0);
    daemon.kill();
    daemon.start_again();
    assert_eq!(number(&mut client), 3.0);
}
