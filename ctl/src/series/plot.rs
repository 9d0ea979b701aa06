//! The table as an SVG picture: a panel for each column, over one time axis.

use std::convert::Infallible;
use std::fmt::Write;

use flightd_components::Timestamp;
use flightd_components::dictionary::{Kind, Type, Value};

use super::axis::Axis;
use super::curve::{Bar, Outline};
use super::{Cell, Column, Table};
use crate::export::xml::{Element, tag};
use crate::failure::{Failure, Result};
use crate::output;

pub const MAX_PANELS: usize = 32;
/// Of an enum with more values, only those that occur are shown.
const FEW_STATES: usize = 8;
/// The width of a panel, in pixels.
const WIDTH: f64 = 900.0;
const PANEL: f64 = 150.0;
/// Above a panel stands its title, and below it the times.
const ABOVE: f64 = 30.0;
const BELOW: f64 = 36.0;
const RIGHT: f64 = 44.0;
/// The height of a line of text, and the width of an average character.
const LINE: f64 = 15.0;
const CHARACTER: f64 = 7.5;
const INK: &str = "#1f5fa8";

struct Series<'a> {
    column: &'a Column<'a>,
    outline: Outline,
    /// The names of its states. A value is then an index of these.
    states: Vec<String>,
}

impl Series<'_> {
    fn add(&mut self, x: f64, cell: Cell) {
        let value = match cell {
            Cell::Absent => return,
            Cell::Value(Value::Bool(truth)) => self.state(if truth { "true" } else { "false" }),
            Cell::Value(Value::Name(name)) => self.state(name),
            Cell::Value(value) => value.to_f64().unwrap_or(f64::NAN),
            Cell::Missing => f64::NAN,
        };
        self.outline.add(x, value);
    }

    fn state(&mut self, name: &str) -> f64 {
        let known = self.states.iter().position(|it| it == name);
        let index = known.unwrap_or(self.states.len());
        self.states.extend(known.is_none().then(|| name.into()));
        index as f64
    }

    /// `None` without a value.
    fn axis(&self, runs: &[Vec<Bar>]) -> Option<Axis> {
        let values = runs.iter().flatten().flat_map(|bar| bar.values);
        let (least, greatest) = (values.clone().reduce(f64::min)?, values.reduce(f64::max)?);
        let are_whole = !matches!(self.column.ty, Some(Type::F32 | Type::F64));
        Some(match self.states.is_empty() {
            true => Axis::of_numbers(least, greatest, are_whole),
            false => Axis::of_states(&self.states),
        })
    }
}

pub fn can_show(column: &Column) -> bool {
    let is_state = |ty: &Type| matches!(ty, Type::Bool | Type::Enum { .. } | Type::Table { .. });
    column.ty.is_none_or(|ty| ty.is_number() || is_state(ty))
}

/// The picture's document.
pub fn draw(mut table: Table) -> Result<String> {
    table.drop_undated();
    table.sort();
    let leap_seconds = table.columns.dictionary.leap_seconds();
    let series = table.columns.list.iter().map(|column| Series {
        column,
        outline: Outline::default(),
        states: match column.ty {
            Some(Type::Bool) => vec!["false".into(), "true".into()],
            Some(Type::Enum { values } | Type::Table { values, .. })
                if values.len() <= FEW_STATES =>
            {
                values.iter().map(|it| it.name.clone()).collect()
            }
            _ => Vec::new(),
        },
    });
    let mut series: Vec<_> = series.collect();
    let seconds = |time: Timestamp| time.to_unix(leap_seconds).as_secs_f64();
    let [first, last] = table.span().unwrap_or_default().map(seconds);
    let times = Axis::of_times(first, last);
    let Ok(()) = table.rows(|time, cells| {
        let x = times.share(seconds(time)) * WIDTH;
        for (series, cell) in series
            .iter_mut()
            .zip(cells)
            .filter(|it| can_show(it.0.column))
        {
            series.add(x, *cell);
        }
        Ok::<_, Infallible>(())
    });

    let mut panels = Vec::new();
    for mut series in series {
        let (name, runs) = (
            &series.column.name,
            std::mem::take(&mut series.outline).finish(),
        );
        match series.axis(&runs) {
            Some(axis) => panels.push((series, runs, axis)),
            None if can_show(series.column) => output::note(format_args!("{name} has no value")),
            None => output::note(format_args!("{name} is neither a number nor a state")),
        }
    }
    if panels.is_empty() {
        return Err(Failure::Unsuccessful("there is nothing to plot (check the patterns, --from and --to, and that --config is the craft's)".into()));
    }
    let labels = panels.iter().flat_map(|(.., axis)| &axis.ticks);
    let widest = labels.map(|it| it.1.chars().count()).max().unwrap_or(0);
    let left = (widest as f64 * CHARACTER + 20.0).max(RIGHT).round();

    let (mut groups, mut top) = (Vec::new(), 0.0);
    for (series, runs, axis) in &panels {
        let height = match series.states.len() {
            0 => PANEL,
            states => (states + 1) as f64 * (LINE + 5.0),
        };
        let place = format!("translate({left} {})", top + ABOVE);
        groups.push(panel(series, runs, &times, axis, height).set("transform", place));
        top += ABOVE + height + BELOW;
    }
    let (width, height) = (left + WIDTH + RIGHT, top + LINE);
    let picture = tag("svg")
        .set("xmlns", "http://www.w3.org/2000/svg")
        .set("width", width)
        .set("height", height)
        .set("viewBox", format!("0 0 {width} {height}"))
        .set("font-family", "sans-serif")
        .set("font-size", 12)
        .child(
            tag("rect")
                .set("width", width)
                .set("height", height)
                .set("fill", "white"),
        )
        .children(groups)
        .child(text("Time (UTC)", left + WIDTH / 2.0, top + 5.0, "middle"));
    let document = picture.document();
    document.map_err(|error| Failure::Unsuccessful(format!("cannot make SVG: {error}")))
}

