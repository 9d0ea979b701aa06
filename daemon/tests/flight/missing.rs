//! A data product with `stale_s` goes missing: in packets, and for limits.

use flightd_components::Timestamp;
use flightd_components::dictionary::Kind;
use flightd_rig::{Craft, MS, S};
use flightd_wire::TelemetryPacket;

fn flying(stale: &str, more: &str) -> Craft {
    let mut craft = Craft::new(&format!(
        "link = [{{ name = 'radio', type = 'uart', device = '/dev/null' }}]
        packet = [{{ name = 'beacon', apid = 200, period_s = 0, products = ['p.height', 'p.count'] }}]
        {more}
        [[process]]
        name = 'p'
        instance = 64
        products = [{{ name = 'height', type = 'f32'{stale} }}, {{ name = 'count', type = 'u8' }}]
        faults = [{{ name = 'low' }}]"
    ));
    craft.attach("p");
    craft
}

fn publish(craft: &mut Craft, height: f32) {
    craft.publish(Kind::Product, "p.height", &height.to_be_bytes());
}

/// The data of a beacon that is made now, in hex.
fn beacon(craft: &mut Craft) -> String {
    craft.line.clear();
    craft.ok("telemetry.send_packet telemetry.beacon");
    craft.run(50 * MS);
    let start = craft
        .line
        .windows(6)
        .position(|it| it == b"\xFE\xD4\xAF\xEE\x08\xC8");
    let rest = &craft.line[start.unwrap() + 4..];
    hex::encode(
        TelemetryPacket::parse(&rest[..7 + usize::from(rest[5])])
            .unwrap()
            .data,
    )
}

#[test]
fn a_value_is_missing_before_the_first_and_once_it_is_stale() {
    let mut craft = flying(", stale_s = 5", "");
    assert_eq!(beacon(&mut craft), "ffffffff0000");
    publish(&mut craft, 1.0);
    craft.run(4 * S);
    assert_eq!(beacon(&mut craft), "3f8000000080");
    craft.run(2 * S);
    assert_eq!(beacon(&mut craft), "ffffffff0000");
    publish(&mut craft, 1.0);
    assert_eq!(beacon(&mut craft), "3f8000000080");
    craft.publish(Kind::Product, "p.height", &[]);
    assert_eq!(craft.get("p.height"), "missing");
}

#[test]
fn without_stale_s_a_packet_has_the_bytes_of_the_first_release() {
    let mut craft = flying("", "");
    assert_eq!(beacon(&mut craft), "0000000000");
    publish(&mut craft, 1.0);
    craft.run(100 * S);
    craft.publish(Kind::Product, "p.height", &[]);
    assert_eq!(beacon(&mut craft), "3f80000000");
}

const LIMIT: &str = "
    limit = [{ product = 'p.height', below = 100, for_s = 10, fault = 'p.low' }]
    fault_response = [{ fault = 'p.low', command = 'router.noop_arg', args = [1], repeat_s = 20 }]";

#[test]
fn a_limit_does_not_count_time_on_a_stale_value() {
    for (stale, responses) in [(", stale_s = 5", 0), ("", 1)] {
        let mut craft = flying(stale, LIMIT);
        publish(&mut craft, 50.0);
        craft.run(15 * S);
        assert_eq!(craft.noops().len(), responses);
    }
}

#[test]
fn a_response_is_repeated_only_while_a_present_value_crosses_the_limit() {
    let mut craft = flying(", stale_s = 5", LIMIT);
    let stay_low = |craft: &mut Craft, seconds| {
        for _ in 0..seconds {
            publish(craft, 50.0);
            craft.run(S);
        }
        craft.noops().len()
    };
    assert_eq!(stay_low(&mut craft, 12), 1);
    craft.run(100 * S);
    assert_eq!(craft.noops(), crate::NONE);
    assert_eq!(stay_low(&mut craft, 3), 1);
    assert_eq!(craft.events("monitor.limit_cleared"), [""; 0]);
}

#[test]
fn a_clock_jump_neither_makes_a_value_stale_nor_changes_its_age() {
    let mut craft = flying(", stale_s = 5", "");
    publish(&mut craft, 1.0);
    craft.run(2 * S);
    craft.clock += 86400 * S;
    craft.run(S);
    assert_eq!(craft.get("p.height"), "1");
    let id = craft.id(Kind::Product, "p.height");
    let mut latest = craft.assembly.products().latest();
    let time: Timestamp = latest.find(|it| it.0 == id).unwrap().1;
    let age = craft.now().time.to_unix(0) - time.to_unix(0);
    assert!(age.abs_diff(3 * S) < 200 * MS, "{age:?}");
}
