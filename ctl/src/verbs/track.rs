//! `flightctl track`

use std::path::PathBuf;

use clap::ValueHint;

use crate::failure::{Failure, Result};
use crate::flight::Flight;
use crate::options::Options;
use crate::output;
use crate::series::track::{self, Coordinate, factor};
use crate::series::{Column, Columns, Table, format_of, write_file};

#[derive(clap::Args)]
pub struct Track {
    #[command(flatten)]
    flight: Flight,
    /// The file to write. Its extension chooses the format
    #[arg(long, short, value_name = "FILE.gpx|FILE.kml", value_hint = ValueHint::FilePath)]
    output: PathBuf,
    /// The data product or field with the latitude [default: gps.latitude, or the only one of that name]
    #[arg(long, value_name = "NAME")]
    latitude: Option<String>,
    /// The same for the longitude [default: the one in the latitude's component]
    #[arg(long, value_name = "NAME")]
    longitude: Option<String>,
    /// The same for the altitude above sea level [default: the one in the latitude's component]
    #[arg(long, value_name = "NAME")]
    altitude: Option<String>,
}

impl Track {
    pub fn run(self, options: &Options) -> Result {
        let is_kml = format_of(&self.output, &["gpx", "kml"])? == 1;
        let dictionary = options.offline_dictionary()?;
        let all = Columns::choose(&dictionary, &[], true)?;
        let (position, altitude) = self.find(&all.list)?;
        let items = position
            .iter()
            .chain(&altitude)
            .map(|it| (it.kind, it.item));
        let columns = Columns::of(&dictionary, items);
        let coordinate = |wanted: &Column, is_length| -> Result<_> {
            let column = columns.list.iter().position(|it| it.name == wanted.name);
            Ok(Coordinate {
                column: column.unwrap_or_default(),
                factor: factor(wanted, is_length)?,
            })
        };
        let [latitude, longitude] = position.map(|it| coordinate(it, false));
        let position = [latitude?, longitude?];
        let altitude = altitude.map(|it| coordinate(it, true)).transpose()?;

        let table = Table::read(columns, &self.flight, options)?;
        let track = track::Track::of(table, position, altitude)?;
        let name = self
            .output
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        write_file(&self.output, |file| match is_kml {
            true => track.write_kml(&name, file),
            false => track.write_gpx(&name, &dictionary, file),
        })
    }

    /// The columns of the latitude and the longitude, and of the altitude if there is one.
    fn find<'a>(
        &self,
        columns: &'a [Column<'a>],
    ) -> Result<([&'a Column<'a>; 2], Option<&'a Column<'a>>)> {
        let named = |name: &str| columns.iter().find(|it| it.name.eq_ignore_ascii_case(name));
        let given = |option: &Option<String>| {
            let unknown = |name| {
                Failure::Usage(format!(
                    "no periodic packet has a data product or field {name:?}"
                ))
            };
            option
                .as_ref()
                .map(|name| named(name).ok_or_else(|| unknown(name)))
                .transpose()
        };
        let lacking = |what| {
            Failure::Usage(format!(
                "cannot tell which data product is the {what} (give the craft's --config, or --{what} NAME)"
            ))
        };
        let stem = |column: &'a Column| {
            ["latitude", "lat"].into_iter().find_map(|it| {
                column
                    .name
                    .strip_suffix(it)
                    .filter(|stem| stem.ends_with(['.', '_']))
            })
        };
        let latitudes: Vec<_> = columns.iter().filter(|it| stem(it).is_some()).collect();
        let only = latitudes.first().copied().filter(|_| latitudes.len() == 1);
        let latitude = given(&self.latitude)?.or(named("gps.latitude")).or(only);
        let latitude = latitude.ok_or_else(|| lacking("latitude"))?;
        let beside = |words: &[&str]| {
            (words.iter()).find_map(|word| named(&format!("{}{word}", stem(latitude)?)))
        };
        let longitude = given(&self.longitude)?.or(beside(&["longitude", "lon", "lng", "long"]));
        let longitude = longitude.ok_or_else(|| lacking("longitude"))?;
        let altitude = given(&self.altitude)?.or(beside(&["altitude", "alt"]));
        if altitude.is_none() {
            output::note("the track has no altitude (give --altitude NAME)");
        }
        Ok(([latitude, longitude], altitude))
    }
}
