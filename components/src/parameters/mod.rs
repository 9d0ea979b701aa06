//! Typed values that operators, rules and sequences set, and that persist across restarts.

mod items;
mod protection;
mod settings;
mod stored;

use alloc::vec::Vec;
use core::time::Duration;

pub use items::{Cause, Command, Event, Product};
pub(crate) use protection::{Dependency, named_in, protect};

use crate::dictionary::{Dictionary, Item, Kind};
use crate::ids::PARAMETERS;
use crate::io::Input;
use crate::settings::Mixed;
use crate::{
    Component, Data, Finding, Nothing, Out, Outcome, Output, Payload, Record, Saver, Text,
};

/// The most parameters.
pub const MAX_PARAMETERS: usize = 112;
/// The local id of the first parameter's data product, of its event and of the command that sets it.
const FIRST: u8 = 16;
/// The local id of the command that stages the first parameter.
const FIRST_STAGE: u8 = FIRST + MAX_PARAMETERS as u8;
/// The local id of [`Command::Reset`].
const RESET: u8 = 5;
/// Staged values are forgotten so long after the last, so that no later `apply` takes them along.
const STAGED_FOR: Duration = Duration::from_secs(600);
/// The key of the number of parameters on trial, by which the next start can report the trial's end.
const TRIAL: &str = "trial";

/// Whether the data product with this id is a parameter.
pub(crate) fn is_parameter(product: u16) -> bool {
    matches!(product.to_be_bytes(), [PARAMETERS, FIRST..=u8::MAX])
}

/// Room for a value, taken at the start.
#[derive(Clone, Debug)]
struct Slot {
    bytes: Vec<u8>,
    is_filled: bool,
}

impl Slot {
    fn get(&self) -> Option<&[u8]> {
        self.is_filled.then_some(&self.bytes)
    }

    fn fill(&mut self, bytes: &[u8]) {
        self.bytes.clear();
        self.bytes.extend_from_slice(bytes);
        self.is_filled = true;
    }

    /// Tells whether it was filled.
    fn clear(&mut self) -> bool {
        core::mem::take(&mut self.is_filled)
    }
}

#[derive(Debug)]
struct Parameter {
    /// Of its data product, its event and the command that sets it.
    id: u16,
    default: Vec<u8>,
    /// What the disk is to hold in place of the default.
    kept: Slot,
    /// What an operator has set during the trial. It is never stored.
    tried: Slot,
    /// By the craft itself, and by operators. Neither can apply what the other has staged.
    staged: [Slot; 2],
    is_protected: bool,
    was_refused: bool,
}

impl Parameter {
    fn value(&self) -> &[u8] {
        let set = self.tried.get().or(self.kept.get());
        set.unwrap_or(&self.default)
    }

    /// Tells whether the disk is to hold something else now. A value that agrees with the main
    /// configuration is forgotten, so that a new default in that file holds.
    fn keep(&mut self, bytes: &[u8], degraded: bool) -> bool {
        let wanted = (degraded || bytes != self.default).then_some(bytes);
        let changed = self.kept.get() != wanted;
        self.kept.fill(bytes);
        self.kept.is_filled = wanted.is_some();
        changed
    }

    fn set(&mut self, bytes: &[u8], cause: Cause, out: &mut Out<Parameters>) {
        let is_new = bytes != self.value();
        let changed = if cause == Cause::Trial {
            let was_tried = self.tried.is_filled;
            self.tried.fill(bytes);
            !was_tried
        } else {
            self.keep(bytes, out.context().degraded) | self.tried.clear()
        };
        out.store_if(changed);
        if is_new {
            self.announce(cause, out);
        }
    }

    fn announce(&self, cause: Cause, out: &mut Out<Parameters>) {
        let mut fields = Payload::cut(self.value());
        cause.put(&mut fields);
        out.post(Output::Event(self.id, &fields));
        out.product_at(self.id as u8, self.value());
    }
}

/// Holds the parameters of the configuration.
#[derive(Debug)]
pub struct Parameters {
    dictionary: Dictionary,
    all: Vec<Parameter>,
    trial_ends_at: Option<Duration>,
    /// The parameters that were on trial when the last run ended, if there was a trial.
    interrupted_trial: Option<u8>,
    /// When the values of each [`Parameter::staged`] expire.
    staged_until: [Option<Duration>; 2],
    /// The last `trial_left` and `staged_count`.
    published: Option<(u32, u8)>,
}

