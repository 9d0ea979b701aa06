//! In flight the daemon starts with whatever is intact.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use flightd::Mission;
use flightd::config::{Config, Files};
use flightd_rig::{Craft, S, parse};
use tempfile::TempDir;

use crate::monitor::response;

/// `config` as a start takes it when the main file is wrong.
pub fn as_fallback(mut config: Config) -> Config {
    (config.mode.fallback, config.links_fingerprint) = (true, None);
    config
}

/// What a start chooses of these two files. The folder also has `camera.toml` and the key `key`.
fn choose(main: &str, fallback: &str, camera: &str) -> (Config, TempDir) {
    let folder = TempDir::new().unwrap();
    let path = |name| folder.path().join(name);
    let key = "17".repeat(32);
    for (name, text) in [
        ("main", main),
        ("fallback", fallback),
        ("camera.toml", camera),
        ("key", &key),
    ] {
        fs::write(path(name), text).unwrap();
        fs::set_permissions(path(name), fs::Permissions::from_mode(0o600)).unwrap();
    }
    let files = Files::new(&path("main"), Some(&path("fallback")), &Mission::new());
    (files.choose().unwrap(), folder)
}

fn fly(config: Config) -> Craft {
    let mut craft = Craft::unpowered(config, Mission::new);
    craft.crash();
    craft
}

fn radio(device: &str, keys: &str) -> String {
    format!("[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = '{device}'\n{keys}\n")
}

const RESTARTS: &str = "system = { min_uptime_s = 0 }\nmonitor = { no_uplink_s = 100 }\n\
    fault_response = [{ fault = 'monitor.no_uplink', command = 'system.restart', repeat_s = 50 }]\n";

#[test]
fn link_settings_that_never_had_uplink_alternate_with_the_fallbacks_until_the_ground_is_heard() {
    let beacon = "packet = [{ name = 'beacon', apid = 130, products = ['radio.state'] }]\n";
    let main = format!("{RESTARTS}{beacon}{}", radio("wrong", ""));
    let (config, _folder) = choose(&main, &radio("right", "").replace("radio", "modem"), "");
    let mut craft = fly(config);
    // The timer runs out at 100 s, and its response is repeated at 150 s and at 200 s.
    for (seconds, expected) in [
        (75, "main"),
        (50, "fallback_links"),
        (50, "main"),
        (50, "fallback_links"),
    ] {
        craft.run(seconds * S);
        assert_eq!(craft.get("system.configuration"), expected);
        craft.ok("telemetry.send_packet telemetry.beacon");
    }
    craft.uplink("router.noop");
    for _ in 0..3 {
        craft.restart();
        assert_eq!(craft.get("system.configuration"), "fallback_links");
    }
    // Silence again: the main file's settings have still never had uplink.
    let mut seen = Vec::new();
    for _ in 0..4 {
        craft.run(51 * S);
        seen.push(craft.get("system.configuration"));
    }
    assert_eq!(seen, ["fallback_links", "main", "fallback_links", "main"]);
}

#[test]
fn link_settings_that_have_had_uplink_stay() {
    let (config, _folder) = choose(
        &format!("{RESTARTS}{}", radio("right", "")),
        &radio("other", ""),
        "",
    );
    let mut craft = fly(config);
    craft.uplink("router.noop");
    for _ in 0..10 {
        craft.run(30 * S);
        assert_eq!(craft.get("system.configuration"), "main");
    }
    assert!(craft.events("system.started").len() > 3);
}

#[test]
fn the_fallbacks_link_settings_never_make_a_secured_link_clear() {
    let secured = radio("wrong", "framing = 'ccsds'\nsdls = { key_file = 'key' }");
    let fallback = radio("right", "") + &radio("spare", "").replace("radio", "spare");
    let (config, _folder) = choose(&format!("{RESTARTS}{secured}"), &fallback, "");
    let mut craft = fly(config);
    craft.run(110 * S);
    assert_eq!(craft.get("system.configuration"), "fallback_links");
    assert!(!craft.line.is_empty(), "it has the fallback's device");
    assert_eq!(craft.radios.len(), 1);
    craft.uplink("router.noop");
    craft.run(5 * S);
    assert_eq!(craft.get("depacketizer.accepted_packet_count"), "0");
}

