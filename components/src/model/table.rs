//! Reads TOML so that every value remembers its line and its key.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::cmp::Ordering;
use core::net::SocketAddr;
use core::ops::RangeInclusive;
use core::time::Duration;

use toml::Spanned;
use toml::de::{DeString, DeTable, DeValue};

use super::io::FilePath;
use super::source::{Error, Result, Source};
use crate::dictionary::{Dictionary, Item, Kind, Number, check_name, slip};
use flightd_wire::Fingerprint;

/// Parses `source` and gives its top to `read`.
pub fn read<T>(source: &Source, read: impl FnOnce(Value) -> Result<T>) -> Result<T> {
    super::size::check(source)?;
    let top = DeTable::parse(&source.text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let line = source.line_at(offset);
        source.error(offset, &format!("{} in `{line}`", error.message()))
    })?;
    read_top(source, top.into_inner(), read)
}

/// Gives `read` a table of these keys, such as those of a URL. A dot in a key leads into a table.
/// Whoever asks for a value decides whether its text is a number, a truth value or text.
pub fn read_keys<T>(keys: &[(String, String)], read: impl FnOnce(Value) -> Result<T>) -> Result<T> {
    let mut top = DeTable::new();
    for (key, text) in keys {
        let twice = || Error::new(format_args!("{key}: the key is given twice"));
        let (mut table, mut name) = (&mut top, key.as_str());
        if let Some((outer, inner)) = key.split_once('.') {
            let empty = Spanned::new(0..0, DeValue::Table(DeTable::new()));
            let outer = table
                .entry(Spanned::new(0..0, outer.into()))
                .or_insert(empty);
            let DeValue::Table(outer) = outer.get_mut() else {
                return Err(twice());
            };
            (table, name) = (outer, inner);
        }
        let value = Spanned::new(0..0, DeValue::String(text.into()));
        if table
            .insert(Spanned::new(0..0, name.into()), value)
            .is_some()
        {
            return Err(twice());
        }
    }
    read_top(&Source::default(), top, read)
}

fn read_top<T>(source: &Source, top: DeTable, read: impl FnOnce(Value) -> Result<T>) -> Result<T> {
    let (key, value) = (String::new(), &Spanned::new(0..0, DeValue::Table(top)));
    read(Value { source, key, value })
}

type Entry<'t, 'i> = (&'t Spanned<DeString<'i>>, &'t Spanned<DeValue<'i>>);
/// It is no generic parameter, since each instance of a sort takes kilobytes.
type Order<'o> = &'o dyn Fn(&Entry, &Entry) -> Ordering;

fn sorted<'t, 'i>(table: &'t DeTable<'i>, order: Order) -> Vec<Entry<'t, 'i>> {
    let mut entries: Vec<_> = table.iter().collect();
    entries.sort_unstable_by(order);
    entries
}

/// Shows `look` all that `value` is and holds, each with its key. The parser bounds the depth.
fn visit(value: &Spanned<DeValue>, look: &mut dyn FnMut(&str, &Spanned<DeValue>)) {
    look("", value);
    match value.get_ref() {
        DeValue::Array(values) => values.iter().for_each(|it| visit(it, look)),
        DeValue::Table(table) => {
            let lower = |byte: u8| byte.to_ascii_lowercase();
            let by_key: Order = &|(a, _), (b, _)| {
                let [a, b] = [a, b].map(|it| it.get_ref().bytes().map(lower));
                a.cmp(b)
            };
            for (key, inner) in sorted(table, by_key) {
                look(key.get_ref(), value);
                visit(inner, look);
            }
        }
        _ => {}
    }
}

/// A value of any type.
#[derive(Clone)]
pub struct Value<'a> {
    source: &'a Source,
    /// With the keys of the tables around it: `link.baud`.
    key: String,
    value: &'a Spanned<DeValue<'a>>,
}

/// A table that has no unknown key.
pub struct Table<'a> {
    whole: Value<'a>,
    entries: Vec<(&'a str, Value<'a>)>,
}

