use super::*;

#[test]
fn it_heats_well_below_its_target_tries_again_and_stops_when_the_readings_do() {
    let text = include_str!("../flightd.toml");
    let mut bench = mission().bench::<Thermostat>("thermostat", text).unwrap();
    for status in [Status::Failure, Status::Success] {
        bench.publish("board.temperature", &["18"]).unwrap();
        assert_eq!(bench.commands(), [(Tag(1), "board.heat true".into())]);
        bench.handle(Input::Outcome(Tag(1), status));
    }
    bench.publish("board.temperature", &["20.5"]).unwrap();
    assert_eq!(bench.products(), [Product::Heating(true)]);

    bench.tick_after(STALE_AFTER);
    assert_eq!(bench.commands(), [(Tag(0), "board.heat false".into())]);
    assert_eq!(bench.faults(), [Fault::SensorStale]);
}
