//! The folders of `[files]` in the built daemon: what `--check` refuses, and a disk that hangs.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Stdio;

use flightd_components::Status::Success;
use flightd_tests::{Daemon, Folder, wait_for};
use nix::sys::signal::Signal;
use nix::sys::stat::Mode;

use crate::flightctl::{ended, succeeds};

const SECURED: &str = "[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = 'none'\n\
    framing = 'ccsds'\nsdls.key_file = 'keys/up.key'\n";

fn folder(name: &str, keys: &str) -> String {
    format!("[[files.folder]]\nname = '{name}'\n{keys}\n")
}

/// What `--check` prints, if it refuses.
fn refusal(folder: &Folder, more: &[&str]) -> Option<String> {
    let mut command = folder.command();
    let command = command
        .current_dir(folder.path(""))
        .arg("--check")
        .args(more);
    let (status, _, errors) = ended(command.stderr(Stdio::piped()).output().unwrap());
    (status != 0).then_some(errors)
}

#[test]
fn check_refuses_a_folder_that_holds_keys_the_state_or_the_configuration() {
    let home = Folder::new("");
    for name in ["keys", "processes", "data"] {
        fs::create_dir(home.path(name)).unwrap();
    }
    succeeds(&home, "keygen keys/up.key");
    fs::write(home.path("processes/a.toml"), "name = 'a'\ninstance = 64").unwrap();
    symlink("keys", home.path("innocent")).unwrap();
    let rest = format!("{SECURED}[recorder]\n[[process]]\nfile = 'processes/a.toml'\n");
    for (path, reached) in [
        ("data", None),
        ("state/inbox", None),
        (".", Some("the configuration")),
        ("/", Some("the configuration")),
        ("data/..", Some("the configuration")),
        ("/etc/flightd/update-keys", Some("the configuration")),
        ("processes", Some("the configuration")),
        ("state", Some("the state")),
        ("state/files/below", Some("the state")),
        ("state/recorder", Some("the recorder's ring")),
        ("state/exports", Some("another folder")),
        ("keys", Some("a key")),
        ("innocent", Some("a key")),
    ] {
        home.configure(&(folder("open", &format!("path = '{path}'")) + &rest));
        match (refusal(&home, &[]), reached) {
            (Some(error), Some(what)) => {
                assert!(error.contains(&format!("reach {what}")), "{error}")
            }
            (error, _) => assert_eq!(error.as_deref(), reached, "{path}"),
        }
    }

    home.configure(&folder("open", "path = 'keys'"));
    assert_eq!(refusal(&home, &[]), None);
    fs::write(home.path("fallback.toml"), SECURED).unwrap();
    let error = refusal(&home, &["--fallback", "fallback.toml"]).unwrap();
    assert!(error.contains("reach a key"), "{error}");
}

#[test]
fn check_names_what_is_wrong_with_a_table() {
    let sends = |keys| folder("a", &format!("path = 'a'\nsend = 'oldest_first'\n{keys}"));
    for (table, cause) in [
        (folder("a", "path = 'a'\ndelete = true"), "has the key send"),
        (
            folder("a", "path = 'a'\nsize_mib = 1"),
            "needs writable = true",
        ),
        (folder("exports", "path = 'a'"), "recorder.export"),
        (
            sends("class = 1\ndelete = true"),
            "only an acknowledged file",
        ),
        (sends("") + &folder("A", "path = 'b'"), "already"),
        ("[files]\nlink = 'none'".into(), "no [[link]] has this name"),
        ("[files]\nground_entity = 2".into(), "must differ"),
        (
            format!("[files]\n{SECURED}command_apid = 208"),
            "command_apid",
        ),
    ] {
        let error = refusal(&Folder::new(&table), &[]).unwrap();
        assert!(error.contains(cause), "{table}: {error}");
    }
}

#[test]
fn a_disk_that_hangs_under_a_transfer_delays_no_command_no_state_write_and_no_stop() {
    let link = "[[link]]\nname = 'radio'\ntype = 'tcp'\nlisten = '127.0.0.1:0'\n";
    let mut daemon = Daemon::start(&(folder("logs", "path = 'logs'") + link));
    let home = &daemon.folder;
    wait_for("the journal", || {
        home.path("state/files").exists().then_some(())
    });
    // Opening a FIFO for writing waits for a reader, and none comes.
    nix::unistd::mkfifo(&home.path("state/files/state.1.new"), Mode::S_IRWXU).unwrap();
    fs::create_dir(home.path("logs")).unwrap();
    fs::write(home.path("logs/a"), "log").unwrap();
    let unanswered = daemon.flightctl(&["--timeout", "1", "send", "files.send", "logs/a"]);
    assert_eq!(unanswered.status.code(), Some(3));

    let mut socket = daemon.connect();
    socket.wait_for("files.sending", "1");
    let writes = socket.count("storage.write_count");
    assert_eq!(socket.send_armed("downlink.disable_forwarding"), Success);
    assert!(socket.count("storage.write_count") > writes);
    daemon.signal(Signal::SIGTERM);
    assert!(daemon.wait().success());
}
