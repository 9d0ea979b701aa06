//! `flightctl keygen`, and the files for ground systems. `tests/ground/` and `tests/kaitai/` run the
//! real tools on them.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use flightd_tests::Folder;

use crate::flightctl::{fails, json_of, succeeds};

const RADIO: &str = "[[link]]\nname = \"radio\"\ntype = \"uart\"\ndevice = \"/dev/ttyS9\"\n";
const AX25: &str = "ax25 = { callsign = \"N0CALL-11\" }\n";
const YAMCS: &str = "--config flightd.toml ground yamcs";

fn mode(folder: &Folder, name: &str) -> u32 {
    let metadata = fs::metadata(folder.path(name)).unwrap();
    metadata.permissions().mode() & 0o777
}

fn text(folder: &Folder, name: &str) -> String {
    fs::read_to_string(folder.path(name)).unwrap()
}

#[test]
fn keygen_makes_a_new_private_key_and_overwrites_nothing() {
    let folder = Folder::new("");
    let [one, two] = ["one", "two"].map(|name| {
        assert_eq!(succeeds(&folder, &format!("keygen {name}")), "");
        assert_eq!(mode(&folder, name), 0o600);
        text(&folder, name)
    });
    assert_eq!(hex::decode(one.trim_end()).unwrap().len(), 32);
    assert_ne!(one, two);

    fails(&folder, "keygen one", 2, "one exists");
    assert_eq!(text(&folder, "one"), one);
    symlink("elsewhere", folder.path("link")).unwrap();
    fails(&folder, "keygen link", 2, "link exists");
    assert!(!folder.path("elsewhere").exists());
    fails(&folder, "keygen no/such", 1, "cannot make no/such");
}

#[test]
fn yamcs_gets_the_first_link_that_it_can_reach_or_is_told_why_there_is_none() {
    let tcp = "[[link]]\nname = \"cable\"\ntype = \"tcp\"\nlisten = \"0.0.0.0:2003\"\n";
    let folder = Folder::new(&format!("{RADIO}{tcp}"));
    let links = || text(&folder, "y/etc/yamcs.flightd.yaml");
    assert_eq!(json_of(&folder, &format!("{YAMCS} y"))["link"], "cable");
    assert!(links().contains("host: \"127.0.0.1\"\n    port: 2003"));
    let modem = format!("{YAMCS} y --via RADIO --address [::1]:7 --listen 8");
    assert_eq!(json_of(&folder, &modem)["link"], "radio");
    assert!(links().contains("host: \"::1\"\n    port: 7") && links().contains("port: 8"));

    let udp = tcp.replace("tcp", "udp");
    let plain_down = format!("{RADIO}framing = \"ccsds\"\ntm_frames = false");
    for (links, options, cause) in [
        ("", "", "has no [[link]]"),
        (
            RADIO,
            "--listen 8",
            "link radio: Yamcs supports TCP and UDP",
        ),
        (RADIO, "--via radoi", "there are radio"),
        (RADIO, "--address $(x):1", "write HOST:PORT"),
        (&udp, "", "it has no send_to"),
        (
            &plain_down,
            "--address modem:1 --listen 2",
            "tm_frames = false",
        ),
    ] {
        folder.configure(links);
        fails(&folder, &format!("{YAMCS} z {options}"), 2, cause);
        assert!(!folder.path("z").exists());
    }

    let lora = "[[link]]\nname = 'radio'\ntype = 'spi'\ndevice = 'x'\nfrequency_hz = 868e6";
    for (link, options, port) in [
        (RADIO, "", 2010),
        (lora, "", 2010),
        (
            &format!("{plain_down}\nsdls.key_file = 'not here'"),
            "",
            2010,
        ),
        (&format!("{tcp}framing = \"kiss\""), "", 2010),
        (&format!("{tcp}framing = \"ccsds\""), "", 2010),
        (&format!("{tcp}{AX25}"), "", 2010),
        (
            &tcp.replace("listen = \"0.0.0.0", "connect = \"127.0.0.1"),
            "",
            2010,
        ),
        (tcp, "--station", 2010),
        (tcp, "--station 127.0.0.1:7", 7),
    ] {
        folder.configure(link);
        let station = &json_of(&folder, &format!("{YAMCS} y {options}"))["station"];
        assert_eq!(station, &format!("127.0.0.1:{port}"), "{link}");
        assert!(
            links().contains("TcpTcTmDataLink") && links().contains(&format!("port: {port}\n"))
        );
    }
}