impl Parameters {
    fn new(defaults: &[Vec<u8>], dictionary: &Dictionary) -> Self {
        let parameter = |(default, id): (&Vec<u8>, u16)| {
            let empty = Slot {
                bytes: default.clone(),
                is_filled: false,
            };
            let set = dictionary.item(Kind::Command, id);
            Parameter {
                id,
                default: default.clone(),
                kept: empty.clone(),
                tried: empty.clone(),
                staged: [empty.clone(), empty],
                is_protected: set.is_some_and(Item::is_protected),
                was_refused: false,
            }
        };
        let ids = u16::from_be_bytes([PARAMETERS, FIRST])..;
        Self {
            dictionary: dictionary.clone(),
            all: defaults.iter().zip(ids).map(parameter).collect(),
            trial_ends_at: None,
            interrupted_trial: None,
            staged_until: [None; 2],
            published: None,
        }
    }

    fn count(&self, wanted: impl Fn(&Parameter) -> bool) -> u8 {
        self.all.iter().filter(|it| wanted(it)).count() as u8
    }

    /// Of a change by the command in hand.
    fn cause(&self, out: &Out<Self>) -> Cause {
        match (out.context().for_operator, self.trial_ends_at) {
            (false, _) => Cause::Onboard,
            (true, None) => Cause::Operator,
            (true, Some(_)) => Cause::Trial,
        }
    }

    fn set_or_stage(&mut self, local_id: u8, bytes: &[u8], out: &mut Out<Self>) -> Option<()> {
        let (cause, side) = (self.cause(out), usize::from(out.context().for_operator));
        let stages = local_id >= FIRST_STAGE;
        let index = local_id.checked_sub(if stages { FIRST_STAGE } else { FIRST })?;
        let parameter = self.all.get_mut(usize::from(index))?;
        let product = self.dictionary.item(Kind::Product, parameter.id)?;
        let number = product.values(bytes).next()?.1.to_f64();
        if number.is_some_and(|it| !it.is_finite()) {
            out.event(Event::NotFinite);
            return None;
        }
        if stages {
            parameter.staged.get_mut(side)?.fill(bytes);
            *self.staged_until.get_mut(side)? = Some(out.now().uptime + STAGED_FOR);
        } else {
            parameter.set(bytes, cause, out);
        }
        Some(())
    }

    fn apply(&mut self, count: u8, out: &mut Out<Self>) -> Result<(), Event> {
        let (cause, side) = (self.cause(out), usize::from(out.context().for_operator));
        let is_staged = |it: &Parameter| it.staged.get(side).is_some_and(|it| it.is_filled);
        let staged = self.count(is_staged);
        if staged != count {
            return Err(Event::WrongStagedCount(staged));
        }
        // The craft's own commands pass no protector, and those that staged were checked for it.
        let is_unarmed = out.context().for_operator && !out.context().armed;
        if is_unarmed && self.count(|it| it.is_protected && is_staged(it)) > 0 {
            return Err(Event::ApplyNotArmed);
        }
        for parameter in &mut self.all {
            let staged = parameter.staged.get(side).and_then(Slot::get);
            if let Some(bytes) = staged.map(Payload::cut) {
                parameter.set(&bytes, cause, out);
            }
        }
        self.discard(side);
        Ok(())
    }

    /// Tells how many values were staged.
    fn discard(&mut self, side: usize) -> u8 {
        if let Some(until) = self.staged_until.get_mut(side) {
            *until = None;
        }
        let slots = self.all.iter_mut().filter_map(|it| it.staged.get_mut(side));
        slots.map(|it| u8::from(it.clear())).sum()
    }

    fn end_trial(&mut self, commit: bool, out: &mut Out<Self>) -> Result<(), Event> {
        self.trial_ends_at.take().ok_or(Event::NoTrial)?;
        let count = self.count(|it| it.tried.is_filled);
        for parameter in self.all.iter_mut().filter(|it| it.tried.is_filled) {
            let tried = Payload::cut(parameter.value());
            parameter.tried.clear();
            if commit {
                parameter.keep(&tried, out.context().degraded);
            } else if *tried != *parameter.value() {
                parameter.announce(Cause::Reverted, out);
            }
        }
        if !commit {
            // Or an `apply` that comes too late would set for good what was meant for the trial.
            self.discard(true.into());
        }
        out.store();
        out.event(match commit {
            true => Event::TrialCommitted(count),
            false => Event::TrialReverted(count),
        });
        Ok(())
    }

    fn set_defaults(&mut self, cause: Cause, out: &mut Out<Self>) {
        for parameter in &mut self.all {
            parameter.set(&Payload::cut(&parameter.default), cause, out);
            // The defaults of a fallback must not outlast it.
            if cause != Cause::Trial {
                parameter.kept.clear();
            }
        }
    }