#[test]
fn a_process_file_that_is_cut_anywhere_costs_only_what_depends_on_it() {
    let camera = "name = 'camera'\ninstance = 64\ncommands = [{ name = 'off' }]\nfaults = [{ name = 'hot' }]\n\
        products = [{ name = 'temperature', type = 'f32' }]\n";
    let main = format!(
        "process = [{{ file = 'camera.toml' }}]\nprotector = {{ commands = ['camera.off'] }}\n\
         limit = [{{ product = 'camera.temperature', above = 1, fault = 'camera.hot' }}]\n\
         packet = [{{ name = 'beacon', apid = 130, products = ['camera.temperature'] }}]\n\
         sequence = [{{ name = 'safe', on_failure = 'continue', steps = [{{ command = 'camera.off' }}, {{ command = 'router.noop_arg', args = [2] }}] }}]\n\
         [[fault_response]]\nfault = 'camera.hot'\ncommand = 'camera.off'\n{}{}",
        response("system.fallback_configuration", 1),
        radio("right", "")
    );
    for length in (0..camera.len() - 1).step_by(3) {
        let mut craft = fly(choose(&main, &main, &camera[..length]).0);
        assert_eq!(craft.get("system.configuration"), "partial", "{length}");
        craft.uplink("protector.arm 1");
        craft.uplink("schedule.run_sequence safe");
        assert_eq!(craft.noops(), [1, 2]);
        let statuses = craft.get("fault_correction.fault_response_statuses");
        assert_eq!(
            statuses,
            "camera.hot=nominal system.fallback_configuration=detected"
        );
    }
}

#[test]
fn a_run_on_the_fallback_keeps_latches_switches_periods_and_the_command_loss_timer() {
    let text = |latching: bool, period: u16| {
        format!(
            "packet = [{{ name = 'beacon', apid = 130, products = ['system.uptime'], period_s = {period} }}]\n\
             {}latching = {latching}\n{}enabled = {latching}\n{}enabled = {}\n",
            response("system.test", 1),
            response("monitor.too_hot", 2),
            response("system.fallback_configuration", 3),
            !latching
        )
    };
    let main = format!("monitor = {{ no_uplink_s = 1000 }}\n{}", text(true, 1));
    let mut craft = Craft::new(&main);
    craft.ok("!system.raise_fault system.test");
    craft.ok("fault_correction.disable_fault_response monitor.too_hot");
    craft.ok("telemetry.set_packet_period telemetry.beacon 9");
    craft.run(500 * S);
    let before = craft.assembly.overrides();
    for config in [
        as_fallback(parse(&text(false, 9)).unwrap()),
        parse(&main).unwrap(),
    ] {
        craft.config = config;
        craft.restart();
        craft.run(2 * S);
    }
    assert_eq!(
        (craft.assembly.overrides(), before.len()),
        (before.clone(), 3)
    );
    assert_eq!(craft.get("monitor.uplink_silence"), "504 s");
}

#[test]
fn commands_before_a_storage_reset_do_not_vouch_for_the_links() {
    let main = format!("{RESTARTS}{}", radio("right", ""));
    let (config, _folder) = choose(&main, &radio("other", ""), "");
    let mut craft = fly(config);
    craft.uplink("router.noop");
    craft.ok("!storage.reset");
    craft.run(125 * S);
    assert_eq!(craft.get("system.configuration"), "fallback_links");
}

#[test]
fn a_lost_downlink_key_leads_to_a_fallback_with_another_and_not_to_a_clear_one() {
    let keyed = |key| {
        let keys = format!("framing = 'ccsds'\nsdls_downlink = {{ key_file = '{key}' }}");
        radio("right", &keys)
    };
    for (fallback, expected) in [(keyed("key"), "fallback"), (radio("right", ""), "partial")] {
        let craft = fly(choose(&keyed("lost"), &fallback, "").0);
        assert_eq!(craft.get("system.configuration"), expected);
    }
}

#[test]
fn a_user_that_the_machine_lacks_costs_only_its_rights() {
    let main = format!(
        "ipc = {{ command_users = ['no-such-user'] }}\n{}",
        radio("right", "")
    );
    let craft = fly(choose(&main, &main, "").0);
    assert_eq!(craft.get("system.configuration"), "partial");
}

#[test]
fn a_process_file_whose_name_is_damaged_costs_only_what_names_it() {
    let main = format!(
        "process = [{{ file = 'camera.toml' }}]\nfault_response = [{{ fault = 'camera.hot', command = 'router.noop' }}]\n{}",
        radio("right", "")
    );
    let damaged = "name = 'camerc'\ninstance = 64\nfaults = [{ name = 'hot' }]";
    let craft = fly(choose(&main, &main, damaged).0);
    assert_eq!(craft.get("system.configuration"), "partial");
}

#[test]
fn a_damaged_process_file_costs_only_the_rules_that_name_it_and_no_parameter_its_arm() {
    let main = "process = [{ file = 'camera.toml' }]
        parameter = [{ name = 'most', type = 'u8', default = 1 }, { name = 'other', type = 'u8', default = 1 }]
        rule = [
          { name = 'hot', when = 'parameters.most < camera.temperature', command = 'system.restart' },
          { name = 'intact', when = 'parameters.other == 1', command = 'router.noop_arg', args = [1] },
        ]\n";
    let (config, _folder) = choose(&format!("{main}{}", radio("right", "")), "", "name = ");
    let mut craft = fly(config);
    craft.run(S);
    assert_eq!(craft.get("rules.hot"), "unknown");
    assert_eq!(craft.noops(), [1]);
    assert_eq!(
        craft.send("parameters.set_most 0"),
        flightd_components::Status::Rejected
    );
    craft.ok("parameters.set_other 0");
}
