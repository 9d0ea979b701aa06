//! Folders that send their files by themselves.

use super::*;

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
