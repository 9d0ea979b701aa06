//! Parses a condition and checks its types, in one pass.
//!
//! ```text
//! or         = and {"or" and}
//! and        = not {"and" not}
//! not        = "not" not | comparison
//! comparison = sum [("==" | "!=" | "<" | "<=" | ">" | ">=") sum]
//! sum        = product {("+" | "-") product}
//! product    = value {("*" | "/") value}
//! value      = NUMBER | LABEL | "true" | "false" | NAME | "-" value | "(" or ")"
//!            | "abs(" or ")" | "age(" NAME ")" | "inside(" AREA ["," or "," or] ")"
//! ```

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::area::Area;
use super::condition::{Binary, MAX_STEPS, Step};
use super::inputs::{Inputs, Part};
use super::lexer;
use crate::dictionary::{Dictionary, Item, Kind, Type, slip};
use crate::ids::RULES;

const MAX_LENGTH: usize = 2048;
/// The most parentheses, functions, `not` and signs inside each other.
const MAX_DEPTH: usize = 16;

// How tightly the operators bind.
const OR: u8 = 0;
const AND: u8 = 1;
const COMPARISON: u8 = 2;
const SUM: u8 = 3;
const PRODUCT: u8 = 4;
const SIGN: u8 = 5;

const OPERATORS: [(&str, Binary, u8); 12] = [
    ("or", Binary::Or, OR),
    ("and", Binary::And, AND),
    ("==", Binary::Equal, COMPARISON),
    ("!=", Binary::NotEqual, COMPARISON),
    ("<", Binary::Less, COMPARISON),
    ("<=", Binary::LessOrEqual, COMPARISON),
    (">", Binary::Greater, COMPARISON),
    (">=", Binary::GreaterOrEqual, COMPARISON),
    ("+", Binary::Add, SUM),
    ("-", Binary::Subtract, SUM),
    ("*", Binary::Multiply, PRODUCT),
    ("/", Binary::Divide, PRODUCT),
];

/// The error says what is wrong, and where.
type Result<T> = core::result::Result<T, String>;

#[derive(Clone, Copy, PartialEq)]
enum Class<'a> {
    Truth,
    Number,
    /// A field of the type `f32`.
    F32,
    /// A number as written, in the step with this index.
    Literal(usize),
    Enum(&'a Type),
    /// A name in quotes. The step with this index gets its number once its enum is known.
    Label(&'a str, usize),
}

impl Class<'_> {
    fn words(self) -> &'static str {
        match self {
            Self::Truth => "true or false",
            Self::Number | Self::F32 | Self::Literal(_) => "a number",
            Self::Enum(_) => "an enum",
            Self::Label(..) => "a name in quotes",
        }
    }
}

/// A part of the condition that has been parsed, with the byte at which it begins.
#[derive(Clone, Copy)]
struct Operand<'a>(Class<'a>, usize);

/// What a condition can name.
pub(super) struct Scope<'a> {
    pub(super) dictionary: &'a Dictionary,
    pub(super) areas: &'a [Area],
    /// The id of the condition's own rule.
    pub(super) rule: u16,
}

struct Parser<'a> {
    text: &'a str,
    /// The byte at which the next token begins.
    at: usize,
    depth: usize,
    scope: &'a Scope<'a>,
    inputs: &'a mut Inputs,
    steps: Vec<Step>,
    products: Vec<u16>,
}

/// The steps of the condition `text`, and the ids of the data products that it uses.
pub(super) fn parse(
    text: &str,
    scope: &Scope,
    inputs: &mut Inputs,
) -> Result<(Vec<Step>, Vec<u16>)> {
    if text.len() > MAX_LENGTH {
        return Err(format!("a condition may have {MAX_LENGTH} bytes at most"));
    }
    let mut parser = Parser {
        text,
        at: text.len() - text.trim_start().len(),
        depth: 0,
        scope,
        inputs,
        steps: Vec::new(),
        products: Vec::new(),
    };
    let whole = parser.expression(OR)?;
    if !parser.peek().is_empty() {
        return Err(parser.unexpected("an operator"));
    }
    parser.require(whole, Class::Truth)?;
    Ok((parser.steps, parser.products))
}

