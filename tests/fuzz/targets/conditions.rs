//! The condition of a rule. One that is accepted is flown, with the values that follow it in the input.

#![no_main]

use std::time::Duration;

use flightd_components::dictionary::Kind;
use flightd_fuzz::{join, pass, sow, start, steps};
use flightd_rig::{LAUNCH, parse};

const DECLARATIONS: &str = "
process = [{ name = 'p', instance = 64, products = [
  { name = 'a', type = 'f32', stale_s = 3 }, { name = 'b', type = 'i64' }, { name = 'on', type = 'bool' },
  { name = 'mode', type = 'enum', values = ['low', 'high'] }, { name = 'note', type = 'string', max_length = 4 },
  { name = 'at', fields = [{ name = 'lat', type = 'f64', max = 90 }, { name = 'lon', type = 'f64' }] },
] }]
parameter = [{ name = 'most', type = 'u8', default = 3 }]
area = [{ name = 'sea', points = [[0, 170], [0, -170], [9, 180]] }]
";
const PRODUCTS: [&str; 6] = ["p.a", "p.b", "p.on", "p.mode", "p.note", "p.at"];

libfuzzer_sys::fuzz_target!(init: sow(seeds), |input: &[u8]| {
    let mut steps = steps(input);
    let when = String::from_utf8_lossy(steps.next().unwrap_or_default().1);
    let escaped: String = when.chars().map(|it| format!("\\U{:08x}", u32::from(it))).collect();
    let text = format!(
        "rule = [{{ name = 'a', when = \"{escaped}\", command = 'router.noop_arg', args = [1] }}, \
         {{ name = 'b', when = 'not rules.a' }}]{DECLARATIONS}"
    );
    let config = match parse(&text) {
        Ok(config) => config,
        Err(error) => {
            assert!(error.starts_with("test.toml:1: rule.when: "), "{error}");
            assert!(!error.contains(char::is_control), "text stays text: {error:?}");
            return;
        }
    };
    let mut craft = start(&config, &[], LAUNCH);
    craft.attach("p");
    let mut has_held = false;
    for (choice, bytes) in steps.take(16).chain([(0, &[][..])]) {
        craft.publish(Kind::Product, PRODUCTS[usize::from(choice) % PRODUCTS.len()], bytes);
        pass(&mut craft, Duration::from_secs(1));
        assert!(has_held || craft.noops().is_empty(), "it fired, and was never true");
        let truths = ["rules.a", "rules.b"].map(|name| craft.get(name)).join(" ");
        assert!(["true false", "false true", "unknown unknown"].contains(&&*truths));
        has_held |= truths == "true false";
    }
    pass(&mut craft, Duration::from_secs(1));
    assert!(!has_held || !craft.noops().is_empty(), "it was true, and never fired");
});

fn seeds() -> Vec<Vec<u8>> {
    let values = [
        (0, 2.5_f32.to_be_bytes().into()),
        (1, 7_i64.to_be_bytes().into()),
        (2, vec![1]),
        (3, vec![1]),
        (5, [5.0, 179.0].map(f64::to_be_bytes).concat()),
    ];
    let conditions = [
        "p.mode == 'high' and (p.a > parameters.most or not p.on)",
        "abs(-p.a * 2 + p.b / 0x10 - 1e-3) <= 1_000 or age(p.note) >= 60",
        "inside(sea, p.at.lat, p.at.lon) != false and true",
    ];
    let seed = |when: &str| join([(0, when.into())].into_iter().chain(values.clone()));
    conditions.map(seed).into()
}
