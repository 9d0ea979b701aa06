//! `flightctl send`

use std::ffi::OsString;
use std::time::{Duration, Instant};

use flightd_components::Status;
use flightd_components::dictionary::{Argument, Dictionary, Field, Item, Kind, Type};
use flightd_components::storage::Health;
use flightd_wire::MAX_ARGUMENTS;

use super::{help, stored};
use crate::contact::{Contact, NOT_STORED};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::selection::Selection;
use crate::value::name_of;
use crate::{date, digest, output};

/// A prefix that hides a negative number from clap. No real argument can contain a NUL.
const SHIELD: char = '\0';

/// The last arguments of a command that may be left out.
const DEFAULTS: [(&str, &str, &str); 2] = [
    ("recorder.export", "packets", "*"),
    ("recorder.export", "every", "1"),
];

#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Send {
    /// The command, by name or id
    #[arg(required_unless_present = "help")]
    name: Option<String>,
    /// Its arguments, in order or as name=value
    #[arg(value_name = "ARG")]
    arguments: Vec<String>,
    /// Send an arm first, which a protected command needs
    #[arg(long)]
    arm: bool,
    /// With --arm: send it even if the arm is not confirmed, as while the transmitter is off
    #[arg(long, requires = "arm")]
    blind: bool,
    /// Store it on board to run at this time, such as 2031-03-01T12:00:00Z, by the craft's clock
    #[arg(long, value_name = "TIME", conflicts_with = "delay")]
    at: Option<String>,
    /// Store it on board to run after a delay, such as 90s or 2h30m
    #[arg(long = "in", value_name = "DELAY", value_parser = date::delay)]
    delay: Option<Duration>,
    /// The bytes of the arguments, sent unchecked
    #[arg(long, value_name = "HEX", conflicts_with = "arguments")]
    raw: Option<String>,
    /// Print help; with NAME, for that command
    #[arg(long, short)]
    help: bool,
}

/// Prefixes the negative numbers among the arguments of `send` with `SHIELD`. clap reads `-1e-3`
/// and `-.5` as options, and `allow_hyphen_values` would read `--json` as an argument.
pub fn shield_numbers(words: impl Iterator<Item = OsString>) -> impl Iterator<Item = OsString> {
    let (mut in_send, mut after_option) = (false, false);
    words.map(move |word| {
        let text = word.to_str().unwrap_or_default();
        let negative = text.starts_with('-') && text.parse::<f64>().is_ok();
        let shielded = (in_send && negative && !after_option).then(|| format!("{SHIELD}{text}"));
        in_send |= text == "send";
        let is_flag = matches!(text, "--" | "--arm" | "--blind" | "--json") || text.contains('=');
        after_option = text.starts_with("--") && !is_flag;
        shielded.map_or(word, OsString::from)
    })
}

impl Send {
    pub fn run(self, options: &Options) -> Result {
        let Some(name) = &self.name else {
            return help::of_verb(Some("send"));
        };
        let name = name.trim_start_matches(SHIELD);
        if self.help {
            return help::of_command(&*options.nearest_dictionary()?, name);
        }
        let mut contact = options.contact()?;
        let dictionary = contact.dictionary();
        let (id, arguments) = self.encode(&dictionary, name).map_err(Failure::Usage)?;
        let (outer, arguments) = self
            .wrap(&dictionary, id, arguments)
            .map_err(Failure::Usage)?;
        let lists = name_of(&dictionary, Kind::Command, outer) == stored::LIST;
        if lists {
            stored::follow(&mut *contact)?;
        }
        let sent = match self.blind && !contact.is_on_board() {
            true => send_blind(&mut *contact, outer, &arguments),
            false => contact.send(outer, &arguments, self.arm),
        };

        // Over a link, the contact hears the event that says this.
        if contact.is_on_board() && sent.is_ok() && storage_is_failing(&mut *contact) {
            output::note(NOT_STORED);
        }

        let command = name_of(&dictionary, Kind::Command, id);
        let print = |status: Status| {
            if options.json {
                output::json(&serde_json::json!({"command": command, "status": status.to_string()}))
            } else if outer != id && status == Status::Success {
                output::line(format_args!("{command}: stored"))
            } else {
                output::line(format_args!("{command}: {status}"))
            }
        };
        // The exit status tells the outcome even if nobody reads the line.
        match sent {
            Ok(Status::Success) if lists => stored::print(&mut *contact, options),
            Ok(Status::Success) => print(Status::Success),
            Ok(status) => {
                let _ = print(status);
                Err(Failure::Unsuccessful(self.way_out(&command, status).into()))
            }
            Err(failure) => {
                if options.json && matches!(failure, Failure::NoAnswer(_)) {
                    let _ = print(Status::Timeout);
                }
                Err(failure)
            }
        }
    }

