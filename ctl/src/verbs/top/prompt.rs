//! The command line of `top`: editing, completion, and what a line means.

use std::sync::Arc;

use flightd_components::dictionary::{Dictionary, Field, Item, Kind, Type};
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::worker::Command;
use crate::verbs::send::{self, argument};

const MAX_LINE: usize = 1024;
const HISTORY: usize = 100;
const ARM: &str = "--arm";
pub const HELP: &str = "[--arm] COMMAND [ARG...], show [PATTERN...] or quit. Tab completes.";

pub enum Order {
    Nothing,
    Quit,
    Show(Vec<String>),
    Send(Command),
}

#[derive(Default)]
pub struct Prompt {
    /// The text before the cursor.
    pub before: String,
    pub after: String,
    /// Why the line was refused, until it is changed.
    pub complaint: Option<String>,
    history: Vec<String>,
    /// How far back in the history the line is from.
    recalled: usize,
}

/// Splits at blanks outside of double quotes.
fn words(line: &str) -> Vec<String> {
    let mut quoted = false;
    let words = line.split(|c| {
        quoted ^= c == '"';
        c == ' ' && !quoted
    });
    let words = words.filter(|word| !word.is_empty());
    words.map(|word| word.replace('"', "")).collect()
}

/// The words without `--arm`, and whether it was among them.
fn disarm(line: &str) -> (Vec<String>, bool) {
    let (arms, words): (Vec<_>, _) = words(line).into_iter().partition(|word| word == ARM);
    (words, !arms.is_empty())
}

impl Prompt {
    pub fn line(&self) -> String {
        format!("{}{}", self.before, self.after)
    }

    pub fn edit(&mut self, key: KeyEvent, dictionary: &Dictionary) {
        self.complaint = None;
        match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (KeyCode::Char(c), false) if self.line().len() < MAX_LINE && !c.is_control() => {
                self.before.push(c);
            }
            (KeyCode::Backspace, _) | (KeyCode::Char('h'), true) => drop(self.before.pop()),
            (KeyCode::Delete, _) => self.after = self.after.chars().skip(1).collect(),
            (KeyCode::Left, _) => self.before.pop().map_or((), |c| self.after.insert(0, c)),
            (KeyCode::Right, _) if !self.after.is_empty() => self.before.push(self.after.remove(0)),
            (KeyCode::Home, _) | (KeyCode::Char('a'), true) => {
                (self.before, self.after) = (String::new(), self.line());
            }
            (KeyCode::End, _) | (KeyCode::Char('e'), true) => {
                (self.before, self.after) = (self.line(), String::new());
            }
            (KeyCode::Esc, _) | (KeyCode::Char('u'), true) => self.recall(0),
            (KeyCode::Up, _) => self.recall(self.history.len().min(self.recalled + 1)),
            (KeyCode::Down, _) => self.recall(self.recalled.saturating_sub(1)),
            (KeyCode::Tab, _) => self.complete(dictionary),
            _ => {}
        }
    }

    fn recall(&mut self, back: usize) {
        let line = self.history.get(self.history.len() - back).cloned();
        (self.before, self.after) = (line.unwrap_or_default(), String::new());
        self.recalled = back;
    }

    /// Moves the line to the history.
    pub fn accept(&mut self) {
        let line = self.line();
        self.history.retain(|earlier| *earlier != line);
        self.history
            .extend((!line.trim().is_empty()).then_some(line));
        self.history
            .drain(..self.history.len().saturating_sub(HISTORY));
        self.complaint = None;
        self.recall(0);
    }

    pub fn order(&self, dictionary: &Arc<Dictionary>) -> Result<Order, String> {
        if self.line().matches('"').count() % 2 == 1 {
            return Err("a quote is not closed".into());
        }
        let (words, arm) = disarm(&self.line());
        let Some((name, rest)) = words.split_first() else {
            return Ok(Order::Nothing);
        };
        match name.to_ascii_lowercase().as_str() {
            "quit" | "q" => Ok(Order::Quit),
            "show" => Ok(Order::Show(rest.into())),
            _ => {
                let command = dictionary.find(Kind::Command, name);
                let command = command.map_err(|unknown| unknown.to_string())?;
                let arguments: Vec<_> = rest.iter().map(|word| argument(command, word)).collect();
                Ok(Order::Send(Command {
                    dictionary: Arc::clone(dictionary),
                    id: command.id,
                    arguments: send::encode(dictionary, command, arguments)?,
                    arm,
                }))
            }
        }
    }

    /// The word that is being typed, without any `name=`, and its possible completions.
    fn candidates<'a>(&'a self, dictionary: &'a Dictionary) -> (&'a str, Vec<&'a str>) {
        let (done, word) = self.before.rsplit_once(' ').unwrap_or(("", &self.before));
        let (key, begun) = word.split_once('=').unwrap_or(("", word));
        let names = |kind| Vec::from_iter(dictionary.items(kind).iter().map(|it| it.name.as_str()));
        let mut candidates = match disarm(done).0.split_first() {
            _ if word.starts_with("--") => vec![ARM],
            None => [names(Kind::Command), vec!["show", "quit"]].concat(),
            Some((first, _)) if first.eq_ignore_ascii_case("show") => names(Kind::Product),
            Some((first, given)) => {
                let command = dictionary.find(Kind::Command, first).ok();
                let field = command.and_then(|command| next_field(command, given, key));
                match field.map(|field| &field.ty) {
                    Some(Type::Enum { values }) => values.iter().map(|it| &*it.name).collect(),
                    Some(Type::Bool) => vec!["false", "true"],
                    Some(Type::CommandId) => names(Kind::Command),
                    Some(Type::EventId) => names(Kind::Event),
                    Some(Type::FaultId) => names(Kind::Fault),
                    Some(Type::Apid) => names(Kind::Packet),
                    _ => Vec::new(),
                }
            }
        };
        let lower = begun.to_ascii_lowercase();
        candidates.retain(|candidate| candidate.starts_with(&lower));
        (begun, candidates)
    }

    /// Completes the word up to the longest common prefix of the candidates.
    fn complete(&mut self, dictionary: &Dictionary) {
        let (begun, candidates) = self.candidates(dictionary);
        let Some(mut common) = candidates.first().map(|first| first.to_string()) else {
            return;
        };
        while !candidates.iter().all(|it| it.starts_with(&common)) {
            common.pop();
        }
        common.extend((candidates.len() == 1).then_some(' '));
        self.before.truncate(self.before.len() - begun.len());
        self.before += &common;
    }

    /// What could be typed next, if anything is typed.
    pub fn hint(&self, dictionary: &Dictionary) -> Option<String> {
        let (words, _) = disarm(&self.line());
        let command = dictionary.find(Kind::Command, words.first()?).ok();
        let (begun, candidates) = self.candidates(dictionary);
        if candidates.len() > 1 || candidates.iter().any(|it| *it != begun) {
            // List component names in place of their items, until the user has typed a `.`.
            let short = candidates.iter().map(|it| match begun.contains('.') {
                true => it.split_once('.').map_or(*it, |(_, local)| local),
                false => it.split_inclusive('.').next().unwrap_or(it),
            });
            let mut short: Vec<_> = short.collect();
            short.dedup();
            return Some(short.join("  "));
        }
        Some(command.map_or(HELP.into(), usage))
    }
}

