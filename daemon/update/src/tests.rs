//! Properties of the formats, and of the policy under any order of events.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use flightd_components::update::{Ending, Refusal, State};
use minisign::KeyPair;
use minisign_verify::PublicKey;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::archive::{self, Listing, header};
use crate::manifest::{Digest, Head, Manifest, Summary};
use crate::patch;
use crate::policy::{Policy, Run};
use crate::protocol::Request;

static KEY: LazyLock<KeyPair> = LazyLock::new(|| KeyPair::generate_unencrypted_keypair().unwrap());

fn manifest(base: Option<&[u8]>, files: &[u8], patch: &[u8]) -> Manifest {
    Manifest {
        craft: "flightd".into(),
        architecture: "aarch64".into(),
        serial: 7,
        files: Summary::of(files),
        base: base.map(Digest::of),
        patch: Summary::of(patch),
    }
}

fn archive_of(files: &BTreeMap<String, (bool, Vec<u8>)>) -> Vec<u8> {
    let mut files = files.clone();
    files.extend(
        [("flightd", true), ("flightd.toml", false)].map(|it| (it.0.into(), (it.1, vec![]))),
    );
    let entry = |(name, (executable, bytes)): (String, (bool, Vec<u8>))| {
        [header(&name, executable, bytes.len() as u32), bytes].concat()
    };
    files.into_iter().flat_map(entry).collect()
}

#[derive(Clone, Copy, Debug)]
enum Event {
    Install,
    Try,
    TryNewest,
    Confirm(u32),
    Revert,
    Silence,
    End(Ending),
    Reboot,
    Wait(u64),
    Damage(u32),
}