    fn encode(&self, dictionary: &Dictionary, name: &str) -> Result<(u16, Vec<u8>), String> {
        let id = dictionary.id_of(Kind::Command, name);
        let id = id.map_err(|cause| cause + digest::advice(dictionary))?;
        let bytes = match (&self.raw, dictionary.item(Kind::Command, id)) {
            (Some(hex), _) => raw(hex)?,
            (None, Some(command)) => {
                let words = self.arguments.iter();
                let arguments: Vec<_> = words.map(|word| argument(command, word)).collect();
                encode(dictionary, command, arguments)?
            }
            (None, None) if self.arguments.is_empty() => Vec::new(),
            (None, None) => {
                return Err(format!(
                    "the dictionary has no command {name}: give its arguments with --raw HEX"
                ));
            }
        };
        Ok((id, bytes))
    }

    /// With `--at` or `--in`, the schedule's command that stores this one.
    fn wrap(
        &self,
        dictionary: &Dictionary,
        id: u16,
        arguments: Vec<u8>,
    ) -> Result<(u16, Vec<u8>), String> {
        let (store, when) = match (&self.at, self.delay) {
            (Some(at), _) => (
                "schedule.store_at",
                date::time(at, dictionary.leap_seconds())?.to_bytes(),
            ),
            (_, Some(delay)) => (
                "schedule.store_in",
                (delay.as_millis() as u64).to_be_bytes(),
            ),
            _ => return Ok((id, arguments)),
        };
        let bytes = [&when[..], &id.to_be_bytes(), &arguments].concat();
        if bytes.len() > MAX_ARGUMENTS {
            let room = MAX_ARGUMENTS + arguments.len() - bytes.len();
            return Err(format!(
                "a stored command has room for {room} bytes of arguments"
            ));
        }
        Ok((dictionary.id_of(Kind::Command, store)?, bytes))
    }

    fn way_out(&self, command: &str, status: Status) -> &'static str {
        match status {
            Status::Rejected if !self.arm => "the command is protected (send it with --arm)",
            Status::Denied => "this user may not send commands (use sudo, or ipc.command_users)",
            Status::Failure if self.at.is_some() || self.delay.is_some() => {
                "it was not stored (the event schedule.command_not_stored says why)"
            }
            Status::Failure if command.ends_with("protector.arm") => {
                "a link can arm only protector, and the socket only onboard_protector (send the protected command with --arm)"
            }
            Status::Failure => "an event may say why (see flightctl watch, or the daemon's log)",
            Status::DefinitionMismatch => {
                "nothing ran: the craft's dictionary has another definition of this command, or of an item that it names or stores (give --config or --dictionary as they are on board; the event system.definition_mismatch has the craft's name for this id)"
            }
            Status::Dropped => {
                "the command did not run: its component is disconnected or its queue is full (see flightctl status)"
            }
            Status::Timeout => {
                "the command's component did not finish in time; the command may or may not have run"
            }
            Status::IdError | Status::LengthError | Status::ValidationError => {
                "the command did not run: the craft does not know it, or does not accept these arguments (see flightctl help NAME, and give --config as it is on board)"
            }
            _ => "",
        }
    }
}

fn storage_is_failing(contact: &mut dyn Contact) -> bool {
    let name = ["storage.health".into()];
    let selection = Selection::new(&name, &contact.dictionary(), &[Kind::Product]);
    let samples = selection.and_then(|it| contact.latest(&it));
    samples.is_ok_and(|all| all.iter().any(|it| it.bytes == [Health::Failing as u8]))
}

/// Arms, and sends the command whether or not the arm's outcome comes. Both take one connection,
/// because a station lets an arm serve only its sender.
fn send_blind(contact: &mut dyn Contact, id: u16, arguments: &[u8]) -> Result<Status> {
    // The longest timed arm, or one without an end if the wait for its outcome uses most of that up.
    for seconds in [u8::MAX, 0] {
        let start = Instant::now();
        match contact.arm_link(seconds) {
            Ok(Status::Success) => break,
            Ok(status) => {
                output::note("protector.arm did not succeed, so the command was not sent");
                return Ok(status);
            }
            Err(Failure::NoAnswer(_)) => {
                output::note("the arm is not confirmed, and the command is sent anyway (--blind)")
            }
            Err(failure) => return Err(failure),
        }
        if start.elapsed().as_secs() < u64::from(u8::MAX / 2) {
            break;
        }
    }
    contact.send(id, arguments, false)
}

