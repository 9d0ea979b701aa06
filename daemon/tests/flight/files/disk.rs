//! What the ground can do to the disk, and what a failing disk does to transfers.

use super::*;

#[test]
fn a_hung_or_full_disk_delays_no_command_and_a_full_one_still_sends() {
    let mut pass = Pass::new(SLOW, "");
    pass.write("logs/a", b"log", 0);
    assert_eq!(pass.upload("inbox/keep", b"keep"), Ok(()));
    pass.craft.folders.condition = Disk::Hung;
    let key = pass
        .ground
        .upload("inbox/a", &noise(5, 9000), pass.craft.time);
    pass.run(5 * S);
    let (remove, before) = (pass.craft.post("!files.remove inbox/keep"), pass.craft.time);
    pass.craft
        .ok("telemetry.set_packet_period telemetry.housekeeping 9");
    assert!(pass.craft.time - before < 50 * MS && pass.craft.is_stored());
    pass.run(70 * S);
    assert_eq!(pass.craft.answer(remove), Some(Status::Timeout));
    assert_eq!(pass.craft.events("files.disk_stalled").len(), 1);
    pass.craft.folders.condition = HEALTHY;
    pass.craft.uplink("router.noop");
    pass.until(|it| it.end_of(key).is_some());
    assert_eq!(pass.entries("inbox"), ["a", "keep"]);

    pass.run(10 * S);
    pass.craft.folders.condition = Disk::Full;
    assert_eq!(pass.upload("inbox/b", b"no room"), Err(Errno::ENOSPC));
    pass.craft.ok("files.send logs/a");
    assert_eq!(pass.await_file("logs/a"), b"log");
    assert_eq!(pass.craft.events("files.journal_not_stored"), ["28"]);
}

/// nasa/fprime#5583: the destination `../../x` was written.
#[test]
fn no_name_leads_out_of_the_folders_and_uploads_keep_to_their_limits() {
    let mut pass = Pass::new("", "");
    pass.write("secret", b"secret", 0);
    assert_eq!(pass.upload("inbox/sub/a", b"a"), Ok(()));
    symlink(pass.folder.path(), pass.path("inbox/up")).unwrap();
    symlink("../secret", pass.path("inbox/link")).unwrap();
    for (name, error) in [
        ("../../x", Errno::EINVAL),
        ("inbox/../x", Errno::EINVAL),
        ("/tmp/x", Errno::EINVAL),
        ("inbox/.hidden", Errno::EINVAL),
        ("inbox/up/x", Errno::ENOTDIR),
        ("inbox/sub", Errno::EISDIR),
        ("inbox", Errno::EISDIR),
        ("logs/x", Errno::EROFS),
    ] {
        assert_eq!(pass.upload(name, b"x"), Err(error), "{name}");
    }
    for name in [
        "inbox/../secret",
        "inbox/link",
        "inbox/up/secret",
        "inbox/sub",
        "secret",
        "logs/none",
    ] {
        for command in ["files.send", "files.checksum", "!files.rename to=inbox/b"] {
            let line = match command.split_once(" to=") {
                Some((command, to)) => format!("{command} {name} {to}"),
                None => format!("{command} {name}"),
            };
            assert_eq!(pass.craft.send(&line), Status::Failure, "{line}");
        }
    }
    assert_eq!(
        pass.craft.send("!files.remove inbox/up/secret"),
        Status::Failure
    );
    assert_eq!(pass.upload("inbox/link", b"replaces the link"), Ok(()));
    assert_eq!(fs::read(pass.path("secret")).unwrap(), b"secret");
    assert_eq!(
        pass.entries(""),
        ["inbox", "logs", "pictures", "secret", "state"]
    );

    let most = vec![0; 600_000];
    assert_eq!(pass.upload("inbox/first", &most), Ok(()));
    assert_eq!(pass.upload("inbox/second", &most), Err(Errno::EDQUOT));
    assert_eq!(pass.upload("inbox/first", &most), Ok(()));
    let mut pass = Pass::new("", "[files]\nkeep_free_mib = 1000000000");
    assert_eq!(pass.upload("inbox/a", b"a"), Err(Errno::ENOSPC));
}

#[test]
fn the_operator_lists_hashes_renames_and_removes() {
    let mut pass = Pass::new("", "");
    assert_eq!(pass.list("inbox"), [""; 0]);
    pass.write("logs/a,\"b\"", b"abc", 7);
    pass.write("logs/.hidden", b"", 0);
    assert_eq!(pass.list("/logs/"), ["\"a,\"\"b\"\"\",false,3,7"]);
    assert!(pass.list("/")[1].starts_with("logs,true,0,"));

    assert_eq!(pass.upload("inbox/a", b"abc"), Ok(()));
    pass.craft.ok("files.checksum inbox/a");
    let sha256 = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert!(pass.craft.events("files.digest")[0].contains(sha256));
    for line in ["files.remove inbox/a", "files.rename inbox/a inbox/b"] {
        assert_eq!(pass.craft.send(line), Status::Rejected);
    }
    for line in [
        "!files.remove logs/a,\"b\"",
        "!files.rename inbox/a logs/a",
        "!files.remove inbox",
    ] {
        assert_eq!(pass.craft.send(line), Status::Failure);
    }
    pass.craft.ok("!files.rename inbox/a inbox/sub/b");
    assert_eq!(fs::read(pass.path("inbox/sub/b")).unwrap(), b"abc");
    pass.craft.ok("!files.remove inbox/sub/b");
    pass.craft.ok("!files.remove inbox/sub");
    assert_eq!(pass.entries("inbox"), [""; 0]);
}

#[test]
fn a_lost_journal_is_reported_and_its_parts_are_removed() {
    let mut pass = Pass::new(SLOW, "");
    pass.ground
        .upload("inbox/a", &noise(9, 50_000), pass.craft.time);
    pass.run(20 * S);
    assert_eq!(pass.entries("inbox").len(), 1);
    for copy in ["state/files/state.1", "state/files/state.2"] {
        fs::write(pass.path(copy), "damaged").unwrap();
    }
    pass.craft.crash();
    pass.craft.run(S);
    assert_eq!(pass.craft.events("files.journal_lost").len(), 1);
    assert_eq!(pass.entries("inbox"), [""; 0]);
}
