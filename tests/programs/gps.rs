//! A GPS receiver on a pseudo-terminal. `tests/tnc` has the real gpsd.

use std::io::{Read, Write};
use std::os::unix::fs::symlink;

use flightd_rig::nmea::epoch;
use flightd_rig::{LAUNCH, S};
use flightd_tests::{Daemon, Pty, wait_for};

#[test]
fn a_receiver_that_comes_late_or_is_plugged_in_again_is_set_up_and_read() {
    let daemon = Daemon::start("gps = { device = 'gps', airborne = true }");
    let (mut socket, name) = (daemon.connect(), daemon.folder.path("gps"));
    let mut time = LAUNCH;
    for altitude in [1500.5, 31_000.5] {
        let mut pty = Pty::new();
        symlink(&pty.path, &name).unwrap();
        wait_for("the port", || {
            daemon.descriptors().contains(&pty.path).then_some(())
        });
        // A UBX message with a `$` in it, and a sentence with a wrong checksum.
        let noise = b"\xb5\x62\x01\x07\x04\x00$GP\x00\x12\x34$GPGGA,,,,,,0,,,,,,,,*00\r\n";
        wait_for("the altitude", || {
            time += S;
            let sentences = epoch(time, Some((-33.5, -70.25, altitude)));
            pty.master
                .write_all(&[noise, sentences.as_bytes()].concat())
                .unwrap();
            socket
                .get("gps.altitude")
                .filter(|it| *it == altitude.to_string())
        });
        assert_eq!(socket.get("gps.longitude").unwrap(), "-70.25");
        assert!(socket.count("gps.bad_message_count") > 0);
        let mut request = [0; 4];
        pty.master.read_exact(&mut request).unwrap();
        assert_eq!(&request, b"\xb5\x62\x06\x24");
        pty.master
            .write_all(b"\xb5\x62\x05\x01\x02\x00\x06\x24\x32\x5b")
            .unwrap();
        socket.wait_for("gps.airborne", "true");
        std::fs::remove_file(&name).unwrap();
        drop(pty);
        socket.wait_for("gps.altitude", "missing");
    }
}