fn event() -> impl Strategy<Value = Event> {
    let exits = prop::sample::select(vec![
        Ending::Stopped,
        Ending::Crashed,
        Ending::Hung,
        Ending::None,
    ]);
    prop_oneof![
        2 => Just(Event::Install),
        4 => Just(Event::Try),
        1 => Just(Event::TryNewest),
        5 => (0..4_u32).prop_map(Event::Confirm),
        1 => Just(Event::Revert),
        1 => Just(Event::Silence),
        5 => exits.prop_map(Event::End),
        1 => Just(Event::Reboot),
        1 => (0..700_000_u64).prop_map(Event::Wait),
        1 => (1..9_u32).prop_map(Event::Damage),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 48, failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_patch_gives_the_new_bytes_from_its_base_and_never_others_from_another(
        base: Vec<u8>, edits: [(Index, Vec<u8>); 3], whole: bool, position: Index,
    ) {
        let base = base.repeat(9);
        let mut new = base.clone();
        for (place, bytes) in edits {
            let start = place.index(new.len() + 1);
            new.splice(start..new.len().min(start + bytes.len() % 7), bytes);
        }
        let mut base = Some(base).filter(|_| !whole);
        let patch = patch::make(base.as_deref(), &new).unwrap();
        let manifest = manifest(base.as_deref(), &new, &patch);
        prop_assert_eq!(&patch::apply(&manifest, base.as_deref(), &patch).unwrap(), &new);
        if let Some(base) = base.as_mut().filter(|it| !it.is_empty()) {
            *position.get_mut(base) ^= 1;
            prop_assert!(patch::apply(&manifest, Some(base), &patch).ok().is_none_or(|it| it == new));
        }
    }

    #[test]
    fn no_changed_or_cut_upload_passes_for_another_release(position: Index, change in 1..=255_u8) {
        let patch = patch::make(None, b"files").unwrap();
        let signed = manifest(None, b"files", &patch);
        let text = signed.to_string();
        let signature = minisign::sign(None, &KEY.sk, text.as_bytes(), None, Some("")).unwrap().into_string();
        let keys = [PublicKey::from_base64(&KEY.pk.to_base64()).unwrap()];
        let open = |upload: &[u8]| {
            let head = Head::parse(upload)?;
            let manifest = head.verify(&keys)?;
            patch::check(&manifest, &upload[head.size()..]).map(|()| manifest)
        };
        let mut upload = [text.as_bytes(), signature.as_bytes(), &patch].concat();
        prop_assert_eq!(&open(&upload).unwrap(), &signed);
        let position = position.index(upload.len());
        prop_assert!(open(&upload[..position]).is_err());
        upload[position] ^= change;
        // The signature's first line is a comment.
        let is_signed = position < text.len() || position >= text.len() + signature.len();
        prop_assert!(open(&upload).ok().is_none_or(|it| it == signed && !is_signed));
    }

    #[test]
    fn a_folder_is_unpacked_as_it_was_listed(
        files in prop::collection::btree_map("([a-c]/){0,2}[d-f é-]{1,4}", any::<(bool, Vec<u8>)>(), 0..6),
    ) {
        let (bytes, folder) = (archive_of(&files), tempfile::tempdir().unwrap());
        let root = folder.path().join("release");
        archive::unpack(archive::entries(&bytes).unwrap().iter(), &root).unwrap();
        prop_assert_eq!(Listing::of(&root).unwrap().digest().unwrap(), Digest::of(&bytes));
    }

    #[test]
    fn a_damaged_archive_is_refused_or_read_as_exactly_its_bytes(
        files in prop::collection::btree_map("([a-c]/){0,2}[d-f]{1,4}", any::<(bool, Vec<u8>)>(), 0..4),
        byte in prop_oneof![Just(b'.'), Just(b'/'), 0..3_u8, any::<u8>()],
    ) {
        let intact = archive_of(&files);
        for position in 0..intact.len() {
            let mut changed = intact.clone();
            changed[position] = byte;
            for bytes in [&changed, &intact[..position]] {
                let Ok(entries) = archive::entries(bytes) else { continue };
                let again = entries.iter().flat_map(|it| [&header(it.name, it.executable, it.bytes.len() as u32), it.bytes].concat());
                prop_assert_eq!(again.collect::<Vec<_>>(), bytes);
                prop_assert!(entries.iter().flat_map(|it| it.name.split('/')).all(|it| !it.is_empty() && !it.starts_with('.')));
            }
        }
    }

    #[test]
    fn a_malformed_delta_gives_an_error_or_the_signed_bytes(base: Vec<u8>, new: Vec<u8>, position: Index, byte: u8) {
        // The damage is inside the compression, so that it reaches bsdiff.
        let mut delta = vec![0; 8];
        bsdiff::diff(&base, &new, &mut delta).unwrap();
        let intact = patch::compress(&delta).unwrap();
        let manifest = manifest(Some(&base), &new, &intact);
        prop_assert_eq!(&patch::apply(&manifest, Some(&base), &intact).unwrap(), &new);
        let cut = delta[..position.index(delta.len())].to_vec();
        *position.get_mut(&mut delta) = byte;
        for delta in [delta, cut] {
            let result = patch::apply(&manifest, Some(&base), &patch::compress(&delta).unwrap());
            prop_assert!(result.map_or_else(|it| it.refusal == Refusal::Altered, |it| it == new));
        }
    }

    #[test]
    fn any_manifest_reads_back_and_none_without_one_of_its_lines(
        craft in "[-_.a-zA-Z0-9]{1,64}", serial in 1..=u32::MAX, base: Option<Vec<u8>>, files: Vec<u8>, line in 0..7_usize,
    ) {
        let written = Manifest { craft, serial, ..manifest(base.as_deref(), &files, b"") };
        let read = |text: &str| Head::parse(format!("{text}\n\n\n\n\n").as_bytes())?.unverified();
        let text = written.to_string();
        prop_assert_eq!(read(&text).unwrap(), written);
        let mut lines: Vec<_> = text.split_inclusive('\n').collect();
        lines.remove(line);
        prop_assert!(read(&lines.concat()).is_err());
    }

    #[test]
    fn any_line_is_a_request_or_none(line in "([0-9]{1,21}\t){2}(try|confirm|install|ended)(\t[-0-9a]{0,11}){0,4}\n") {
        let fields = line.split('\t').count();
        prop_assert!(Request::parse(&line).is_none() || [4, 6].contains(&fields));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..Default::default() })]

    #[test]
    fn only_a_confirmed_release_runs_outside_a_trial_and_silence_reaches_every_one(
        events in prop::collection::vec(event(), 0..60),
    ) {
        let (mut policy, mut now, mut damaged, mut confirmed) = (Policy::default(), 1, 0, vec![0]);
        let start = |policy: &mut Policy, now, damaged| policy.start(now, now, &|it| (it != damaged).then_some([0; 4]));
        start(&mut policy, now, damaged);
        for event in events {
            now += 1;
            let before = policy.report(now);
            match event {
                Event::Install if policy.require_rest().is_ok() => {
                    prop_assert_ne!(before.state, State::Trial);
                    policy.stage(policy.ledger.highest + 1, [0; 4]);
                }
                Event::Install => {}
                Event::Try => drop(policy.try_next(100)),
                Event::TryNewest => drop(policy.try_newest(100)),
                Event::Confirm(offset) => {
                    let serial = before.release + offset / 3;
                    if policy.confirm(serial, now).is_ok() {
                        prop_assert_eq!(serial, before.release);
                        prop_assert!(before.state == State::Confirmed || before.state == State::Trial && before.trial_left > 0);
                        confirmed.push(serial);
                    }
                }
                Event::Revert => drop(policy.revert()),
                Event::Silence => drop(policy.silence()),
                Event::Wait(time) => now += time,
                Event::Damage(release) => damaged = release,
                Event::End(_) | Event::Reboot => {
                    match event {
                        Event::End(exit) => policy.ended(exit),
                        _ => policy.run = Run::default(),
                    }
                    start(&mut policy, now, damaged);
                    let after = policy.report(now);
                    prop_assert!(after.release != damaged || damaged == 0);
                    prop_assert!(after.state != State::Trial || before.state == State::Switching && matches!(event, Event::End(_)));
                    prop_assert!(after.state == State::Trial || confirmed.contains(&after.release));
                    prop_assert!(after.release == before.release || after.last_ending != Ending::None);
                }
            }
            prop_assert!(policy.keeps(policy.ledger.chosen) || policy.ledger.chosen == 0);
        }
        policy.run = Run::default();
        let mut round = Vec::new();
        for _ in 0..3 {
            start(&mut policy, now, u32::MAX);
            round.push(policy.run.release);
            let _ = policy.silence();
        }
        let newest = confirmed.into_iter().max().unwrap();
        prop_assert!([0, newest, policy.ledger.older].iter().all(|it| round.contains(it)), "{round:?}");
    }
}

