//! flightctl as the ground on links with transfer frames.

use std::fs;
use std::net::UdpSocket;

use flightd_tests::{Daemon, Folder, free_address};
use serde_json::json;

use crate::flightctl::{fails, json_of, succeeds};
use crate::flightctl_link::{Cable, a_pass};
use crate::frames::CCSDS;
use crate::sdls::{SDLS, secured, with_keys};

const BOTH_WAYS: &str = "sdls.key_file = 'a.key'\nsdls_downlink = { spi = 2, key_file = 'b.key' }";
const READABLE: &str = "sdls = { key_file = 'a.key', encrypt = false }\n\
                        sdls_downlink = { key_file = 'b.key', encrypt = false }\nrandomize = true";

fn start(configuration: &str) -> Daemon {
    let folder = with_keys();
    folder.configure(configuration);
    Daemon::spawn(&mut folder.command(), folder)
}

fn tcp(name: &str, keys: &str) -> (String, String) {
    let address = free_address();
    let link = format!("[[link]]\nname = '{name}'\ntype = 'tcp'\nlisten = '{address}'\n");
    (format!("{link}{CCSDS}{keys}\n"), format!("tcp://{address}"))
}

#[test]
fn a_pass_takes_the_frames_and_keys_of_its_link_from_the_configuration() {
    for keys in ["cltu = true\ntm_frame_bytes = 100", BOTH_WAYS, READABLE] {
        let (link, url) = tcp("radio", keys);
        let daemon = start(&(link + &tcp("other", "virtual_channel = 3").0));
        a_pass(&daemon, &format!("--config flightd.toml --link {url}"));
    }
}

#[test]
fn a_secured_pass_works_over_a_serial_line() {
    let cable = Cable::new();
    let [craft, ground] = &cable.ends;
    let daemon = start(&format!("{}{CCSDS}{BOTH_WAYS}", craft.link()));
    let url = format!("serial://{}", ground.path.display());
    a_pass(&daemon, &format!("--config flightd.toml --link {url}"));
}

#[test]
fn flightctl_shares_a_key_with_a_ground_that_counts_from_0() {
    let (craft, ground) = (free_address(), free_address());
    let mut daemon = start(&format!(
        "[[link]]\nname = 'radio'\ntype = 'udp'\nlisten = '{craft}'\nsend_to = '{ground}'\n\
         {CCSDS}{SDLS}"
    ));
    let send = format!(
        "--timeout 30 --link udp://{craft}?listen={ground}&framing=ccsds&spacecraft_id=171\
         &sdls.key_file=a.key send router.noop"
    );
    let counting = UdpSocket::bind((craft.ip(), 0)).unwrap();
    for n in 1..3 {
        succeeds(&daemon.folder, &send);
        for iv in [n - 1, n] {
            counting.send_to(&secured(iv), craft).unwrap();
        }
        // In the second round the first of the two is a replay.
        let taken = (4 - n).to_string();
        daemon.connect().wait_for("radio.rx_packet_count", &taken);
        assert_eq!(
            daemon.connect().count("radio.rx_frame_count"),
            4 - u64::from(n)
        );
        daemon.start_again();
    }
}

#[test]
fn a_frame_of_flightctl_is_refused_a_second_time_and_after_a_restart() {
    let (craft, relay) = (free_address(), free_address());
    let link = format!("[[link]]\nname = 'radio'\ntype = 'udp'\nlisten = '{craft}'\n");
    let mut daemon = start(&format!("{link}{CCSDS}{SDLS}"));
    let socket = UdpSocket::bind(relay).unwrap();
    let url = format!("udp://{relay}?listen={}", free_address());
    let send = format!("--timeout 1 --config flightd.toml --link {url} send router.noop");
    fails(&daemon.folder, &send, 3, "no outcome");
    socket.set_nonblocking(true).unwrap();
    let mut frame = [0; 100];
    let length = socket.recv(&mut frame).unwrap();
    for taken in ["1", "0"] {
        for _ in 0..2 {
            socket.send_to(&frame[..length], craft).unwrap();
        }
        let mut client = daemon.connect();
        client.wait_for(
            "radio.sdls_replay_count",
            if taken == "1" { "1" } else { "2" },
        );
        client.wait_for("radio.rx_packet_count", taken);
        daemon.start_again();
    }
}