impl<'a> Value<'a> {
    /// An error that gives its file, line and key.
    pub fn error(&self, message: impl AsRef<str>) -> Error {
        let colon = if self.key.is_empty() { "" } else { ": " };
        self.source.error(
            self.value.span().start,
            &format!("{}{colon}{}", self.key, message.as_ref()),
        )
    }

    fn expected(&self, what: &str) -> Error {
        let found = match self.value.get_ref() {
            DeValue::Table(_) => "a table",
            DeValue::Array(_) => "a list",
            DeValue::String(text) if self.source.name.is_none() => &format!("{text:?}"),
            _ => self.source.text.get(self.value.span()).unwrap_or_default(),
        };
        self.error(format!(
            "expected {what}, found {}",
            found.chars().take(60).collect::<String>()
        ))
    }

    /// The number or truth value that it is, or that the text of [`read_keys`] spells.
    fn scalar(&self) -> Option<DeValue<'a>> {
        match self.value.get_ref() {
            DeValue::String(text) if self.source.name.is_none() => {
                DeValue::parse(text).ok().map(Spanned::into_inner)
            }
            DeValue::Table(_) | DeValue::Array(_) => None,
            value => Some(value.clone()),
        }
    }

    #[doc(hidden)]
    pub fn is_table(&self) -> bool {
        self.value.get_ref().is_table()
    }

    /// Whether it is or holds a text that is `wanted`.
    #[doc(hidden)]
    pub fn has_text(&self, wanted: &dyn Fn(&str) -> bool) -> bool {
        let mut found = false;
        visit(self.value, &mut |_, value| {
            found |= value.get_ref().as_str().is_some_and(wanted)
        });
        found
    }

    /// Stands for what it says, whatever the comments and the spaces.
    #[doc(hidden)]
    pub fn fingerprint(&self) -> u64 {
        let mut fingerprint = Fingerprint::default();
        visit(self.value, &mut |key, value| {
            fingerprint.add(key.to_ascii_lowercase().as_bytes());
            let text = match value.get_ref() {
                DeValue::String(text) => text,
                DeValue::Table(_) | DeValue::Array(_) => "",
                _ => self.source.text.get(value.span()).unwrap_or_default(),
            };
            let is_path = text.contains('/')
                || key.to_ascii_lowercase().ends_with("file")
                || key.eq_ignore_ascii_case("device");
            match is_path {
                true => fingerprint.add(text.as_bytes()),
                false => fingerprint.add(text.to_ascii_lowercase().as_bytes()),
            }
        });
        fingerprint.0
    }

    /// A table with any keys, in the order of the file.
    pub fn entries(&self) -> Result<Vec<(&'a str, Value<'a>)>> {
        let table = self
            .value
            .get_ref()
            .as_table()
            .ok_or_else(|| self.expected(&format!("a table [{}]", self.key)))?;
        let mut entries: Vec<(&str, Value)> = Vec::new();
        for (key, value) in sorted(table, &|a, b| a.1.span().start.cmp(&b.1.span().start)) {
            let (name, dot) = (
                key.get_ref().as_ref(),
                if self.key.is_empty() { "" } else { "." },
            );
            let value = Value {
                source: self.source,
                key: format!("{}{dot}{name}", self.key),
                value,
            };
            entries.push((name, value));
        }
        Ok(entries)
    }

    /// A table with none but these `keys`, in any letter case.
    pub fn table(&self, keys: &[&str]) -> Result<Table<'a>> {
        let entries = self.entries()?;
        for (index, (name, value)) in entries.iter().enumerate() {
            if !keys.iter().any(|key| key.eq_ignore_ascii_case(name)) {
                let hint = slip(name, keys);
                return Err(value.error(format!(
                    "unknown key{hint}; here the keys are {}",
                    keys.join(", ")
                )));
            }
            if entries
                .iter()
                .take(index)
                .any(|(other, _)| other.eq_ignore_ascii_case(name))
            {
                return Err(value.error("the key is given twice"));
            }
        }
        Ok(Table {
            whole: self.clone(),
            entries,
        })
    }

    /// A list of at most `limit` values.
    pub fn list(&self, limit: usize) -> Result<Vec<Self>> {
        let wanted = if self.is_table() {
            format!("a list (write [[{}]])", self.key)
        } else {
            "a list in [ ]".into()
        };
        let values = self
            .value
            .get_ref()
            .as_array()
            .ok_or_else(|| self.expected(&wanted))?;
        let values: Vec<_> = values
            .iter()
            .take(limit.saturating_add(1))
            .map(|value| Self {
                value,
                ..self.clone()
            })
            .collect();
        match values.get(limit) {
            Some(extra) => Err(extra.error(format!(
                "the list is too long: there may be {limit} at most"
            ))),
            None => Ok(values),
        }
    }

    /// A text.
    pub fn text(&self) -> Result<&'a str> {
        self.value
            .get_ref()
            .as_str()
            .ok_or_else(|| self.expected("text in quotes"))
    }

    /// A name that the configuration gives to something, in lower case.
    pub fn name(&self) -> Result<String> {
        let name = self.text()?.to_ascii_lowercase();
        check_name(&name).map_err(|cause| self.error(cause))?;
        Ok(name)
    }

    /// The item of the dictionary that it names.
    #[doc(hidden)]
    pub fn item<'d>(&self, kind: Kind, dictionary: &'d Dictionary) -> Result<&'d Item> {
        dictionary
            .find(kind, self.text()?)
            .map_err(|unknown| self.error(unknown.to_string()))
    }

    /// `true` or `false`.
    pub fn boolean(&self) -> Result<bool> {
        self.scalar()
            .and_then(|it| it.as_bool())
            .ok_or_else(|| self.expected("true or false"))
    }

    #[doc(hidden)]
    pub fn number(&self) -> Result<Number> {
        let number = match self.scalar() {
            Some(DeValue::Integer(digits)) => i64::from_str_radix(digits.as_str(), digits.radix())
                .ok()
                .map(Number::Integer),
            Some(DeValue::Float(digits)) => digits
                .as_str()
                .parse()
                .ok()
                .filter(|n: &f64| n.is_finite())
                .map(Number::Float),
            _ => None,
        };
        number.ok_or_else(|| self.expected("a number"))
    }

    /// Whether it is `inf`, which [`number`](Self::number) refuses.
    pub(crate) fn is_infinite(&self) -> bool {
        matches!(self.scalar(), Some(DeValue::Float(it)) if it.as_str().parse() == Ok(f64::INFINITY))
    }

    /// A number within `range`.
    pub fn float(&self, range: RangeInclusive<f64>) -> Result<f64> {
        let number = self
            .number()
            .ok()
            .map(Number::to_f64)
            .filter(|it| range.contains(it));
        number.ok_or_else(|| {
            self.expected(&format!(
                "a number from {} to {}",
                range.start(),
                range.end()
            ))
        })
    }

    /// A whole number within `range`.
    pub fn integer<T: TryFrom<i64>>(&self, range: RangeInclusive<i64>) -> Result<T> {
        let number = match self.number() {
            Ok(Number::Integer(number)) => Some(number),
            // Such as 433.5e6.
            Ok(Number::Float(number)) if number % 1.0 == 0.0 => Some(number as i64),
            _ => None,
        };
        let fitting = number
            .filter(|number| range.contains(number))
            .and_then(|number| T::try_from(number).ok());
        fitting.ok_or_else(|| {
            self.expected(&format!(
                "a whole number from {} to {}",
                range.start(),
                range.end()
            ))
        })
    }

    /// Seconds, with fractions.
    pub fn seconds(&self, range: RangeInclusive<f64>) -> Result<Duration> {
        let seconds = self
            .number()
            .ok()
            .map(Number::to_f64)
            .filter(|seconds| range.contains(seconds));
        let time = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        time.ok_or_else(|| {
            self.expected(&format!(
                "seconds from {} to {}",
                range.start(),
                range.end()
            ))
        })
    }

    /// One of some words, in any letter case.
    pub fn choice<T: Clone>(&self, choices: &[(&str, T)]) -> Result<T> {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        let chosen = choices
            .get(self.position_in(&names)?)
            .map(|(_, choice)| choice.clone());
        chosen.ok_or_else(|| self.expected("another word"))
    }

    fn position_in(&self, names: &[&str]) -> Result<usize> {
        let text = self.text()?;
        names
            .iter()
            .position(|name| name.eq_ignore_ascii_case(text))
            .ok_or_else(|| {
                let hint = slip(text, names);
                self.error(format!("{text:?} is not one of {}{hint}", names.join(", ")))
            })
    }

    /// A path. A relative one starts at the folder of the file.
    #[doc(hidden)]
    pub fn path(&self) -> Result<FilePath> {
        match self.text()? {
            text if text.is_empty() || text.contains('\0') => Err(self.expected("a path")),
            text if text.starts_with('/') || self.source.folder.is_empty() => Ok(text.into()),
            text => {
                let folder = &self.source.folder;
                let folder = folder.strip_suffix(b"/").unwrap_or(folder);
                Ok(FilePath([folder, b"/", text.as_bytes()].concat()))
            }
        }
    }

    /// An IP address and a port. Of names only `localhost` will do: the daemon waits for no resolver.
    pub fn address(&self) -> Result<SocketAddr> {
        let text = self
            .text()?
            .to_ascii_lowercase()
            .replace("localhost:", "127.0.0.1:");
        text.parse()
            .map_err(|_| self.expected("an IP address and a port, such as \"127.0.0.1:2003\""))
    }

    /// A command's argument, as it would be typed.
    #[doc(hidden)]
    pub fn argument(&self) -> Result<String> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Boolean(truth) => Ok(truth.to_string()),
            _ => self
                .number()
                .map(|number| number.to_string())
                .map_err(|_| self.expected("a number, text, true or false")),
        }
    }
}

