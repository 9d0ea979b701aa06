//! The flight path, as GPX 1.1 or KML 2.2.

use std::convert::Infallible;
use std::io::{self, Write};

use flightd_components::Timestamp;
use flightd_components::dictionary::{Dictionary, Type, Value};
use quick_xml::escape::escape;

use super::curve::follows_gap;
use super::{Cell, Column, Table};
use crate::export::one_line;
use crate::failure::{Failure, Result};
use crate::output;
use crate::value::utc;

/// A column that holds a coordinate.
#[derive(Clone, Copy)]
pub struct Coordinate {
    pub column: usize,
    /// Turns its values into degrees or metres.
    pub factor: f64,
}

/// The factor from the unit of `column` to degrees, or with `is_length` to metres.
pub fn factor(column: &Column, is_length: bool) -> Result<f64> {
    let is_float = matches!(column.ty, Some(Type::F32 | Type::F64));
    match (column.unit.to_lowercase().as_str(), is_length) {
        ("" | "m" | "metres" | "meters", true) => Ok(1.0),
        ("km", true) => Ok(1000.0),
        ("cm", true) => Ok(0.01),
        ("mm", true) => Ok(0.001),
        ("ft" | "feet", true) => Ok(0.3048),
        ("" | "deg" | "degn" | "dege" | "degree" | "degrees" | "°", false) if is_float => Ok(1.0),
        ("udeg", false) => Ok(1e-6),
        ("dege7", false) => Ok(1e-7),
        ("rad", false) => Ok(1_f64.to_degrees()),
        (_, true) => Err("m, km, cm, mm or ft"),
        (_, false) => Err("deg or rad, or an integer in udeg or degE7"),
    }
    .map_err(|units| {
        let (name, unit) = (&column.name, column.unit);
        Failure::Usage(format!(
            "{name} has the unit {unit:?}, and a track needs a number in {units}"
        ))
    })
}

#[derive(Clone, Copy)]
struct Point {
    time: Timestamp,
    latitude: f64,
    longitude: f64,
    /// NaN if it is unknown.
    altitude: f32,
    /// Whether the position was missing right before.
    follows_missing: bool,
}

pub struct Track {
    points: Vec<Point>,
}

impl Track {
    pub fn of(
        mut table: Table,
        position: [Coordinate; 2],
        altitude: Option<Coordinate>,
    ) -> Result<Self> {
        table.drop_undated();
        table.sort();
        let (mut points, mut follows_missing, mut impossible) = (Vec::new(), false, 0_u64);
        let Ok(()) = table.rows(|time, cells| {
            let read = |it: Coordinate| match cells.get(it.column)? {
                Cell::Absent => None,
                Cell::Missing => Some(f64::NAN),
                Cell::Value(value) => Some(Value::to_f64(*value).unwrap_or(f64::NAN) * it.factor),
            };
            if let [Some(latitude), Some(longitude)] = position.map(read) {
                // A process without a fix often publishes zeros.
                let is_possible = latitude.abs() <= 90.0
                    && (-180.0..=360.0).contains(&longitude)
                    && (latitude, longitude) != (0.0, 0.0);
                impossible += u64::from(!is_possible && !(latitude + longitude).is_nan());
                points.extend(is_possible.then(|| Point {
                    time,
                    latitude,
                    longitude: if longitude < 180.0 - 1e-7 {
                        longitude
                    } else {
                        (longitude - 360.0).max(-180.0)
                    },
                    altitude: altitude.and_then(read).unwrap_or(f64::NAN) as f32,
                    follows_missing,
                }));
                follows_missing = !is_possible;
            }
            Ok::<_, Infallible>(())
        });
        if impossible > 0 {
            output::note(format_args!(
                "left out {impossible} positions that are 0, 0 or not on Earth"
            ));
        }
        match points.is_empty() {
            true => Err(Failure::Unsuccessful("no packet has a position (check --from and --to, and that --config is the craft's)".into())),
            false => Ok(Self { points }),
        }
    }

    /// The runs of points without a gap.
    fn segments(&self) -> impl Iterator<Item = &[Point]> {
        let mut index = 0;
        let seconds = |it: &Point| it.time.to_unix(0).as_secs_f64();
        self.points.chunk_by(move |_, next| {
            index += 1;
            !next.follows_missing && !follows_gap(&self.points, index, seconds)
        })
    }

    pub fn write_gpx(
        &self,
        name: &str,
        dictionary: &Dictionary,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let root =
            r#"<gpx version="1.1" creator="flightctl" xmlns="http://www.topografix.com/GPX/1/1">"#;
        writeln!(
            out,
            "{DECLARATION}\n{root}\n<trk><name>{}</name>",
            escape(one_line(name))
        )?;
        for segment in self.segments() {
            writeln!(out, "<trkseg>")?;
            for Point {
                time,
                latitude,
                longitude,
                altitude,
                ..
            } in segment
            {
                write!(out, r#"<trkpt lat="{latitude:.7}" lon="{longitude:.7}">"#)?;
                if altitude.is_finite() {
                    write!(out, "<ele>{altitude}</ele>")?;
                }
                writeln!(out, "<time>{}</time></trkpt>", utc(*time, dictionary))?;
            }
            writeln!(out, "</trkseg>")?;
        }
        writeln!(out, "</trk>\n</gpx>")
    }

    /// A point without an altitude lies on the ground, in a line of its own.
    pub fn write_kml(&self, name: &str, out: &mut dyn Write) -> io::Result<()> {
        let root = r#"<kml xmlns="http://www.opengis.net/kml/2.2">"#;
        let name = escape(one_line(name));
        writeln!(
            out,
            "{DECLARATION}\n{root}\n<Placemark><name>{name}</name><MultiGeometry>"
        )?;
        let is_aloft = |point: &Point| point.altitude.is_finite();
        for line in self
            .segments()
            .flat_map(|it| it.chunk_by(|a, b| is_aloft(a) == is_aloft(b)))
        {
            let shape = if line.len() == 1 {
                "Point"
            } else {
                "LineString"
            };
            let mode = if line.iter().all(is_aloft) {
                "absolute"
            } else {
                "clampToGround"
            };
            writeln!(
                out,
                "<{shape}><altitudeMode>{mode}</altitudeMode><coordinates>"
            )?;
            for point in line {
                write!(out, "{:.7},{:.7}", point.longitude, point.latitude)?;
                match is_aloft(point) {
                    true => writeln!(out, ",{}", point.altitude)?,
                    false => writeln!(out)?,
                }
            }
            writeln!(out, "</coordinates></{shape}>")?;
        }
        writeln!(out, "</MultiGeometry></Placemark>\n</kml>")
    }
}

const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;