#[test]
fn no_name_in_an_archive_leads_out_of_its_folder_or_onto_the_manifest() {
    for name in [
        "../x",
        "/x",
        "a/../../x",
        "a//b",
        "a/",
        "",
        ".manifest",
        "a\0",
        "a\nb",
    ] {
        let bytes = archive_of(&BTreeMap::from([(name.into(), (false, vec![]))]));
        assert_eq!(
            archive::entries(&bytes).unwrap_err().refusal,
            Refusal::NotARelease,
            "{name:?}"
        );
    }
    let twice = [
        archive_of(&BTreeMap::new()),
        header("flightd.toml", false, 0),
    ]
    .concat();
    assert!(archive::entries(&twice).is_err());
}

#[test]
fn sizes_are_bounded_before_anything_is_unpacked() {
    let patch = patch::make(None, &[0; 100_000]).unwrap();
    let mut manifest = manifest(None, &[0; 10], &patch);
    assert_eq!(
        patch::apply(&manifest, None, &patch).unwrap_err().refusal,
        Refusal::Altered
    );
    manifest.files.0 = archive::MAX_BYTES + 1;
    let upload = format!("{manifest}\n\n\n\n");
    let error = Head::parse(upload.as_bytes())
        .unwrap()
        .unverified()
        .unwrap_err();
    assert_eq!(error.refusal, Refusal::TooLarge);
}

#[test]
fn crashes_count_only_while_no_run_lasts_ten_minutes() {
    let (mut policy, mut now) = (Policy::default(), 1);
    (policy.ledger.newest, policy.ledger.chosen) = (1, 1);
    let mut runs = |exit, length, count| {
        for _ in 0..count {
            now += length;
            policy.ended(exit);
            policy.start(now, now, &|_| Some([0; 4]));
        }
        policy.run.release
    };
    assert_eq!(runs(Ending::Stopped, 1000, 20), 1);
    assert_eq!(runs(Ending::Crashed, 600_000, 20), 1);
    assert_eq!(runs(Ending::Hung, 599_000, 3), 1);
    assert_eq!(runs(Ending::Crashed, 599_000, 1), 0);
}