/// The dictionary takes a time as GPS seconds. Here it may be a date as well.
pub(super) fn encode(
    dictionary: &Dictionary,
    command: &Item,
    mut arguments: Vec<Argument>,
) -> Result<Vec<u8>, String> {
    for (_, name, value) in DEFAULTS.iter().rev().filter(|it| it.0 == command.name) {
        let is_named = |it: &Argument| it.name.is_some_and(|it| it.eq_ignore_ascii_case(name));
        if arguments.len() < command.fields.len() && !arguments.iter().any(is_named) {
            arguments.push(Argument {
                name: Some(name),
                value,
            });
        }
    }
    let names = |argument: &Argument, field: &Field| {
        argument
            .name
            .is_some_and(|it| it.eq_ignore_ascii_case(&field.name))
    };
    let mut unnamed = command
        .fields
        .iter()
        .filter(|field| !arguments.iter().any(|it| names(it, field)));
    let values = arguments.iter().map(|argument| {
        let field = match argument.name {
            Some(_) => command.fields.iter().find(|field| names(argument, field)),
            None => unnamed.next(),
        };
        let is_seconds = argument
            .value
            .bytes()
            .all(|it| matches!(it, b'0'..=b'9' | b'.'));
        if field.is_some_and(|it| it.ty == Type::Time) && !is_seconds {
            let time = match &*command.name {
                "recorder.play" | "recorder.export" => date::time_of_records,
                _ => date::time,
            };
            return time(argument.value, dictionary.leap_seconds())
                .map(|it| format!("{}.{:09}", it.seconds, it.to_unix(0).subsec_nanos()));
        }
        Ok(argument.value.to_string())
    });
    let values = values.collect::<Result<Vec<_>, _>>()?;
    let pairs = arguments.iter().zip(&values);
    let arguments: Vec<_> = pairs.map(|(it, value)| Argument { value, ..*it }).collect();
    Ok(dictionary.encode(command, &arguments)?.to_vec())
}

/// `name=value` names a field. Where the command takes text, any other word with `=` is text.
pub(super) fn argument<'a>(command: &Item, word: &'a str) -> Argument<'a> {
    let word = word.trim_start_matches(SHIELD);
    let fields = || command.fields.iter();
    let takes_text = fields().any(|field| matches!(field.ty, Type::String { .. }));
    let named = word.split_once('=').filter(|(name, _)| {
        !takes_text || fields().any(|field| field.name.eq_ignore_ascii_case(name))
    });
    Argument {
        name: named.map(|(name, _)| name),
        value: named.map_or(word, |(_, value)| value),
    }
}

fn raw(text: &str) -> Result<Vec<u8>, String> {
    let digits: String = text.split_whitespace().collect();
    let digits = digits.strip_prefix("0x").unwrap_or(&digits);
    match hex::decode(digits) {
        Ok(bytes) if bytes.len() <= MAX_ARGUMENTS => Ok(bytes),
        _ => Err(format!(
            "--raw takes up to {MAX_ARGUMENTS} bytes, as two hex digits each"
        )),
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use proptest::prelude::*;

    use super::*;
    use crate::verbs::Verb;

    fn encode(words: &[&str]) -> Result<Vec<u8>, String> {
        let fields = vec![
            Field::new("angle", Type::F64),
            Field::new("label", Type::String { max_length: 40 }),
        ];
        let mut dictionary = Dictionary::new(18);
        let command = Item::new("dish.point", 1, "", fields);
        dictionary.insert(Kind::Command, command).unwrap();
        let line = ["flightctl", "send", "dish.point"].iter().chain(words);
        let cli = crate::Cli::try_parse_from(shield_numbers(line.map(OsString::from)));
        let Verb::Send(send) = cli.map_err(|error| error.to_string())?.verb else {
            panic!("not send");
        };
        Ok(send.encode(&dictionary, "dish.point")?.1)
    }

    fn bytes(angle: f64, label: &str) -> Result<Vec<u8>, String> {
        Ok([&angle.to_be_bytes(), label.as_bytes()].concat())
    }

    #[test]
    fn text_that_looks_like_an_option_stands_behind_two_dashes() {
        assert_eq!(encode(&["-.5", "--", "--arm"]), bytes(-0.5, "--arm"));
        assert_eq!(encode(&["1", "-1e-3"]), bytes(1.0, "-1e-3"));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn arguments_mean_the_same_in_order_and_by_name(
            angle in prop::num::f64::NORMAL,
            label in "[a-d=é ]{0,12}",
        ) {
            let number = format!("{angle:e}");
            prop_assert_eq!(encode(&[&number, &label, "--json"]), bytes(angle, &label));
            let named = [&format!("label={label}"), "--arm", &format!("ANGLE={number}")];
            prop_assert_eq!(encode(&named), bytes(angle, &label));
        }

        #[test]
        fn raw_bytes_are_taken_up_to_the_limit(given in prop::collection::vec(any::<u8>(), 240..270)) {
            let fits = given.len() <= 255;
            prop_assert_eq!(encode(&["--raw", &hex::encode(&given)]).ok(), fits.then_some(given));
        }
    }
}