#[test]
fn only_sending_needs_the_uplink_key_and_a_wrong_one_is_explained() {
    let (link, url) = tcp("radio", SDLS);
    let daemon = start(&link);
    let folder = &daemon.folder;
    fs::rename(folder.path("a.key"), folder.path("mine.key")).unwrap();
    let link = format!("--timeout 30 --config flightd.toml --link {url}");
    succeeds(folder, "--config flightd.toml dictionary --format json");
    let count = json_of(folder, &format!("{link} get radio.sdls_replay_count"));
    assert_eq!(count, json!({"radio.sdls_replay_count": 0}));
    let send = |query: &str| format!("{link}{query} send router.noop");
    fails(folder, &send(""), 2, "a.key: cannot read the key");
    fails(folder, &send("?sdls.spi=9"), 2, "give sdls.spi=1");
    succeeds(folder, &send("?sdls.key_file=mine.key"));
    let wrong = send("?sdls.key_file=b.key").replace("--timeout 30", "--timeout 5");
    fails(folder, &wrong, 3, "a frame without its key");
}

#[test]
fn a_url_sets_encrypt_and_randomize_and_a_key_of_its_own_inherits_them() {
    let (link, url) = tcp("radio", READABLE);
    let daemon = start(&link);
    let folder = &daemon.folder;
    let send = |query: &str| format!("--timeout 30 --link {url}?{query} send router.noop");
    succeeds(
        folder,
        &send(
            "framing=ccsds&spacecraft_id=171&randomize=true&sdls.key_file=a.key&sdls.encrypt=false\
             &sdls_downlink.key_file=b.key&sdls_downlink.encrypt=false",
        ),
    );
    let inheriting = |query| format!("--config flightd.toml {}", send(query));
    succeeds(folder, &inheriting("sdls.spi=1&sdls.key_file=a.key"));
    let wrong = inheriting("sdls.encrypt=true").replace("--timeout 30", "--timeout 2");
    fails(folder, &wrong, 3, "no outcome");
    daemon.connect().wait_for("radio.sdls_refusal_count", "1");

    // The daemon's file has changed since this copy, which does not know the SPI 1.
    folder.configure(&link.replace("sdls = {", "sdls = { spi = 5,"));
    succeeds(folder, &inheriting("sdls.spi=1&sdls.key_file=a.key"));
}

#[test]
fn yamcs_is_not_set_up_for_frames_that_it_cannot_make() {
    let folder = with_keys();
    for (keys, cause) in [
        (
            "sdls = { key_file = 'a.key', encrypt = false }",
            "only with encryption",
        ),
        (
            "sdls_downlink = { key_file = 'a.key', encrypt = false }",
            "only with encryption",
        ),
        ("randomize = true", "set cltu = true"),
    ] {
        folder.configure(&tcp("radio", keys).0);
        fails(
            &folder,
            "--config flightd.toml ground yamcs y --listen 2005",
            2,
            cause,
        );
    }
}

#[test]
fn a_url_that_fits_several_links_is_asked_for_the_name() {
    let folder = Folder::new(&(tcp("one", "").0 + &tcp("two", "").0));
    let url = format!("tcp://{}:9", free_address().ip());
    let status = |query| format!("--config flightd.toml --link {url}{query} status");
    fails(
        &folder,
        &status(""),
        2,
        "add link=NAME, with one of one, two",
    );
    fails(&folder, &status("?link=three"), 2, "is not one of one, two");
}
