//! A condition that has passed the type check, and its evaluation.
//!
//! Every value is an `f64`: false is 0, true is 1, an enum is its number, and unknown is NaN.

use alloc::vec::Vec;

use super::area::Area;

/// The most values and operators in a condition.
pub(super) const MAX_STEPS: usize = 128;
pub(super) const UNKNOWN: f64 = f64::NAN;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Binary {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// One step of a stack machine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    Constant(f64),
    /// The input with this index.
    Input(usize),
    /// The seconds since the uptime that the input with this index holds.
    Age(usize),
    Not,
    Negate,
    Abs,
    Binary(Binary),
    /// Whether a latitude and a longitude are in the area with this index.
    Inside(usize),
}

fn number(truth: bool) -> f64 {
    u8::from(truth).into()
}

/// `value`, unless it is infinite, as after a division by zero.
pub(super) fn finite(value: f64) -> f64 {
    if value.is_finite() { value } else { UNKNOWN }
}

impl Binary {
    /// `and` and `or` are those of Kleene's logic.
    fn apply(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Or if left == 1.0 || right == 1.0 => 1.0,
            Self::And if left == 0.0 || right == 0.0 => 0.0,
            _ if left.is_nan() || right.is_nan() => UNKNOWN,
            Self::Or => 0.0,
            Self::And => 1.0,
            Self::Equal => number(left == right),
            Self::NotEqual => number(left != right),
            Self::Less => number(left < right),
            Self::LessOrEqual => number(left <= right),
            Self::Greater => number(left > right),
            Self::GreaterOrEqual => number(left >= right),
            Self::Add => finite(left + right),
            Self::Subtract => finite(left - right),
            Self::Multiply => finite(left * right),
            Self::Divide => finite(left / right),
        }
    }
}

/// All that a condition can depend on.
pub(super) struct Facts<'a> {
    pub(super) inputs: &'a [f64],
    pub(super) areas: &'a [Area],
    /// In seconds.
    pub(super) uptime: f64,
}

/// Whether the condition holds, if that is known. `stack` has room for [`MAX_STEPS`].
pub(super) fn evaluate(steps: &[Step], facts: &Facts, stack: &mut Vec<f64>) -> Option<bool> {
    stack.clear();
    for step in steps {
        let value = match *step {
            Step::Constant(value) => value,
            Step::Input(index) => *facts.inputs.get(index)?,
            Step::Age(index) => facts.uptime - facts.inputs.get(index)?,
            Step::Not => 1.0 - stack.pop()?,
            Step::Negate => -stack.pop()?,
            Step::Abs => stack.pop()?.abs(),
            Step::Binary(operator) => {
                let (right, left) = (stack.pop()?, stack.pop()?);
                operator.apply(left, right)
            }
            Step::Inside(index) => {
                let (longitude, latitude) = (stack.pop()?, stack.pop()?);
                let inside = facts.areas.get(index)?.contains(latitude, longitude);
                inside.map_or(UNKNOWN, number)
            }
        };
        stack.push(value);
    }
    stack.pop().filter(|it| !it.is_nan()).map(|it| it == 1.0)
}