impl<'a> Parser<'a> {
    fn peek(&self) -> &'a str {
        lexer::token(self.text.get(self.at..).unwrap_or_default())
    }

    fn next(&mut self) -> &'a str {
        let token = self.peek();
        let rest = self.text.get(self.at + token.len()..).unwrap_or_default();
        self.at = self.text.len() - rest.trim_start().len();
        token
    }

    fn accept(&mut self, token: &str) -> bool {
        let found = self.peek().eq_ignore_ascii_case(token);
        if found {
            self.next();
        }
        found
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        match self.accept(token) {
            true => Ok(()),
            false => Err(self.unexpected(&format!("`{token}`"))),
        }
    }

    fn error(&self, at: usize, cause: &str) -> String {
        let (before, rest) = self.text.split_at_checked(at).unwrap_or_default();
        let line = rest.lines().next().unwrap_or_default();
        match String::from_iter(line.chars().take(24)) {
            _ if rest.is_empty() => format!("at the end: {cause}"),
            near => format!(
                "at character {}, `{near}`: {cause}",
                before.chars().count() + 1
            ),
        }
    }

    fn unexpected(&self, wanted: &str) -> String {
        let hint = match self.peek() {
            "=" => " (write ==)",
            "&&" | "&" => " (write and)",
            "||" | "|" => " (write or)",
            "!" => " (write not)",
            "'" | "\"" => " (the closing quote is missing)",
            _ => "",
        };
        self.error(self.at, &format!("expected {wanted}{hint}"))
    }

    fn require(&self, Operand(found, at): Operand, wanted: Class) -> Result<()> {
        let (found, wanted) = (found.words(), wanted.words());
        match found == wanted {
            true => Ok(()),
            false => Err(self.error(at, &format!("expected {wanted}, found {found}"))),
        }
    }

    /// Gives the index of the step.
    fn emit(&mut self, step: Step) -> Result<usize> {
        if self.steps.len() == MAX_STEPS {
            let cause = format!("a condition may have {MAX_STEPS} values and operators at most");
            return Err(self.error(self.at, &cause));
        }
        self.steps.push(step);
        Ok(self.steps.len() - 1)
    }

    fn change_constant(&mut self, index: usize, change: &dyn Fn(f64) -> f64) {
        if let Some(Step::Constant(value)) = self.steps.get_mut(index) {
            *value = change(*value);
        }
    }

    /// Parses on as long as the operators bind at least as tightly as `least`.
    fn expression(&mut self, least: u8) -> Result<Operand<'a>> {
        let mut left = self.operand(least)?;
        let mut has_compared = false;
        loop {
            let (token, at) = (self.peek(), self.at);
            let operator = OPERATORS.iter().find(|it| it.0.eq_ignore_ascii_case(token));
            let Some(&(_, operator, level)) = operator.filter(|it| it.2 >= least) else {
                return Ok(left);
            };
            if level == COMPARISON && core::mem::replace(&mut has_compared, true) {
                return Err(self.error(at, "comparisons cannot be chained (write a < b and b < c)"));
            }
            self.next();
            let right = self.expression(level + 1)?;
            let is_logic = level < COMPARISON;
            if !matches!(operator, Binary::Equal | Binary::NotEqual) {
                let wanted = if is_logic {
                    Class::Truth
                } else {
                    Class::Number
                };
                self.require(left, wanted)?;
                self.require(right, wanted)?;
            }
            if level == COMPARISON {
                self.make_comparable(left, right)?;
            }
            self.emit(Step::Binary(operator))?;
            left.0 = match level {
                SUM | PRODUCT => Class::Number,
                _ => Class::Truth,
            };
        }
    }

    fn make_comparable(&mut self, left: Operand, right: Operand) -> Result<()> {
        for (Operand(one, _), Operand(other, at)) in [(left, right), (right, left)] {
            match (one, other) {
                // 0.1 as an f32 is above 0.1 as an f64.
                (Class::F32, Class::Literal(index)) => {
                    self.change_constant(index, &|it| f64::from(it as f32));
                }
                (Class::Enum(ty @ Type::Enum { values }), Class::Label(label, index)) => {
                    let Some(variant) =
                        values.iter().find(|it| it.name.eq_ignore_ascii_case(label))
                    else {
                        let names = Vec::from_iter(values.iter().map(|it| it.name.as_str()));
                        let cause = format!("{label:?} is not one of {ty}{}", slip(label, &names));
                        return Err(self.error(at, &cause));
                    };
                    self.change_constant(index, &|_| variant.value.into());
                    return Ok(());
                }
                _ => {}
            }
        }
        match (left.0, right.0) {
            (Class::Enum(ty), other) if other != left.0 => {
                Err(self.error(right.1, &format!("expected one of {ty}, in quotes")))
            }
            (Class::Label(..), _) => self.require(right, Class::Enum(&Type::Raw)),
            _ => self.require(right, left.0),
        }
    }

    /// An expression inside another, which must be of the class `wanted` if that is given.
    fn nested(&mut self, least: u8, wanted: Option<Class>) -> Result<Class<'a>> {
        if self.depth == MAX_DEPTH {
            let cause = format!("a condition may be nested {MAX_DEPTH} deep at most");
            return Err(self.error(self.at, &cause));
        }
        self.depth += 1;
        let inner = self.expression(least)?;
        self.depth -= 1;
        self.require(inner, wanted.unwrap_or(inner.0))?;
        Ok(inner.0)
    }

    fn operand(&mut self, least: u8) -> Result<Operand<'a>> {
        let (token, at) = (self.peek(), self.at);
        let is = |word: &str| token.eq_ignore_ascii_case(word);
        let is_name = token.starts_with(|it: char| it.is_ascii_alphabetic());
        let is_misplaced = is("and") || is("or") || is("not") && least > COMPARISON;
        let is_value = is_name && !is_misplaced;
        let label = lexer::label(token);
        if !(is_value || is("(") || is("-") || lexer::is_number(token) || label.is_some()) {
            return Err(self.unexpected("a value"));
        }
        self.next();
        let class = if let Some(label) = label {
            Class::Label(label, self.emit(Step::Constant(0.0))?)
        } else if lexer::is_number(token) {
            let number =
                lexer::number(token).ok_or_else(|| self.error(at, "this is not a number"))?;
            Class::Literal(self.emit(Step::Constant(number))?)
        } else if is("true") || is("false") {
            self.emit(Step::Constant(u8::from(is("true")).into()))?;
            Class::Truth
        } else if is("not") {
            self.nested(COMPARISON, Some(Class::Truth))?;
            self.emit(Step::Not)?;
            Class::Truth
        } else if is("-") {
            let class = self.nested(SIGN, Some(Class::Number))?;
            match class {
                Class::Literal(index) => self.change_constant(index, &|it| -it),
                _ => _ = self.emit(Step::Negate)?,
            }
            class
        } else if is("(") {
            let class = self.nested(OR, None)?;
            self.expect(")")?;
            class
        } else if self.accept("(") {
            let class = self.function(token, at)?;
            self.expect(")")?;
            class
        } else {
            self.field(token, at)?
        };
        Ok(Operand(class, at))
    }

    fn function(&mut self, name: &str, at: usize) -> Result<Class<'a>> {
        let argument_at = self.at;
        match name.to_ascii_lowercase().as_str() {
            "abs" => {
                let class = self.nested(OR, Some(Class::Number))?;
                self.emit(Step::Abs)?;
                Ok(if class == Class::F32 {
                    class
                } else {
                    Class::Number
                })
            }
            "age" => {
                let name = self.next();
                let product = self.product(name, argument_at)?;
                let index = self.inputs.index_of(product.id, Part::Time);
                self.emit(Step::Age(index))?;
                Ok(Class::Number)
            }
            "inside" => self.inside(at),
            _ => {
                let hint = slip(name, &["abs", "age", "inside"]);
                Err(self.error(at, &format!("the functions are abs, age and inside{hint}")))
            }
        }
    }

    fn inside(&mut self, at: usize) -> Result<Class<'a>> {
        let (name_at, name) = (self.at, self.next());
        let name = lexer::label(name).unwrap_or(name);
        let names = Vec::from_iter(self.scope.areas.iter().map(|it| it.name.as_str()));
        let Some(area) = names.iter().position(|it| it.eq_ignore_ascii_case(name)) else {
            let cause = format!("there is no [[area]] {name:?}{}", slip(name, &names));
            return Err(self.error(name_at, &cause));
        };
        let has_position = self.peek() == ",";
        for default in ["gps.latitude", "gps.longitude"] {
            if has_position {
                self.expect(",")?;
                self.nested(OR, Some(Class::Number))?;
            } else if self.scope.dictionary.find(Kind::Product, default).is_ok() {
                let class = self.field(default, at)?;
                self.require(Operand(class, at), Class::Number)?;
            } else {
                let cause = format!(
                    "inside needs a position (add the table [gps], or write inside({name}, LATITUDE, LONGITUDE))"
                );
                return Err(self.error(at, &cause));
            }
        }
        self.emit(Step::Inside(area))?;
        Ok(Class::Truth)
    }

    fn product(&mut self, name: &str, at: usize) -> Result<&'a Item> {
        let product = self.scope.dictionary.find(Kind::Product, name);
        let product = product.map_err(|unknown| match name.contains('.') {
            true => self.error(at, &unknown.to_string()),
            false => self.error(at, &format!("{unknown}; the value of an enum needs quotes")),
        })?;
        if product.id >> 8 == RULES.into() && product.id >= self.scope.rule {
            return Err(self.error(at, "a rule can use only the rules above it"));
        }
        self.products.push(product.id);
        Ok(product)
    }

    /// `name` is `component.product`, or `component.product.field`.
    fn field(&mut self, name: &str, at: usize) -> Result<Class<'a>> {
        let (product, field) = match name.rsplit_once('.') {
            Some((product, field)) if product.contains('.') => (product, Some(field)),
            _ => (name, None),
        };
        let product = self.product(product, at)?;
        let names = Vec::from_iter(product.fields.iter().map(|it| it.name.as_str()));
        let index = match field {
            Some(field) => names.iter().position(|it| it.eq_ignore_ascii_case(field)),
            None => (names.len() == 1).then_some(0),
        };
        let Some((index, field)) = index.and_then(|it| Some((it, product.fields.get(it)?))) else {
            let (name, hint) = (&product.name, slip(field.unwrap_or_default(), &names));
            let cause = format!(
                "expected {name}.FIELD, with one of {}{hint}",
                names.join(", ")
            );
            return Err(self.error(at, &cause));
        };
        let class = match &field.ty {
            _ if product.id >> 8 == RULES.into() => Class::Truth,
            Type::Bool => Class::Truth,
            Type::F32 => Class::F32,
            ty @ Type::Enum { .. } => Class::Enum(ty),
            ty if ty.is_number() => Class::Number,
            ty => {
                let cause = format!("expected a number, a bool or an enum, found the type {ty}");
                return Err(self.error(at, &cause));
            }
        };
        let index = self.inputs.index_of(product.id, Part::Field(index));
        self.emit(Step::Input(index))?;
        Ok(class)
    }
}
