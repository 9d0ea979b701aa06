//! File transfers: the assembly and the daemon's work on real folders, against a simulated ground.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::time::Duration;

use flightd::Mission;
use flightd::components::Status;
use flightd::components::cfdp::{Condition, Put};
use flightd::components::dictionary::Kind;
use flightd_rig::{Craft, Disk, FileGround, HEALTHY, MS, S, Seen, parse};
use flightd_wire::SequenceCount;
use flightd_wire::cfdp::{APID, uplink_packet};
use flightd_wire::framing::SYNC_WORD;
use nix::errno::Errno;
use tempfile::TempDir;

const SLOW: &str = "downlink_bps = 9600\nuplink_bps = 9600\nperiodic_percent = 25";
const HOUR: Duration = Duration::from_secs(3600);

struct Pass {
    craft: Craft,
    ground: FileGround,
    folder: TempDir,
}

fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

impl Pass {
    /// With the folders `inbox`, `logs` and `pictures`. The last has the keys `pictures` too.
    fn new(link: &str, pictures: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().display();
        let text = format!(
            "tick_hz = 2\nstate_dir = '{root}/state'
[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = '/dev/null'\n{link}
[[files.folder]]\nname = 'inbox'\npath = '{root}/inbox'\nwritable = true\nsize_mib = 1
[[files.folder]]\nname = 'logs'\npath = '{root}/logs'
[[files.folder]]\nname = 'pictures'\npath = '{root}/pictures'\n{pictures}"
        );
        for name in ["logs", "pictures"] {
            fs::create_dir(folder.path().join(name)).unwrap();
        }
        let mut craft = Craft::unpowered(parse(&text).unwrap(), Mission::new);
        (craft.folders.is_real, craft.checks_replay) = (true, true);
        craft.crash();
        craft.run(100 * MS);
        let ground = FileGround::new(&craft, 1);
        Self {
            craft,
            ground,
            folder,
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a file that is so many seconds younger than the oldest.
    fn write(&self, name: &str, bytes: &[u8], second: u32) {
        fs::write(self.path(name), bytes).unwrap();
        let file = fs::File::open(self.path(name)).unwrap();
        file.set_modified(std::time::UNIX_EPOCH + S * second)
            .unwrap();
    }

    fn entries(&self, name: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(name)).into_iter().flatten();
        let mut names: Vec<_> = entries
            .map(|it| it.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    fn run(&mut self, time: Duration) {
        self.ground.run(&mut self.craft, time);
    }

    #[track_caller]
    fn until(&mut self, is_done: impl Fn(&FileGround) -> bool) {
        assert!(self.ground.run_until(&mut self.craft, HOUR, is_done));
    }

    #[track_caller]
    fn await_file(&mut self, name: &str) -> Vec<u8> {
        self.until(|it| it.files.contains_key(name));
        self.run(10 * S);
        self.ground.files.remove(name).unwrap()
    }

    /// The errno with which the craft refuses the upload, if it does.
    fn upload(&mut self, name: &str, bytes: &[u8]) -> Result<(), Errno> {
        let key = self.ground.upload(name, bytes, self.craft.time);
        self.until(|it| it.end_of(key).is_some());
        self.run(S);
        match self.ground.end_of(key).unwrap() {
            end if end.condition == Condition::NoError => Ok(()),
            end => Err(Errno::from_raw(end.errno.unwrap().0.into())),
        }
    }

    fn list(&mut self, name: &str) -> Vec<String> {
        let put = Put::new(0, name, "listing");
        self.ground.engine.list(put, self.craft.time).unwrap();
        let text = String::from_utf8(self.await_file("listing")).unwrap();
        let mut lines: Vec<_> = text.lines().map(String::from).collect();
        lines.sort();
        lines
    }
}

#[test]
fn files_cross_each_framing_of_packets_both_ways_with_a_fifth_lost_and_the_run_replays() {
    for framing in ["sync", "raw", "kiss"] {
        let mut pass = Pass::new(
            &format!("{SLOW}\nframing = '{framing}'\ncommand_apid = 8"),
            "",
        );
        pass.ground.loss = 20;
        for size in [0, 1, 20_000] {
            let bytes = noise(1, size);
            assert_eq!(pass.upload("/inbox/a/b.bin", &bytes), Ok(()));
            assert!(fs::read(pass.path("inbox/a/b.bin")).unwrap() == bytes);
            pass.craft.ok("files.send /inbox/a/b.bin");
            assert!(pass.await_file("inbox/a/b.bin") == bytes);
        }
        assert_eq!(pass.entries("inbox"), ["a"]);
        assert_eq!(pass.craft.get("files.received_count"), "3");
        assert_eq!(pass.craft.get("depacketizer.rejected_packet_count"), "0");
        assert_eq!(pass.craft.world.recorded.get(&APID.0), None);
        pass.craft.restart();
    }
}

#[test]
fn an_outcome_overtakes_a_download_and_the_download_outlasts_a_flood_of_telemetry() {
    let mut pass = Pass::new("downlink_bps = 9600", "");
    pass.write("logs/big", &noise(2, 30_000), 0);
    pass.craft.ok("files.send logs/big");
    let outcome = pass
        .craft
        .id(Kind::Event, "system.command_outcome")
        .to_be_bytes();
    for _ in 0..5 {
        pass.run(1700 * MS);
        pass.ground.telemetry.clear();
        let sent_at = pass.craft.time;
        pass.craft.uplink("router.noop");
        pass.until(|it| {
            it.telemetry
                .iter()
                .any(|it| it.1 == 128 && it.2[8..10] == outcome)
        });
        assert!(pass.craft.time - sent_at < 2 * S);
    }
    assert!(pass.ground.arrivals.is_empty());

    // These events alone would take several times the link's rate. A fifth of it is 240 bytes a second.
    let end = pass.craft.time + 150 * S;
    while pass.ground.arrivals.is_empty() {
        assert!(pass.craft.time < end, "the file starves");
        pass.craft.ok("router.noop");
        pass.run(25 * MS);
        pass.craft.world.seen.clear();
    }
}

#[test]
fn transfers_wait_through_a_silence_and_a_power_cut_and_repeat_little() {
    let mut pass = Pass::new(SLOW, "");
    let (up, down) = (noise(3, 100_000), noise(4, 100_000));
    pass.write("logs/down", &down, 0);
    pass.craft.ok("files.send logs/down");
    let key = pass.ground.upload("inbox/up", &up, pass.craft.time);
    pass.run(50 * S);
    assert!(pass.entries("inbox")[0].starts_with('.'));
    pass.craft.cut_power(20 * MS, false);
    pass.run(20 * S);
    pass.craft.restart();
    pass.until(|it| it.end_of(key).is_some() && it.files.contains_key("logs/down"));
    assert!(
        fs::read(pass.path("inbox/up")).unwrap() == up && pass.ground.files["logs/down"] == down
    );
    let (bytes_up, bytes_down) = (pass.ground.bytes_up, pass.ground.bytes_down);
    assert!(
        bytes_up.max(bytes_down) < 120_000,
        "{bytes_up}, {bytes_down}"
    );

    pass.run(10 * S);
    pass.ground.loss = 100;
    pass.write("logs/next", &down[..5000], 0);
    pass.craft.ok("files.send logs/next");
    pass.run(HOUR / 4);
    let before = pass.ground.bytes_down;
    assert!(
        before > bytes_down + 5000,
        "the first round needs no ground"
    );
    pass.run(HOUR / 4);
    assert_eq!(pass.ground.bytes_down, before);
    pass.craft.cut_power(24 * HOUR, false);
    pass.ground.loss = 0;
    pass.craft.uplink("router.noop");
    assert!(pass.await_file("logs/next") == down[..5000]);
}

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

#[test]
fn a_folder_sends_each_finished_file_once_in_its_order_also_across_restarts() {
    for (order, first) in [("oldest_first", 0), ("newest_first", 39)] {
        let mut pass = Pass::new("", &format!("send = '{order}'"));
        let name = |number: u32| format!("pictures/{}.jpg", number * 7 % 40);
        (0..40).for_each(|it| pass.write(&name(it), &noise(it.into(), 3000), it));
        for unfinished in [".hidden", "a.tmp", &"x".repeat(120)] {
            pass.write(&format!("pictures/{unfinished}"), b"", 0);
        }
        symlink("../logs", pass.path("pictures/link")).unwrap();
        pass.write("logs/secret", b"", 0);
        for length in 0..15 {
            pass.write("pictures/growing", &vec![1; length], 100);
            pass.run(4 * S);
        }
        let wanted: Vec<_> = (0..40).map(|it: u32| name(it.abs_diff(first))).collect();
        assert_eq!(pass.ground.arrivals, wanted);
        assert_eq!(pass.await_file("pictures/growing"), [1; 14]);
        assert_eq!(pass.craft.events("files.unreachable").len(), 1);

        pass.craft.cut_power(S, false);
        pass.write(&name(3), b"a new picture under an old name", 200);
        pass.run(60 * S);
        assert_eq!(pass.ground.arrivals[41..], [name(3)]);
        assert_eq!(pass.entries("pictures").len(), 45);
    }
}

/// nasa/CF#441: a send that timed out deleted its file.
#[test]
fn a_file_is_deleted_only_once_it_is_acknowledged_and_unchanged() {
    let mut pass = Pass::new(
        SLOW,
        "send = 'oldest_first'\ndelete = true\n[files]\nexpiry_s = 200",
    );
    pass.ground.loss = 100;
    pass.write("pictures/a", b"a", 0);
    pass.run(300 * S);
    assert_eq!(pass.craft.events("files.transfer_failed").len(), 1);
    pass.craft.ok("files.send_as 1 crc32 0 pictures/a");
    pass.run(10 * S);
    assert_eq!(pass.entries("pictures"), ["a"]);
    pass.ground.loss = 0;
    assert_eq!(pass.await_file("pictures/a"), b"a");
    assert_eq!(pass.entries("pictures"), [""; 0]);

    pass.write("pictures/b", b"old", 0);
    pass.until(|it| it.files.contains_key("pictures/b"));
    pass.ground.files.clear();
    pass.write("pictures/b", b"new", 1);
    assert_eq!(pass.await_file("pictures/b"), b"new");
}

#[test]
fn a_crash_around_the_deletion_neither_fails_a_delivered_file_nor_sends_it_anew() {
    for step in 0..12 {
        let mut pass = Pass::new(SLOW, "send = 'oldest_first'\ndelete = true");
        pass.craft.folders.condition = Disk::Takes(700 * MS);
        pass.write("pictures/a", b"a", 0);
        pass.until(|it| it.files.contains_key("pictures/a"));
        pass.run(350 * MS * step);
        pass.craft.crash();
        pass.run(100 * S);
        assert_eq!(pass.craft.events("files.transfer_failed").len(), 0);
        assert_eq!(pass.entries("pictures"), [""; 0]);
        let ended = &pass.ground.ended;
        assert!(ended.iter().all(|it| it.id == ended[0].id), "{ended:?}");
    }
}

#[test]
fn a_class_1_folder_sends_everything_to_a_ground_that_never_answers() {
    let mut pass = Pass::new(SLOW, "send = 'newest_first'\nclass = 1");
    (0..20).for_each(|it| pass.write(&format!("pictures/{it}"), b"picture", it));
    pass.run(100 * S);
    assert_eq!((pass.ground.arrivals.len(), pass.ground.bytes_up), (20, 0));
}

#[test]
fn a_file_that_changes_or_vanishes_fails_and_a_canceled_one_is_not_sent_again() {
    let mut pass = Pass::new(SLOW, "send = 'oldest_first'");
    let changes: [fn(&Pass); 2] = [
        |pass| pass.write("logs/a", &noise(7, 300_000), 0),
        |pass| fs::remove_file(pass.path("logs/a")).unwrap(),
    ];
    for change in changes {
        pass.write("logs/a", &noise(6, 300_000), 0);
        pass.craft.ok("files.send logs/a");
        pass.run(5 * S);
        change(&pass);
        pass.ground.ended.clear();
        pass.until(|it| !it.ended.is_empty());
        assert!(pass.craft.events("files.transfer_failed")[0].contains("filestore_rejection"));
    }

    pass.write("pictures/big", &noise(8, 300_000), 0);
    pass.run(20 * S);
    let key = pass.craft.get("files.transfer");
    pass.craft.ok(&format!("files.suspend {key}"));
    pass.run(3 * S);
    let before = pass.ground.bytes_down;
    pass.craft.restart();
    pass.run(20 * S);
    pass.craft.ok("files.list_transfers");
    assert!(pass.craft.events("files.transfer")[0].contains("suspended"));
    assert!(pass.ground.bytes_down < before + 200);
    pass.craft.ok("files.resume 0");
    pass.run(5 * S);
    assert!(pass.ground.bytes_down > before + 2000);
    pass.craft.ok(&format!("files.cancel {key}"));
    pass.run(600 * S);
    assert_eq!(
        pass.craft.send(&format!("files.cancel {key}")),
        Status::Failure
    );
    assert_eq!(pass.craft.get("files.sending"), "0");
    assert_eq!(
        (pass.ground.arrivals.len(), pass.entries("pictures").len()),
        (0, 1)
    );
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

#[test]
fn no_command_inside_a_file_runs_when_its_packets_come_back_damaged() {
    for framing in ["sync", "raw"] {
        let mut pass = Pass::new(&format!("framing = '{framing}'"), "");
        let bait = pass.craft.framed(1, "router.noop_arg 7").repeat(40);
        pass.write("logs/capture", &bait, 0);
        pass.craft.ok("files.send logs/capture");
        pass.craft.run(500 * MS);
        let line = pass.craft.line.clone();
        // The id and the argument of the command.
        let mark = &bait[bait.len() - 4..];
        let marks: Vec<_> = (0..line.len())
            .filter(|at| line[*at..].starts_with(mark))
            .collect();
        assert!(marks.len() >= 40, "the file is on the line");
        // A receiver may begin at any byte, and times out on what it cannot finish.
        for start in 0..200 {
            pass.craft.receive(0, &line[marks[10] + start..]);
            pass.craft.run(S);
        }
        assert_eq!(pass.craft.noops(), crate::NONE);
        pass.craft.run(10 * S);
        pass.craft.receive(0, &bait[4..]);
        assert!(pass.craft.noops().contains(&7), "uncut, the same bytes run");
    }
}

#[test]
fn an_upload_does_not_push_a_command_out_of_the_duplicate_window() {
    let mut pass = Pass::new("duplicate_window_s = 30", "");
    pass.craft.uplink("router.noop_arg 1");
    for count in 0..1100 {
        let packet = uplink_packet(APID, SequenceCount::new(count), b"no PDU");
        pass.craft.receive(0, &[&SYNC_WORD, &packet[..]].concat());
    }
    pass.craft.uplink("router.noop_arg 1");
    pass.craft.run(S);
    assert_eq!(pass.craft.noops(), [1]);
    assert_eq!(pass.craft.get("files.rejected_pdu_count"), "1100");
}

#[test]
fn no_pdu_leaves_while_the_transmitter_is_off() {
    let mut pass = Pass::new(SLOW, "");
    pass.write("logs/a", b"a", 0);
    pass.craft.ok("!downlink.disable_forwarding");
    pass.craft.ok("files.send logs/a");
    pass.run(600 * S);
    assert_eq!(pass.ground.bytes_down, 0);
    pass.craft.ok("downlink.enable_forwarding");
    assert_eq!(pass.await_file("logs/a"), b"a");
}

#[test]
fn a_file_is_not_deleted_under_a_second_transfer_of_it() {
    let mut pass = Pass::new(SLOW, "send = 'oldest_first'\ndelete = true");
    let picture = noise(10, 100_000);
    pass.write("pictures/a", &picture, 0);
    pass.run(70 * S);
    let request = Put::new(0, "pictures/a", "copy");
    pass.ground.engine.get(request, pass.craft.time).unwrap();
    assert!(pass.await_file("copy") == picture);
    assert_eq!(pass.ground.arrivals, ["pictures/a", "copy"]);
    assert_eq!(pass.entries("pictures"), [""; 0]);
}

/// If the hash changed, an update would send every file again.
#[test]
fn a_list_of_sent_files_of_format_1_opens_whole() {
    let mut pass = Pass::new("", "send = 'oldest_first'");
    let path = pass.path("state/files/sent.pictures");
    let list = hex::decode("010000e77011b396d0").unwrap();
    flightd_drivers::StateFiles::new(&path, 100)
        .write(&list)
        .unwrap();
    pass.craft.crash();
    pass.write("pictures/a", b"a", 7);
    pass.write("pictures/b", b"b", 8);
    pass.run(60 * S);
    assert_eq!(pass.ground.arrivals, ["pictures/b"]);
}

#[test]
fn a_transfer_takes_a_link_that_carries_pdus_and_check_warns_if_there_is_none() {
    let muted = "mute = ['files.pdu']";
    let mut pass = Pass::new(muted, "");
    assert!(pass.craft.config.warnings[0].contains("no link downlinks files.pdu"));
    pass.write("logs/a", b"a", 0);
    assert_eq!(pass.craft.send("files.send logs/a"), Status::Failure);
    assert_eq!(pass.craft.events("files.refused"), ["no_link"]);

    let link = |name| format!("[[link]]\nname = '{name}'\ntype = 'uart'\ndevice = '{name}'\n");
    let links = format!("{muted}\n{}{}", link("second"), link("third"));
    for (keys, asking, wanted) in [
        ("", 0, 1),
        ("link = 'third'", 0, 2),
        ("link = 'third'", 1, 1),
    ] {
        let mut pass = Pass::new(&links, &format!("[files]\n{keys}"));
        pass.write("logs/a", b"the contents", 0);
        let command = pass.craft.framed(1, "files.send logs/a");
        pass.craft.receive(asking, &command);
        pass.craft.run(500 * MS);
        let carriers = pass.craft.take(|seen| match seen {
            Seen::Sent(link, line) => line
                .windows(12)
                .any(|it| it == b"the contents")
                .then_some(*link),
            _ => None,
        });
        assert_eq!(Vec::from_iter(carriers.iter().map(|it| it.1)), [wanted]);
    }
}

#[test]
fn an_abandoned_transfer_does_not_stop_a_folder_and_a_suspended_one_does() {
    let umbilical = "[[link]]\nname = 'umbilical'\ntype = 'uart'\ndevice = 'umbilical'";
    let mut pass = Pass::new(&format!("{SLOW}\n{umbilical}"), "send = 'oldest_first'");
    pass.write("pictures/old.tmp", &noise(11, 9000), 0);
    pass.craft.ok("files.send_as 2 modular 2 pictures/old.tmp");
    let request = Put::new(0, "pictures/old.tmp", "copy");
    pass.ground.engine.get(request, pass.craft.time).unwrap();
    pass.run(4 * S);
    pass.ground.loss = 100;
    pass.run(600 * S);
    assert_eq!(pass.craft.events("files.send_started").len(), 2);

    for (name, second) in [("pictures/a", 1), ("pictures/b", 2)] {
        pass.write(name, &noise(12, 100_000), second);
    }
    pass.run(30 * S);
    assert!(pass.craft.events("files.send_started")[0].contains("pictures/a"));
    pass.craft.ok("files.suspend 0");
    pass.run(60 * S);
    assert_eq!(pass.craft.events("files.send_started"), [""; 0]);
    pass.ground.loss = 0;
    pass.craft.ok("files.resume 0");
    pass.await_file("pictures/b");
}

#[test]
fn a_name_that_fits_no_frame_is_reported_and_lets_the_next_file_go() {
    let lora = "[[link]]\nname = 'lora'\ntype = 'spi'\ndevice = '/dev/spidev0.0'
frequency_hz = 869525000\nframing = 'raw'\n[files]\nlink = 'lora'";
    let mut pass = Pass::new(lora, "send = 'oldest_first'");
    pass.write(&format!("pictures/{}", "n".repeat(110)), b"long", 0);
    pass.write("pictures/short", b"short", 1);
    pass.run(60 * S);
    assert!(pass.craft.events("files.disk_error")[0].contains("error_number=36"));
    assert!(pass.craft.events("files.send_started")[0].contains("pictures/short"));
}