/// The field called `key`, or the first that the words `given` leave open.
fn next_field<'a>(command: &'a Item, given: &[String], key: &str) -> Option<&'a Field> {
    let mut fields = command.fields.iter();
    if !key.is_empty() {
        return fields.find(|field| field.name.eq_ignore_ascii_case(key));
    }
    let named: Vec<_> = given
        .iter()
        .filter_map(|it| argument(command, it).name)
        .collect();
    fields
        .filter(|field| !named.iter().any(|it| it.eq_ignore_ascii_case(&field.name)))
        .nth(given.len() - named.len())
}

fn usage(command: &Item) -> String {
    let fields = command.fields.iter();
    let mut parts: Vec<_> = fields.map(|it| format!("<{}: {it}>", it.name)).collect();
    parts.extend(command.is_protected().then(|| format!("Needs {ARM}.")));
    parts.push(command.description.replace('\n', " "));
    parts.join("  ")
}

#[cfg(test)]
mod tests {
    use std::sync::OnceLock;

    use flightd::Mission;
    use flightd::config::Config;
    use proptest::prelude::*;

    use super::*;

    fn bench() -> Arc<Dictionary> {
        static BENCH: OnceLock<Arc<Dictionary>> = OnceLock::new();
        let make = || Arc::new(Config::bench(&Mission::new()).unwrap().dictionary);
        Arc::clone(BENCH.get_or_init(make))
    }

    fn typed(keys: &str, dictionary: &Dictionary) -> Prompt {
        let mut prompt = Prompt::default();
        for key in keys.chars() {
            let code = match key {
                '\t' => KeyCode::Tab,
                '←' => KeyCode::Left,
                '→' => KeyCode::Right,
                '↑' => KeyCode::Up,
                '↓' => KeyCode::Down,
                '⌫' => KeyCode::Backspace,
                '\n' => {
                    prompt.accept();
                    continue;
                }
                c => KeyCode::Char(c),
            };
            prompt.edit(code.into(), dictionary);
        }
        prompt
    }

    #[test]
    fn commands_and_their_arguments_complete() {
        let dictionary = bench();
        let line = |keys| typed(keys, &dictionary).line();
        assert_eq!(line("ROU\tn\t"), "router.noop");
        assert_eq!(
            line("--a\tsystem.ra\tsystem.te\t"),
            "--arm system.raise_fault system.test "
        );
        assert_eq!(
            line("telemetry.set_p\tperiod=1 telemetry.h\t"),
            "telemetry.set_packet_period period=1 telemetry.housekeeping "
        );
        assert_eq!(line("show system.upt\t"), "show system.uptime ");
        assert_eq!(line("one\ntwo\n↑↑↑↓←⌫"), "to");
    }

    #[test]
    fn quotes_keep_blanks_in_a_word() {
        assert_eq!(words(r#" a  b="c d" "" "#), ["a", "b=c d", ""]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_keys_give_a_line_that_is_taken_or_refused_with_a_cause(
            keys in "(router.noop_arg |system.raise_fault |[rs é=\"1.\t\n←→↑↓⌫-]){0,30}",
        ) {
            let dictionary = bench();
            let prompt = typed(&keys, &dictionary);
            prop_assert!(prompt.hint(&dictionary).is_none_or(|hint| !hint.is_empty()));
            prop_assert!(prompt.order(&dictionary).err().is_none_or(|cause| !cause.is_empty()));
        }
    }
}
