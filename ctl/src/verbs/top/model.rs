//! The state of `top`: the latest values, their history, and the log.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use flightd_components::dictionary::{Dictionary, Item, Kind, Severity, matches};
use flightd_ipc::Sample;

use crate::age;
use crate::failure::Result;
use crate::selection::Selection;
use crate::telemetry::News;
use crate::value::{Decoded, name_of, utc};

const LOG_LINES: usize = 1000;
/// How many seconds of history are kept for each plot.
const HISTORY_SECONDS: usize = 300;
/// The seconds over which a rate is averaged.
const RATE_WINDOW: usize = 10;
const SECOND: Duration = Duration::from_secs(1);
/// The ids of a mission's own components begin here.
const FIRST_OF_MISSION: u16 = 64 << 8;
/// The default plots, shown after the mission's own data products.
const DEFAULT_PLOTS: [&str; 16] = [
    "gps.altitude",
    "gps.climb",
    "gps.latitude",
    "gps.longitude",
    "gps.satellites",
    "outputs.*",
    "sensors.*",
    "parameters.*",
    "rules.*",
    "files.unsent",
    "*.rssi",
    "monitor.cpu_load",
    "monitor.temperature",
    "monitor.*_free",
    "router.command_receive_count",
    "router.noop_arg_last_value",
];
/// Those of them that say nothing while they are 0.
const IDLE_AT_ZERO: [&str; 3] = [
    "parameters.trial_left",
    "parameters.staged_count",
    "files.unsent",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Tone {
    Plain,
    /// What the user did.
    Own,
    Good,
    Warning,
    Bad,
}

pub struct Entry {
    /// `HH:MM:SS` in UTC.
    pub time: String,
    pub tone: Tone,
    pub text: String,
}

pub struct Model {
    pub dictionary: Arc<Dictionary>,
    /// The newest comes first.
    pub log: VecDeque<Entry>,
    /// How many of the newest entries are scrolled out of view.
    pub scrolled: usize,
    /// Whether a command has no outcome yet.
    pub waiting: bool,
    /// How the last command ended.
    pub outcome: Option<(Tone, String)>,
    /// When telemetry last arrived.
    pub heard: Instant,
    pub transfers: super::transfers::Names,
    patterns: Vec<String>,
    latest: HashMap<u16, Sample>,
    /// When each value that has an age came, and its age then.
    ages: HashMap<u16, (Instant, Duration)>,
    /// A value for each second, the newest last.
    past: HashMap<u16, VecDeque<f64>>,
    next_second: Instant,
}

fn clock(rfc3339: &str) -> String {
    rfc3339.get(11..19).unwrap_or_default().into()
}

impl Model {
    pub fn new(dictionary: Arc<Dictionary>) -> Self {
        Self {
            dictionary,
            log: VecDeque::new(),
            scrolled: 0,
            waiting: false,
            outcome: None,
            heard: Instant::now(),
            transfers: Default::default(),
            patterns: Vec::new(),
            latest: HashMap::new(),
            ages: HashMap::new(),
            past: HashMap::new(),
            next_second: Instant::now(),
        }
    }

    /// Chooses the data products. Without patterns they are the usual ones.
    pub fn show(&mut self, patterns: &[String]) -> Result {
        Selection::new(patterns, &self.dictionary, &[Kind::Product])?;
        self.patterns = patterns.into();
        Ok(())
    }

    /// The chosen data products, in the order of the patterns.
    pub fn shown(&self) -> Vec<&Item> {
        let products = self.dictionary.items(Kind::Product).iter();
        let mut patterns: Vec<_> = self.patterns.iter().map(String::as_str).collect();
        let mut shown = Vec::new();
        if patterns.is_empty() {
            let is_own = |it: &&Item| it.id >= FIRST_OF_MISSION && self.past.contains_key(&it.id);
            shown.extend(products.clone().filter(is_own));
            patterns.extend(DEFAULT_PLOTS);
        }
        for pattern in patterns {
            for product in products.clone().filter(|it| matches(pattern, &it.name)) {
                if shown.iter().all(|other| other.id != product.id) {
                    shown.push(product);
                }
            }
        }
        // Such as the temperature of a computer without a sensor.
        let is_idle = |it: &Item| {
            let is_empty = match self.number(&it.name) {
                Some(0.0) => IDLE_AT_ZERO.contains(&it.name.as_str()),
                Some(number) => number.is_nan(),
                None => !self.latest.contains_key(&it.id),
            };
            it.id < FIRST_OF_MISSION && !it.optional && is_empty
        };
        shown.retain(|it| !self.patterns.is_empty() || !is_idle(it));
        shown
    }

    pub fn take_value(&mut self, sample: Sample, age: Option<Duration>) {
        let id = sample.id;
        let age = age.filter(|_| !sample.is_missing());
        self.take(News::Sample(sample));
        match age {
            Some(age) => self.ages.insert(id, (Instant::now(), age)),
            None => self.ages.remove(&id),
        };
    }

    pub fn age(&self, product: &str) -> Option<Duration> {
        let (came, age) = self.ages.get(&self.id_of(product)?)?;
        Some(*age + came.elapsed())
    }

    pub fn take(&mut self, news: News) {
        let sample = match news {
            News::Sample(sample) => sample,
            News::Unsure(sample) if sample.kind == Kind::Event => sample,
            News::Played(_) | News::Unsure(_) => return,
            News::Note(note) => return self.remark(Tone::Warning, note),
        };
        self.heard = Instant::now();
        // A daemon that has restarted may have other items under the same ids.
        if !Arc::ptr_eq(&self.dictionary, &sample.dictionary) {
            if self.dictionary != sample.dictionary {
                self.latest.clear();
                self.past.clear();
            }
            self.dictionary = Arc::clone(&sample.dictionary);
        }
        match sample.kind {
            Kind::Product => drop(self.latest.insert(sample.id, sample)),
            Kind::Event => {
                self.transfers.take(&sample);
                let name = name_of(&self.dictionary, sample.kind, sample.id);
                self.add(Entry {
                    time: clock(&utc(sample.time, &self.dictionary)),
                    tone: match sample.item().and_then(|event| event.severity) {
                        Some(Severity::Info) | None => Tone::Plain,
                        Some(Severity::Warning) => Tone::Warning,
                        Some(_) => Tone::Bad,
                    },
                    text: format!("{name} {}", Decoded::of(&sample).words()),
                });
            }
            _ => {}
        }
    }

    /// Adds a line to the log that is not an event.
    pub fn remark(&mut self, tone: Tone, text: String) {
        let time = clock(&humantime::format_rfc3339(SystemTime::now()).to_string());
        self.add(Entry { time, tone, text });
    }

    pub fn end_command(&mut self, tone: Tone, text: String) {
        (self.waiting, self.outcome) = (false, Some((tone, text.clone())));
        self.remark(tone, text);
    }

    fn add(&mut self, entry: Entry) {
        self.log.truncate(LOG_LINES - 1);
        self.log.push_front(entry);
        // If the user has scrolled back, keep the same entries in view.
        self.scroll((self.scrolled > 0).into());
    }

    /// Scrolls the log. Positive `lines` move towards older entries.
    pub fn scroll(&mut self, lines: isize) {
        let oldest = self.log.len().saturating_sub(1);
        self.scrolled = self.scrolled.saturating_add_signed(lines).min(oldest);
    }

    /// Samples each number once a second, because data products arrive only when they change.
    pub fn advance(&mut self, now: Instant) {
        if now.saturating_duration_since(self.next_second) > SECOND * HISTORY_SECONDS as u32 {
            self.next_second = now;
            self.past.clear();
        }
        while self.next_second <= now {
            self.next_second += SECOND;
            for (id, sample) in &self.latest {
                let mut values = sample.values().map(|(_, value)| value.to_f64());
                let number = match (values.next(), values.next()) {
                    (Some(number), None) => number,
                    _ => None,
                };
                // A missing value leaves a gap in the plot.
                if let Some(number) = number.or(sample.is_missing().then_some(f64::NAN)) {
                    let past = self.past.entry(*id).or_default();
                    past.drain(..past.len().saturating_sub(HISTORY_SECONDS - 1));
                    past.push_back(number);
                }
            }
        }
    }

    fn id_of(&self, product: &str) -> Option<u16> {
        let mut products = self.dictionary.items(Kind::Product).iter();
        Some(products.find(|item| item.name == product)?.id)
    }

    pub fn sample(&self, product: &str) -> Option<&Sample> {
        self.latest.get(&self.id_of(product)?)
    }

    pub fn words(&self, product: &str) -> String {
        let sample = self.sample(product);
        sample.map_or("-".into(), |sample| Decoded::of(sample).words())
    }

    pub fn number(&self, product: &str) -> Option<f64> {
        self.sample(product)?.value()?.to_f64()
    }

    /// Its values in the last `seconds`, the newest last.
    pub fn past(&self, product: &str, seconds: usize) -> Vec<f64> {
        let past = self.id_of(product).and_then(|id| self.past.get(&id));
        let past = past.map(|past| past.iter().skip(past.len().saturating_sub(seconds)));
        past.into_iter().flatten().copied().collect()
    }

    /// The increase of a counter per second. A decrease is a reset, and is ignored.
    pub fn rate(&self, count: &str) -> Option<f64> {
        let past = self.past(count, HISTORY_SECONDS);
        let steps = past.iter().zip(past.iter().skip(1)).rev();
        let steps = Vec::from_iter(steps.map(|(before, after)| (after - before).max(0.0)));
        // On a slow link the counter's packet is rarer than the window. Its last two then give the rate.
        let mut increases = steps.iter().enumerate().filter(|it| *it.1 > 0.0);
        match (increases.next(), increases.next()) {
            (Some((ago, step)), Some((before, _)))
                if before - ago > RATE_WINDOW.max(ago / 2) && self.age(count).is_some() =>
            {
                Some(step / (before - ago) as f64)
            }
            (_, None) if self.age(count) >= Some(age::OLD) => None,
            _ => {
                let seconds = steps.len().min(RATE_WINDOW);
                (seconds > 0).then(|| steps.iter().take(seconds).sum::<f64>() / seconds as f64)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use flightd_components::Timestamp;
    use flightd_components::dictionary::{Field, Type};

    use super::*;

    #[test]
    fn the_usual_products_include_the_states_of_the_optional_components() {
        let mut dictionary = Dictionary::new(18);
        let products = [
            ("gps.latitude", Type::U8),
            ("outputs.cutter", Type::Bool),
            ("parameters.ceiling", Type::U8),
            ("parameters.trial_left", Type::U8),
            ("rules.cut_down", Type::Bool),
        ];
        for (id, (name, ty)) in (0..).zip(products) {
            let product = Item::new(name, id, "", vec![Field::new("value", ty)]);
            dictionary.insert(Kind::Product, product).unwrap();
        }
        let mut model = Model::new(Arc::new(dictionary));
        for id in 0..5 {
            let time = Timestamp::default();
            let sample = Sample::new(&model.dictionary, Kind::Product, id, time, &[0]);
            model.take(News::Sample(sample));
        }
        assert_eq!(
            Vec::from_iter(model.shown().iter().map(|it| it.id)),
            [0, 1, 2, 4]
        );
    }

    fn with_a_count() -> Model {
        let mut dictionary = Dictionary::new(18);
        let count = Item::new("a.count", 1, "", vec![Field::new("value", Type::U8)]);
        dictionary.insert(Kind::Product, count).unwrap();
        Model::new(Arc::new(dictionary))
    }

    #[test]
    fn a_count_whose_packet_is_rare_has_a_rate_between_its_packets() {
        let (mut model, start) = (with_a_count(), Instant::now());
        for (period, count, rate) in [(1, 0, None), (2, 90, None), (3, 180, Some(2.0))] {
            let sample = Sample::new(
                &model.dictionary,
                Kind::Product,
                1,
                Timestamp::default(),
                &[count],
            );
            model.take_value(sample, Some(SECOND * 45));
            model.advance(start + SECOND * 45 * period);
            assert_eq!(model.rate("a.count"), rate);
        }
    }

    #[test]
    fn a_rate_ignores_a_reset_and_falls_to_zero_when_the_count_stops() {
        let mut model = with_a_count();
        let start = Instant::now();
        for (second, count) in (0..).zip([100, 110, 120, 0, 20]) {
            let time = Timestamp::default();
            let sample = Sample::new(&model.dictionary, Kind::Product, 1, time, &[count]);
            model.take(News::Sample(sample));
            model.advance(start + SECOND * second);
        }
        assert_eq!(model.rate("a.count"), Some(10.0));
        model.advance(start + SECOND * HISTORY_SECONDS as u32);
        assert_eq!(model.rate("a.count"), Some(0.0));
        assert_eq!(model.past("a.count", usize::MAX).len(), HISTORY_SECONDS);
    }
}
