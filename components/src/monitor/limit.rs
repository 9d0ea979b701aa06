//! Limit checking for one numeric field of a data product.

use core::time::Duration;

use super::{Event, Monitor};
use crate::dictionary::{Item, Type};
use crate::{FaultId, Out};

/// The bounds of one field of a data product.
#[derive(Clone, Debug)]
pub struct Limit {
    /// The data product.
    pub product: Item,
    /// The index of its field, which is a number.
    pub field: usize,
    /// An excursion begins below this.
    pub below: f64,
    /// An excursion begins above this.
    pub above: f64,
    /// The parameters that give `below` and `above`. Such a bound is NaN until its first value.
    pub parameters: [Option<Item>; 2],
    /// Hysteresis: an excursion that has become a fault ends only this far inside the bounds.
    pub margin: f64,
    /// How long an excursion lasts before it is a fault.
    pub lasting: Duration,
    /// The fault that is raised after `lasting`.
    pub fault: FaultId,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum LimitState {
    Inside,
    /// Out of bounds since this uptime, but not yet a fault.
    Outside(Duration),
    Crossed,
}

#[derive(Debug)]
pub(super) struct Watch {
    pub(super) limit: Limit,
    state: LimitState,
    value: f64,
    /// Whether a parameter has moved a bound since the last tick.
    has_moved: bool,
    /// The values at which an excursion became a fault and ended, until a tick reports them.
    crossed: Option<f64>,
    cleared: Option<f64>,
    /// Whether the data product is missing, and whether it was at the last tick.
    is_missing: bool,
    was_missing: bool,
}

impl Watch {
    pub(super) fn new(limit: Limit) -> Self {
        Self {
            limit,
            state: LimitState::Inside,
            value: f64::NAN,
            has_moved: false,
            crossed: None,
            cleared: None,
            is_missing: false,
            was_missing: false,
        }
    }

    /// Checks a new value of the data product. NaN is ignored. A missing value ends an excursion
    /// that is no fault yet, and suspends one that is.
    pub(super) fn observe(&mut self, bytes: &[u8], now: Duration) {
        if bytes.is_empty() {
            self.age(now);
            self.is_missing = true;
            if !self.is_crossed() {
                self.state = LimitState::Inside;
            }
        }
        let value = self.limit.product.values(bytes).nth(self.limit.field);
        if let Some(value) = value.and_then(|(_, value)| value.to_f64()) {
            self.observe_number(value, now);
        }
    }

    /// Takes the value of a parameter. The next tick checks the last value again, when both bounds are new.
    pub(super) fn observe_parameter(&mut self, id: u16, bytes: &[u8]) {
        let bounds = [&mut self.limit.below, &mut self.limit.above];
        for (bound, parameter) in bounds.into_iter().zip(&self.limit.parameters) {
            let parameter = parameter.as_ref().filter(|it| it.id == id);
            if let Some(value) = parameter.and_then(|it| it.values(bytes).next()?.1.to_f64()) {
                (*bound, self.has_moved) = (value, true);
            }
        }
    }

    /// As `observe`, for a plain number, such as one that the data product could not hold.
    pub(super) fn observe_number(&mut self, value: f64, now: Duration) {
        let Limit {
            field,
            below,
            above,
            margin,
            ..
        } = self.limit;
        // Round the bounds to the field's precision: 0.1 as an f32 is above 0.1 as an f64.
        let is_f32 = self
            .limit
            .product
            .fields
            .get(field)
            .is_some_and(|it| it.ty == Type::F32);
        let [below, above] =
            [below, above].map(|it| if is_f32 { f64::from(it as f32) } else { it });
        if value.is_nan() {
            return;
        }
        self.age(now);
        (self.value, self.is_missing) = (value, false);
        if below.is_nan() || above.is_nan() {
            return;
        }
        // Parameters can bring the bounds so near that no value would end an excursion.
        let margin = margin.min((above - below) / 2.0).max(0.0);
        let inside = |margin: f64| below + margin <= value && value <= above - margin;
        match self.state {
            LimitState::Inside if !inside(0.0) => self.state = LimitState::Outside(now),
            LimitState::Outside(_) if inside(0.0) => self.state = LimitState::Inside,
            LimitState::Crossed if inside(margin) => {
                (self.state, self.cleared) = (LimitState::Inside, Some(value));
            }
            _ => {}
        }
    }

    /// Whether an excursion has become a fault, and lasts.
    pub(super) fn is_crossed(&self) -> bool {
        self.state == LimitState::Crossed
    }

    /// Whether a present value shows that.
    pub(super) fn is_known_crossed(&self) -> bool {
        self.is_crossed() && !self.is_missing
    }

    /// Goes on with an excursion of the last run, until a value ends it.
    pub(super) fn resume(&mut self) {
        self.state = LimitState::Crossed;
    }

    /// Reports changes since the last tick. Returns `None` if there are none, and else whether a
    /// fault was raised.
    pub(super) fn tick(&mut self, out: &mut Out<Monitor>) -> Option<bool> {
        if core::mem::take(&mut self.has_moved) && !self.is_missing {
            self.observe_number(self.value, out.now().uptime);
        }
        self.age(out.now().uptime);
        let came_or_went =
            core::mem::replace(&mut self.was_missing, self.is_missing) != self.is_missing;
        let changed = self.cleared.is_some() || came_or_went;
        let news = self.crossed.map(|_| true).or(changed.then_some(false));
        let (product, fault) = (self.limit.product.id, self.limit.fault);
        // A rule has events of its own.
        let reports = |_: &f64| product >> 8 != crate::ids::RULES.into();
        if let Some(value) = self.crossed.take() {
            if reports(&value) {
                out.event(Event::LimitCrossed(fault, product, value));
            }
            out.raise(fault, &[]);
        }
        if let Some(value) = self.cleared.take().filter(reports) {
            out.event(Event::LimitCleared(fault, product, value));
        }
        news
    }

    fn age(&mut self, now: Duration) {
        if matches!(self.state, LimitState::Outside(since) if since + self.limit.lasting <= now) {
            (self.state, self.crossed, self.cleared) =
                (LimitState::Crossed, Some(self.value), None);
        }
    }
}