    fn obey(&mut self, command: Command, out: &mut Out<Self>) -> Result<(), Event> {
        match command {
            Command::Trial(seconds) => {
                let end = out.now().uptime + Duration::from_secs(seconds.into());
                out.store_if(self.trial_ends_at.replace(end).is_none());
                out.event(Event::TrialStarted(seconds));
            }
            Command::Commit => self.end_trial(true, out)?,
            Command::Revert => self.end_trial(false, out)?,
            Command::Apply(count) => self.apply(count, out)?,
            Command::Discard => _ = self.discard(out.context().for_operator.into()),
            Command::Reset => self.set_defaults(self.cause(out), out),
        }
        Ok(())
    }

    fn end_what_is_due(&mut self, out: &mut Out<Self>) {
        let now = out.now().uptime;
        if self.trial_ends_at.is_some_and(|at| at <= now) {
            let _ = self.end_trial(false, out);
        }
        for (side, until) in self.staged_until.into_iter().enumerate() {
            if until.is_some_and(|at| at <= now) {
                out.event(Event::StagedExpired(self.discard(side)));
            }
        }
    }

    fn publish(&mut self, out: &mut Out<Self>) {
        let left = (self.trial_ends_at.unwrap_or_default()).saturating_sub(out.now().uptime);
        let left = left.as_secs() as u32 + u32::from(left.subsec_nanos() > 0);
        let staged = self.count(|it| it.staged.iter().any(|it| it.is_filled));
        if self.published.replace((left, staged)) != Some((left, staged)) {
            out.product(Product::TrialLeft(left));
            out.product(Product::StagedCount(staged));
        }
    }
}

impl Component for Parameters {
    const DESCRIPTION: &'static str = "Holds the parameters of the configuration.";
    type Command = Mixed<Command>;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        if let Some(count) = self.interrupted_trial {
            out.event(Event::TrialReverted(count));
            out.store();
        }
        for parameter in &self.all {
            out.product_at(parameter.id as u8, parameter.value());
            let product = self.dictionary.item(Kind::Product, parameter.id);
            if let Some(product) = product.filter(|_| parameter.was_refused) {
                out.event(Event::StoredValueRefused(Text::cut(product.local_name())));
                out.store();
            }
        }
        self.publish(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        if self.published != Some((0, 0)) {
            self.handle(Input::Deadline, out);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        self.trial_ends_at
    }

    fn handle(&mut self, _: Input, out: &mut Out<Self>) {
        self.end_what_is_due(out);
        self.publish(out);
    }

    fn execute(&mut self, command: Mixed<Command>, out: &mut Out<Self>) -> Outcome {
        self.end_what_is_due(out);
        let outcome = match command {
            Mixed::Declared(command) => {
                let result = self.obey(command, out);
                out.outcome(result)
            }
            Mixed::Configured(local_id, bytes) => match self.set_or_stage(local_id, &bytes, out) {
                Some(()) => Outcome::Success,
                None => Outcome::Failure,
            },
        };
        self.publish(out);
        outcome
    }

    fn save(&self, state: &mut Saver) {
        if self.trial_ends_at.is_some() {
            state.put(TRIAL, self.count(|it| it.tried.is_filled));
        }
        for parameter in &self.all {
            let product = self.dictionary.item(Kind::Product, parameter.id);
            if let Some((product, bytes)) = product.zip(parameter.kept.get()) {
                stored::save(product, bytes, state);
            }
        }
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        if record.key == TRIAL {
            self.interrupted_trial = record.get();
            return Some(());
        }
        let id = record.id(Kind::Product)?;
        let parameter = self.all.iter_mut().find(|it| it.id == id)?;
        let bytes = stored::read(record.dictionary.item(Kind::Product, id)?, record);
        parameter.was_refused = bytes.is_none();
        match bytes {
            Some(bytes) => _ = parameter.keep(&bytes, record.degraded),
            // The main configuration may allow it.
            None if record.degraded => return None,
            None => _ = parameter.kept.clear(),
        }
        Some(())
    }

    fn overrides(&self, report: &mut dyn FnMut(Finding)) {
        if self.trial_ends_at.is_some() {
            let words = format_args!("a trial of parameters is running");
            report(Finding { item: None, words });
        }
        for parameter in self.all.iter().filter(|it| it.value() != it.default) {
            if let Some(product) = self.dictionary.item(Kind::Product, parameter.id) {
                let [value, default] = [parameter.value(), &parameter.default]
                    .map(|bytes| self.dictionary.words(product, bytes));
                report(Finding {
                    item: Some((Kind::Product, parameter.id)),
                    words: format_args!("is {value}, and its default is {default}"),
                });
            }
        }
    }

    fn reset(&mut self, out: &mut Out<Self>) {
        self.trial_ends_at = None;
        self.set_defaults(Cause::Operator, out);
        for side in 0..self.staged_until.len() {
            self.discard(side);
        }
        self.publish(out);
    }
}
