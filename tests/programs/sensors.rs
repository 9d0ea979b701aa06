//! Sensors, with plain files in the place of the kernel's.

use std::fs;

use flightd_tests::{Daemon, wait_for};
use nix::sys::stat::Mode;

fn put(daemon: &Daemon, name: &str, text: &str) {
    let (path, new) = (daemon.folder.path(name), daemon.folder.path("new"));
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&new, text).unwrap();
    fs::rename(new, path).unwrap();
}

#[test]
fn a_pattern_follows_a_device_that_gets_another_number_and_refuses_two() {
    let daemon = Daemon::start(
        "[[sensor]]\nname = 'bus'\nfile = 'hw/hwmon*/in?_input'\nscale = 0.5\nperiod_s = 0.1",
    );
    let mut socket = daemon.connect();
    put(&daemon, "hw/hwmon0/temp1_input", "1\n");
    put(&daemon, "hw/hwmon1/in1_input", "7\n");
    socket.wait_for("sensors.bus", "3.5");
    fs::rename(daemon.folder.path("hw/hwmon1"), daemon.folder.path("away")).unwrap();
    socket.wait_for("sensors.bus", "missing");
    put(&daemon, "hw/hwmon12/in1_input", "9\n");
    socket.wait_for("sensors.bus", "4.5");

    put(&daemon, "hw/hwmon13/in1_input", "11\n");
    let mut daemon = daemon;
    daemon.start_again();
    wait_for("the event", || {
        daemon.log().contains("ambiguous").then_some(())
    });
    assert_eq!(daemon.connect().get("sensors.bus").unwrap(), "missing");
}

#[test]
fn many_that_hang_delay_neither_another_nor_the_end_and_leave_room_to_lock_memory() {
    let sensor = |name: &str, file| {
        format!("[[sensor]]\nname = '{name}'\nfile = '{file}'\nperiod_s = 0.1\n")
    };
    let hanging: String = (0..40)
        .map(|it| sensor(&format!("hung{it}"), "pipe"))
        .collect();
    let mut daemon = Daemon::start(&(hanging + &sensor("good", "good")));
    let mut socket = daemon.connect();
    put(&daemon, "pipe", "1.5");
    socket.wait_for("sensors.hung39", "1.5");
    nix::unistd::mkfifo(&daemon.folder.path("fifo"), Mode::S_IRWXU).unwrap();
    fs::rename(daemon.folder.path("fifo"), daemon.folder.path("pipe")).unwrap();
    socket.wait_for("sensors.hung39", "missing");
    for value in ["2.5", "3.5"] {
        put(&daemon, "good", value);
        socket.wait_for("sensors.good", value);
    }
    // LimitMEMLOCK of the shipped unit.
    assert!(daemon.status("VmSize") < 256 << 10);
    daemon.signal(nix::sys::signal::Signal::SIGTERM);
    assert!(daemon.wait().success());
}
