//! The Rust client as a process that sends more than a slow link can queue.

use std::time::Duration;

use flightd_ipc::{Client, Kind, Kinds};
use flightd_tests::{Daemon, Ground, PATIENCE, Pty};

const CAMERA: &str = "[[process]]\nname = 'camera'\ninstance = 64\nheartbeat_s = 2\npackets = [{ name = 'image' }]\n";
const IMAGES: u16 = 64 * 16;

fn attach(daemon: &Daemon) -> Client {
    let mut camera = Client::connect(daemon.socket_path(), PATIENCE).unwrap();
    camera.attach("camera").unwrap();
    camera
}

#[test]
fn all_that_is_offered_arrives_and_all_else_arrives_or_is_counted() {
    let (pty, keys) = (Pty::new(), "downlink_bps = 600000\nqueue_bytes = 8192");
    let daemon = Daemon::start(&format!("{}{keys}\n{CAMERA}", pty.link()));
    let (mut ground, mut camera) = (Ground::serial(&pty), attach(&daemon));
    let images: Vec<_> = (0..100).map(|number| [number; 1000]).collect();
    for image in &images {
        assert!(camera.offer("image", image, PATIENCE).unwrap());
    }
    let received = ground.wait_for("the images", |it| it.data_of(IMAGES).len() == 100);
    assert_eq!(received.data_of(IMAGES), images);
    assert_eq!(camera.dropped().unwrap().packets, 0);

    for image in &images {
        assert!(camera.publish_bytes(Kind::Packet, "image", image).unwrap());
    }
    let dropped = camera.dropped().unwrap().packets as usize;
    assert!(camera.offer("image", b"end", PATIENCE).unwrap());
    let received = ground.wait_for("the end", |it| it.data_of(IMAGES).contains(&&b"end"[..]));
    assert_eq!(received.data_of(IMAGES).len() + dropped, 201);
}

#[test]
fn a_wait_keeps_the_heartbeat_until_its_timeout_and_works_again_after_a_restart() {
    let link = "[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = 'missing'\n";
    let mut daemon = Daemon::start(&format!("{link}{CAMERA}"));
    let mut camera = attach(&daemon);
    camera
        .subscribe("camera.process_state", Kinds::ALL, false)
        .unwrap();
    assert!(!camera.offer("image", &[], Duration::from_secs(3)).unwrap());
    assert!(camera.step().unwrap().is_none(), "it was silent");

    daemon.start_again();
    assert!(!camera.offer("image", &[], Duration::ZERO).unwrap());
}
