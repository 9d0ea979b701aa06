//! `[[area]]`: a polygon whose edges are straight on a map of latitude against longitude.

use alloc::string::String;
use alloc::vec::Vec;

use crate::settings::{Result, Value};

const MAX_POINTS: usize = 256;

/// In degrees.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Point {
    latitude: f64,
    longitude: f64,
}

type Edge = (Point, Point);

#[derive(Clone, Debug)]
pub(super) struct Area {
    pub(super) name: String,
    /// The last is the first again. The longitudes go on beyond 180 degrees where an edge crosses the date line.
    points: Vec<Point>,
    /// The least longitude.
    west: f64,
}

/// Positive if `point` is to the left of the edge, and 0 if it is on its line.
fn side((from, to): Edge, point: Point) -> f64 {
    (to.longitude - from.longitude) * (point.latitude - from.latitude)
        - (to.latitude - from.latitude) * (point.longitude - from.longitude)
}

fn crosses(one: Edge, other: Edge) -> bool {
    let parts = |edge, (from, to): Edge| side(edge, from) * side(edge, to) < 0.0;
    parts(one, other) && parts(other, one)
}

impl Area {
    pub(super) fn read(value: &Value) -> Result<Self> {
        let table = value.table(&["name", "points"])?;
        let (at, mut corners) = (table.require("points")?, Vec::new());
        for point in at.list(MAX_POINTS)? {
            let pair = point.list(2).unwrap_or_default();
            let [latitude, longitude] = pair.as_slice() else {
                return Err(point.error("expected [latitude, longitude] in degrees"));
            };
            corners.push(Point {
                latitude: latitude.float(-90.0..=90.0)?,
                longitude: longitude.float(-180.0..=180.0)?,
            });
        }
        Self::new(table.require("name")?.name()?, &corners).map_err(|cause| at.error(cause))
    }

    fn new(name: String, corners: &[Point]) -> core::result::Result<Self, &'static str> {
        let mut points: Vec<Point> = Vec::new();
        for mut point in corners.iter().chain(corners.first()).copied() {
            // Each edge takes the short way round the Earth.
            let gap = points
                .last()
                .map_or(0.0, |it| it.longitude - point.longitude);
            point.longitude += 360.0 * f64::from((gap / 360.0 + 0.5_f64.copysign(gap)) as i32);
            if gap.abs() % 360.0 == 180.0 {
                return Err("an edge spans 180 degrees of longitude (add a point on the way)");
            }
            points.push(point);
        }
        let longitudes = || points.iter().map(|it| it.longitude);
        let west = longitudes().fold(f64::INFINITY, f64::min);
        if points.first() != points.last() || longitudes().any(|it| it - west >= 360.0) {
            return Err("the area goes all the way round the Earth (compare the latitude instead)");
        }
        let area = Self { name, points, west };
        if (area.edges()).any(|one| area.edges().any(|other| crosses(one, other))) {
            return Err("two edges cross (give the points in their order along the border)");
        }
        let is_beside = |edge| area.points.iter().any(|it| side(edge, *it) != 0.0);
        if !area.edges().any(is_beside) {
            return Err("expected three or more points that are not on one line");
        }
        Ok(area)
    }

    fn edges(&self) -> impl Iterator<Item = Edge> {
        let points = self.points.iter().copied();
        points.clone().zip(points.skip(1))
    }

    /// The border is inside. `None` if there is no such place on Earth.
    pub(super) fn contains(&self, latitude: f64, longitude: f64) -> Option<bool> {
        if !(latitude.abs() <= 90.0 && longitude.abs() <= 360.0) {
            return None;
        }
        let turns = [0.0, 360.0, -360.0, 720.0, -720.0].map(|it| longitude + it);
        let is_near = |it: &f64| (self.west..self.west + 360.0).contains(it);
        let point = Point {
            latitude,
            longitude: turns.into_iter().find(is_near)?,
        };
        let between = |one: f64, other: f64, it| one.min(other) <= it && it <= one.max(other);
        // Count the edges that a ray to the east crosses.
        let mut inside = false;
        for (from, to) in self.edges() {
            let side = side((from, to), point);
            if side == 0.0
                && between(from.latitude, to.latitude, latitude)
                && between(from.longitude, to.longitude, point.longitude)
            {
                return Some(true);
            }
            let rises = to.latitude > latitude;
            inside ^= (from.latitude > latitude) != rises && (side > 0.0) == rises;
        }
        Some(inside)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn area(corners: &[(f64, f64)]) -> core::result::Result<Area, &'static str> {
        let point = |&(latitude, longitude)| Point {
            latitude,
            longitude,
        };
        Area::new(String::new(), &Vec::from_iter(corners.iter().map(point)))
    }

    fn wrapped(longitude: i32) -> f64 {
        f64::from((longitude + 180).rem_euclid(360) - 180)
    }

    proptest! {
        #![proptest_config(crate::rules::tests::seeded())]

        /// The shape is a U: 30 by 20 degrees, with a notch that is open to the north.
        #[test]
        fn an_area_holds_the_same_places_wherever_it_lies_and_however_it_is_listed(
            west in prop_oneof![-180..180, 145..180],
            first in 0..8_usize,
            backwards: bool,
        ) {
            let shape = [(0, 0), (0, 30), (20, 30), (20, 20), (10, 20), (10, 10), (20, 10), (20, 0)];
            let mut corners = shape.map(|(y, x)| (f64::from(y - 5), wrapped(west + x)));
            corners.rotate_left(first);
            if backwards {
                corners.reverse();
            }
            let area = area(&corners).unwrap();
            for (y, x) in (-1..5).flat_map(|y| (0..72).map(move |x| (5 * y, 5 * x))) {
                let expected = (0..=20).contains(&y) && x <= 30 && !(y > 10 && 10 < x && x < 20);
                prop_assert_eq!(area.contains((y - 5).into(), wrapped(west + x)), Some(expected));
            }
        }
    }

    #[test]
    fn a_place_that_is_not_on_earth_is_neither_inside_nor_outside() {
        let area = area(&[(0.0, 170.0), (0.0, -170.0), (10.0, 180.0)]).unwrap();
        for longitude in [180.0, -180.0, 181.0, -179.0] {
            assert_eq!(area.contains(5.0, longitude), Some(true));
        }
        for (latitude, longitude) in [(91.0, 0.0), (0.0, 361.0), (f64::NAN, 0.0), (0.0, f64::NAN)] {
            assert_eq!(area.contains(latitude, longitude), None);
        }
    }

    #[test]
    fn a_border_that_is_ambiguous_is_refused() {
        for (corners, cause) in [
            (
                &[(0.0, 0.0), (1.0, 1.0), (0.0, 1.0), (1.0, 0.0)][..],
                "cross",
            ),
            (
                &[(80.0, 0.0), (80.0, 120.0), (80.0, -120.0)],
                "round the Earth",
            ),
            (&[(0.0, -90.0), (0.0, 90.0), (5.0, 0.0)], "180 degrees"),
            (&[(0.0, 0.0), (1.0, 1.0), (2.0, 2.0)], "one line"),
            (&[], "three or more"),
        ] {
            assert!(area(corners).unwrap_err().contains(cause), "{cause}");
        }
    }
}