fn panel(series: &Series, runs: &[Vec<Bar>], times: &Axis, values: &Axis, height: f64) -> Element {
    let x = |time| times.share(time) * WIDTH;
    let y = |value| (1.0 - values.share(value)) * height;
    let Column {
        name, unit, kind, ..
    } = series.column;
    let title = match *unit {
        "" => name.clone(),
        unit => format!("{name} ({unit})"),
    };
    let mut labels = vec![text(&title, 0.0, -8.0, "start").set("font-weight", "bold")];
    let mut grid = String::new();
    for (time, label) in &times.ticks {
        let _ = write!(grid, "M{:.1} 0V{height}", x(*time));
        for (line, words) in (1..).map(f64::from).zip(label.lines()) {
            labels.push(text(words, x(*time), height + line * LINE, "middle"));
        }
    }
    for (value, label) in &values.ticks {
        let _ = write!(grid, "M0 {:.1}H{WIDTH}", y(*value));
        labels.push(text(label, -6.0, y(*value) + 4.0, "end"));
    }

    let (mut lines, mut dots) = (String::new(), String::new());
    for run in runs {
        // An event has no value between two of its times, and a line needs two samples.
        let (is_dotted, mut verb) = (*kind == Kind::Event || run.len() == 1, 'M');
        for Bar { x, values } in run {
            let mut heights = values.map(|it| format!("{:.1}", y(it))).to_vec();
            heights.dedup();
            for (index, y) in heights.iter().enumerate() {
                let _ = match verb {
                    _ if is_dotted => write!(dots, "M{x:.1} {y}h.1"),
                    // A state holds until the next sample.
                    'L' if index == 0 && !series.states.is_empty() => write!(lines, "H{x:.1}V{y}"),
                    verb => write!(lines, "{verb}{x:.1} {y}"),
                };
                verb = 'L';
            }
        }
    }
    let path = |data: &str, colour, width: f64| {
        let path = tag("path").set("d", data).set("stroke", colour);
        (!data.is_empty()).then(|| path.set("stroke-width", width))
    };
    let frame = format!("M0 0H{WIDTH}V{height}H0Z");
    let paths = [
        path(&grid, "#e2e2e2", 1.0),
        path(&frame, "#777777", 1.0),
        path(&lines, INK, 1.5).map(|it| it.set("class", "line")),
        path(&dots, INK, 4.0).map(|it| it.set("class", "dots")),
    ];
    let strokes = tag("g")
        .set("fill", "none")
        .set("stroke-linecap", "round")
        .set("stroke-linejoin", "round");
    tag("g")
        .child(strokes.children(paths.into_iter().flatten()))
        .children(labels)
}

fn text(words: &str, x: f64, y: f64, anchor: &str) -> Element {
    tag("text")
        .set("x", format_args!("{x:.1}"))
        .set("y", format_args!("{y:.1}"))
        .set("text-anchor", anchor)
        .text(words)
}