impl<'a> Table<'a> {
    #[doc(hidden)]
    pub fn whole(&self) -> &Value<'a> {
        &self.whole
    }

    /// An error that points to the table.
    pub fn error(&self, message: impl AsRef<str>) -> Error {
        self.whole.error(message)
    }

    /// An error at `key`, or at the table if the key is not given.
    pub fn error_at(&self, key: &str, message: impl AsRef<str>) -> Error {
        self.get(key).unwrap_or(&self.whole).error(message)
    }

    /// The value of `key`, if it is given.
    pub fn get(&self, key: &str) -> Option<&Value<'a>> {
        self.entries
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(key))
            .map(|(_, value)| value)
    }

    /// The value of a key that must be given.
    pub fn require(&self, key: &str) -> Result<&Value<'a>> {
        self.get(key)
            .ok_or_else(|| self.error(format!("the key {key} is missing")))
    }

    /// The value of a key that may be left out.
    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// A whole number within `range`, or `default` if `key` is left out.
    pub fn integer<T: TryFrom<i64>>(
        &self,
        key: &str,
        range: RangeInclusive<i64>,
        default: T,
    ) -> Result<T> {
        self.get(key)
            .map_or(Ok(default), |value| value.integer(range))
    }

    /// Seconds within `range`, or `default` if `key` is left out.
    pub fn seconds(&self, key: &str, range: RangeInclusive<f64>, default: u64) -> Result<Duration> {
        self.get(key)
            .map_or(Ok(Duration::from_secs(default)), |value| {
                value.seconds(range)
            })
    }

    /// `true` or `false`, or `default` if `key` is left out.
    pub fn boolean(&self, key: &str, default: bool) -> Result<bool> {
        self.get(key).map_or(Ok(default), Value::boolean)
    }

    /// A list of at most `limit` values. Left out, it is empty.
    pub fn list(&self, key: &str, limit: usize) -> Result<Vec<Value<'a>>> {
        self.get(key)
            .map_or(Ok(Vec::new()), |value| value.list(limit))
    }

    /// A list of at most `limit` tables, each with none but these `keys`.
    pub(crate) fn tables(&self, key: &str, limit: usize, keys: &[&str]) -> Result<Vec<Self>> {
        let values = self.list(key, limit)?;
        values.iter().map(|value| value.table(keys)).collect()
    }

    /// A table with none but these `keys`. Left out, it is empty.
    #[doc(hidden)]
    pub fn section(&self, key: &str, keys: &[&str]) -> Result<Self> {
        let (whole, entries) = (self.whole.clone(), Vec::new());
        self.get(key)
            .map_or(Ok(Self { whole, entries }), |value| value.table(keys))
    }
}
