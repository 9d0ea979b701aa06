//! Conditions over data products and parameters. One that has held for long enough is a fault,
//! which the monitor raises and follows up as it does a limit's.

mod area;
mod condition;
mod inputs;
mod lexer;
mod parser;
mod settings;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;
use core::time::Duration;

use area::Area;
use condition::{Facts, MAX_STEPS, Step, UNKNOWN, evaluate};
use inputs::Inputs;
use settings::Settings;
pub(crate) use settings::tables;

use crate::dictionary::{Dictionary, Kind};
use crate::io::Input;
use crate::{Component, FaultId, Nothing, Out, Outcome, Output, declare, enumeration};

enumeration! {
    /// What a rule's data product says of its condition.
    pub enum Truth {
        /// It does not hold.
        False = 0,
        /// It holds.
        True = 1,
        /// It depends on a value that is missing.
        Unknown = 2,
    }
}

declare! {
    /// The events of the rules.
    #[non_exhaustive]
    pub enum Event {
        /// The condition of a rule has held for its `for_s`.
        Triggered(rule: FaultId) = 0 [warning],
        /// The condition of a rule that had triggered is false, so it can trigger again.
        Cleared(rule: FaultId) = 1,
    }
}

#[derive(Clone, Debug)]
struct Rule {
    /// Of its fault and of its data product.
    id: u16,
    steps: Vec<Step>,
    lasting: Duration,
    holds: Option<bool>,
    /// The uptime at which it will have held for long enough, until that has come.
    due: Option<Duration>,
    has_triggered: bool,
}

impl Rule {
    fn new(id: u16, steps: Vec<Step>, lasting: Duration) -> Self {
        Self {
            id,
            steps,
            lasting,
            holds: None,
            due: None,
            has_triggered: false,
        }
    }

    /// To the monitor, a condition that has not held for long enough is still unknown.
    fn change(&mut self, holds: Option<bool>, out: &mut Out<Rules>) {
        let truth = match holds {
            Some(false) => Truth::False,
            Some(true) => Truth::True,
            None => Truth::Unknown,
        };
        self.holds = holds;
        self.due = (truth == Truth::True).then(|| out.now().uptime + self.lasting);
        out.product_at(self.id as u8, &[truth as u8]);
        out.post(Output::Condition(self.id, holds.filter(|it| !it)));
        if truth == Truth::False && core::mem::take(&mut self.has_triggered) {
            out.event(Event::Cleared(FaultId(self.id)));
        }
    }

    fn trigger(&mut self, out: &mut Out<Rules>) {
        out.post(Output::Condition(self.id, Some(true)));
        if !core::mem::replace(&mut self.has_triggered, true) {
            out.event(Event::Triggered(FaultId(self.id)));
        }
    }
}

/// Evaluates the rules of the configuration.
#[derive(Debug)]
pub struct Rules {
    dictionary: Dictionary,
    rules: Vec<Rule>,
    areas: Vec<Area>,
    inputs: Inputs,
    stack: Vec<f64>,
    /// Whether an input has had a value since the last tick.
    has_news: bool,
    /// Whether a condition can change without that.
    uses_age: bool,
}

impl Rules {
    fn new(settings: &Settings, dictionary: &Dictionary) -> Self {
        let mut steps = settings.rules.iter().flat_map(|it| &it.steps);
        Self {
            dictionary: dictionary.clone(),
            rules: settings.rules.clone(),
            areas: settings.areas.clone(),
            inputs: settings.inputs.clone(),
            stack: Vec::with_capacity(MAX_STEPS),
            has_news: true,
            uses_age: steps.any(|it| matches!(it, Step::Age(_))),
        }
    }
}

impl Component for Rules {
    const DESCRIPTION: &'static str = "Raises a fault when the condition of a rule holds.";
    type Command = Nothing;
    type Event = Event;
    type Product = Nothing;
    type Fault = Nothing;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.rules.iter_mut().for_each(|it| it.change(None, out));
    }

    fn execute(&mut self, command: Nothing, _: &mut Out<Self>) -> Outcome {
        match command {}
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        let uptime = out.now().uptime.as_secs_f64();
        self.has_news = true;
        match input {
            Input::Product(id, bytes) => {
                if let Some(product) = self.dictionary.item(Kind::Product, id) {
                    self.inputs.observe(product, bytes, uptime);
                }
            }
            Input::OutOfRange(id, field, value) => {
                self.inputs.set((id, field.into()), value, uptime);
            }
            _ => {}
        }
    }

    /// Only a tick evaluates, so that no rule sees half of the values that were published together.
    fn tick(&mut self, out: &mut Out<Self>) {
        let now = out.now().uptime;
        let may_differ = core::mem::take(&mut self.has_news) || self.uses_age;
        let uptime = now.as_secs_f64();
        for rule in &mut self.rules {
            if may_differ {
                let facts = Facts {
                    inputs: &self.inputs.values,
                    areas: &self.areas,
                    uptime,
                };
                let holds = evaluate(&rule.steps, &facts, &mut self.stack);
                // For the rules below, in this same tick.
                let number = holds.map_or(UNKNOWN, |it| u8::from(it).into());
                self.inputs.set((rule.id, 0), number, uptime);
                if holds != rule.holds {
                    rule.change(holds, out);
                }
            }
            if rule.due.take_if(|at| *at <= now).is_some() {
                rule.trigger(out);
            }
        }
    }
}