#[test]
fn a_folder_for_yamcs_keeps_its_archive_and_its_keys_and_no_other_is_touched() {
    let link = "framing = \"ccsds\"\nsdls = { spi = 1, key_file = \"up.key\" }";
    let folder = Folder::new(&format!("{RADIO}{link}"));
    let write = |name| format!("{YAMCS} {name} --address modem:1 --listen 2");
    fails(&folder, &write("y"), 2, "up.key: cannot read the key");
    succeeds(&folder, "keygen up.key");
    succeeds(&folder, &write("y"));
    fs::write(folder.path("y/data"), "archive").unwrap();
    let readable = fs::Permissions::from_mode(0o644);
    fs::set_permissions(folder.path("y/etc/uplink.key"), readable).unwrap();

    succeeds(&folder, &write("y"));
    assert_eq!(text(&folder, "y/data"), "archive");
    let key = fs::read(folder.path("y/etc/uplink.key")).unwrap();
    assert_eq!(hex::encode(key), text(&folder, "up.key").trim_end());
    for secret in ["y/etc/uplink.key", "y/etc/yamcs.yaml"] {
        assert_eq!(mode(&folder, secret), 0o600);
    }

    fs::write(folder.path("y/etc/yamcs.yaml"), "mine").unwrap();
    fails(&folder, &write("y"), 2, "did not write");
    assert_eq!(text(&folder, "y/etc/yamcs.yaml"), "mine");
    fails(&folder, &write("."), 2, "did not write");
}

#[test]
fn definitions_follow_the_named_link_or_else_all_links() {
    let cable = "[[link]]\nname = \"cable\"\ntype = \"tcp\"\nlisten = \"0.0.0.0:2003\"\n";
    let kiss = format!("{RADIO}framing = \"kiss\"\ncommand_apid = 1\n");
    let folder = Folder::new(&format!("{cable}{kiss}"));
    let export = |options| format!("--config flightd.toml dictionary --format {options}");
    let has = |options, words: &str| succeeds(&folder, &export(options)).contains(words);
    let pad = "APPEND_PARAMETER DEFINITION_CHECK ";
    assert!(has("cosmos", "PKT_ID 16 UINT 6145 ") && has("cosmos", pad));
    assert!(has("cosmos --via cable", "PKT_ID 16 UINT 6152 ") && has("cosmos --via cable", pad));

    folder.configure(&format!("{cable}command_apid = 2\n{kiss}"));
    for format in ["xtce", "cosmos"] {
        fails(
            &folder,
            &export(format),
            1,
            "cable has command_apid 2, and radio has 1",
        );
    }
    assert!(has("xtce --via RADIO", "binaryValue=\"1801\"") && has("json", "router.noop"));
    fails(
        &folder,
        &export("xtce --via radoi"),
        2,
        "there are cable, radio",
    );
    fails(&folder, "dictionary --via radio", 2, "--via needs --config");
}

#[test]
fn there_is_no_kaitai_decoder_for_frames_that_it_could_not_read() {
    let folder = Folder::new("");
    for keys in ["randomize = true", "sdls_downlink = { key_file = \"key\" }"] {
        folder.configure(&format!("{RADIO}{AX25}framing = \"ccsds\"\n{keys}"));
        let export = "--config flightd.toml dictionary --format kaitai";
        fails(&folder, export, 1, "cannot read the link radio");
    }
}
