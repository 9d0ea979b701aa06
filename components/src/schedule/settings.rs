//! `[schedule]` and `[[sequence]]`, and what the commands in the configuration lead to.

use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use super::{
    CommandCatalog, MAX_NAME, MAX_SEQUENCES, RejectReason, Repeat, Schedule, Sequence, Step,
    Timing, Trigger,
};
use crate::Command;
use crate::dictionary::Dictionary;
use crate::ids::{DOWNLINK, SCHEDULE, owner, source};
use crate::settings::{Configure, Result, Setup, Table};

const MAX_STEPS: usize = 256;
const MAX_AFTER_MS: i64 = 1_000_000_000_000;

/// The sequences, and the times by which lateness is judged.
#[derive(Clone, Debug)]
pub struct Settings {
    /// What leads where.
    pub catalog: CommandCatalog,
    timing: Timing,
}

impl Configure for Schedule {
    type Settings = Settings;

    fn configure(setup: &mut Setup) -> Result<Settings> {
        let table = setup.table(&["overdue_s"])?;
        let timing = Timing {
            tick: setup.tick,
            overdue: table.seconds("overdue_s", 0.1..=1e9, 60)?,
        };
        read(setup, timing)
    }

    fn build(settings: &Settings, _: &Dictionary) -> Result<Self> {
        Ok(Self::new(settings.catalog.clone(), settings.timing))
    }
}

fn read(setup: &mut Setup, timing: Timing) -> Result<Settings> {
    let top = setup.top;
    let (mut sequences, mut tables) = (Vec::<Sequence>::new(), Vec::new());
    let mut written = Vec::new();
    for value in top.list("sequence", MAX_SEQUENCES)? {
        let table = value.table(&[
            "name",
            "steps",
            "run_at",
            "on_failure",
            "resume",
            "repeat_s",
            "rounds",
        ])?;
        let name = table.require("name")?.name()?;
        if name.len() > MAX_NAME || sequences.iter().any(|other| other.name == name) {
            let wanted = format!(
                "expected a name of up to {MAX_NAME} characters that no other sequence has"
            );
            return Err(table.error_at("name", wanted));
        }
        let optional = on_failure(&table, false)?;
        let mut steps = Vec::new();
        for value in table.require("steps")?.list(MAX_STEPS)? {
            let step = value.table(&["command", "args", "after_ms", "on_failure"])?;
            let read = setup.read_command(&step, source::SCHEDULE);
            let intact = setup.excuse(read, &value)?;
            let command = intact.unwrap_or(Command::missing(source::SCHEDULE));
            let after = step.integer("after_ms", 0..=MAX_AFTER_MS, 0)?;
            steps.push(Step {
                command,
                after: Duration::from_millis(after),
                optional: on_failure(&step, optional)?,
                may_mute: matches!(owner(command.id), DOWNLINK | SCHEDULE),
            });
            written.extend(intact.map(|command| (step, command)));
        }
        if steps.is_empty() {
            return Err(table.error_at("steps", "expected one or more steps"));
        }
        let triggers = [
            ("start", Trigger::Start),
            ("first_start", Trigger::FirstStart),
        ];
        let trigger = table.optional("run_at", |it| it.choice(&triggers))?;
        sequences.push(Sequence {
            name,
            trigger,
            resume: table.boolean("resume", false)?,
            fingerprint: table.require("steps")?.fingerprint(),
            repeat: repeat(&table, &steps, trigger)?,
            steps,
        });
        tables.push(table);
    }
    let catalog = CommandCatalog::new(setup.dictionary, sequences);
    let catalog = catalog.map_err(|index| {
        let cycle =
            "this sequence starts itself, directly or through others (use repeat_s to repeat it)";
        tables.get(index).unwrap_or(top).error_at("name", cycle)
    })?;
    for (sequence, table) in catalog.sequences().iter().zip(&tables) {
        // Only a later step of the same round makes it a timed silence, which is sure to end.
        if sequence.repeat.is_some() && catalog.leaves_mute(sequence) {
            let cause =
                "a round that switches the transmitter off needs a later step that switches it on";
            return Err(table.error_at("repeat_s", cause));
        }
    }
    let settings = Settings { catalog, timing };
    written
        .iter()
        .try_for_each(|(step, command)| settings.check(step, command))?;
    Ok(settings)
}

fn repeat(table: &Table, steps: &[Step], trigger: Option<Trigger>) -> Result<Option<Repeat>> {
    let rounds = table.optional("rounds", |it| it.integer(1..=u32::MAX.into()))?;
    if rounds.is_none() && table.get("repeat_s").is_none() {
        return Ok(None);
    }
    let at = table.require("repeat_s")?;
    let length: Duration = steps.iter().skip(1).map(|it| it.after).sum();
    let Some(pause) = at.seconds(0.1..=1e9)?.checked_sub(length) else {
        let seconds = length.as_secs_f64();
        return Err(at.error(format!(
            "the period is shorter than the {seconds} s that the steps take"
        )));
    };
    if rounds.is_none() && trigger == Some(Trigger::FirstStart) {
        return Err(at.error(
            "a first_start sequence must not repeat for ever (give rounds, or run_at = \"start\")",
        ));
    }
    Ok(Some(Repeat { pause, rounds }))
}

fn on_failure(table: &Table, default: bool) -> Result<bool> {
    let choices = [("stop", false), ("continue", true)];
    Ok(table
        .optional("on_failure", |it| it.choice(&choices))?
        .unwrap_or(default))
}

impl Settings {
    /// The same, once `dictionary` protects more commands.
    pub(crate) fn revised(&self, dictionary: &Dictionary) -> Self {
        let catalog = CommandCatalog::new(dictionary, self.catalog.sequences.clone());
        Self {
            catalog: catalog.unwrap_or_else(|_| self.catalog.clone()),
            timing: self.timing,
        }
    }

    /// Refuses the command of `table` if the schedule would.
    pub(crate) fn check(&self, table: &Table, command: &Command) -> Result<()> {
        self.catalog.check(command).map_err(|reason| {
            let cause = match reason {
                RejectReason::UnknownSequence => {
                    let names: Vec<_> = self.catalog.names().collect();
                    format!("there is no such [[sequence]], only {names:?}")
                }
                RejectReason::Arm => "an arm cannot be stored".into(),
                _ => "the command to be stored does not exist, or takes other arguments".into(),
            };
            table.error_at("args", cause)
        })
    }
}
