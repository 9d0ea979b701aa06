//! Transfers on the links, beside commands and telemetry.

use super::*;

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
