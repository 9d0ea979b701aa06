//! APRS reports.

use flightd_wire::ax25::aprs::{MAX_COMMENT, MAX_REPORT, Position, Station};
use proptest::prelude::*;

fn report(latitude: f64, longitude: f64, altitude: f32, motion: Option<(f32, f32)>) -> String {
    let (mut text, altitude) = (String::new(), Some(altitude));
    let position = Position {
        latitude,
        longitude,
        altitude,
        motion,
    };
    Station::default().report(Some(position), &mut text);
    text
}

#[test]
fn minutes_never_round_to_sixty_and_what_has_too_many_digits_is_left_out() {
    assert_eq!(
        report(49.058_333, -72.029_167, 30_000.0, None),
        "!4903.50N/07201.75WO/A=098425"
    );
    assert_eq!(
        report(-9.999_99, 99.999_99, -10.0, Some((0.2, 1.0))),
        "!1000.00S/10000.00EO360/002/A=-00033"
    );
    assert_eq!(
        report(0.0, 0.0, 400_000.0, Some((10.0, 7700.0))),
        "!0000.00N/00000.00EO"
    );
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_position_has_fields_of_fixed_width_and_is_within_half_a_digit(
        latitude in -90.0..=90.0, longitude in -180.0..=180.0, altitude in -400.0..60_000_f32, course in 0.0..=360_f32,
    ) {
        let text = report(latitude, longitude, altitude, Some((course, 100.0)));
        prop_assert_eq!(text.len() + 1 + MAX_COMMENT, MAX_REPORT);
        for (field, expected) in [(&text[1..9], latitude), (&text[10..19], longitude)] {
            let (degrees, minutes) = field[..field.len() - 1].split_at(field.len() - 6);
            let angle = degrees.parse::<f64>().unwrap() + minutes.parse::<f64>().unwrap() / 60.0;
            let sign = if field.ends_with(['S', 'W']) { -1.0 } else { 1.0 };
            prop_assert!(minutes < "60" && (sign * angle - expected).abs() < 0.0051 / 60.0);
        }
    }
}
