use flightd::components::Bench;

use super::*;

#[test]
fn it_heats_well_below_its_target_and_stops_when_the_readings_do() {
    let mut bench = Bench::new(Thermostat::default());
    bench.send(Command::SetTarget(20.0));
    for temperature in [19.5, 18.0, 20.5] {
        bench.send(Command::Reading(temperature));
    }
    assert_eq!(bench.products(), [false, true].map(Product::Heating));

    bench.tick_after(STALE_AFTER / 2);
    assert_eq!(bench.faults(), []);
    bench.tick_after(STALE_AFTER / 2);
    assert_eq!(bench.faults(), [Fault::SensorStale]);
    assert_eq!(bench.products(), [Product::Heating(false)]);
}
