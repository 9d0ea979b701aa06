//! The thread that holds the contact with the daemon.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::thread;
use std::time::Duration;

use flightd_components::Status;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_ipc::Sample;

use super::model::Tone;
use crate::contact::Contact;
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;
use crate::selection::{Selection, TELEMETRY};
use crate::telemetry::News;
use crate::value::name_of;

/// How often the worker checks for a command from the prompt.
const COMMAND_POLL: Duration = Duration::from_millis(50);
/// The most reports that wait for the screen. Beyond that, the daemon drops telemetry and reports
/// the loss.
const BACKLOG: usize = 4096;

pub struct Command {
    /// The dictionary that encoded the command.
    pub dictionary: Arc<Dictionary>,
    pub id: u16,
    pub arguments: Vec<u8>,
    pub arm: bool,
}

pub enum Report {
    News(News),
    /// A live data product, with its [age](Contact::age).
    Value(Sample, Option<Duration>),
    Outcome(Tone, String),
    Ended(Failure),
}

pub struct Worker {
    commands: Sender<Command>,
    reports: Receiver<Report>,
}

impl Worker {
    /// Returns once the daemon is reached.
    pub fn start(options: Options) -> Result<(Self, Arc<Dictionary>)> {
        let (commands, to_send) = mpsc::channel();
        let (report, reports) = mpsc::sync_channel(BACKLOG);
        let (tell, opened) = mpsc::channel();
        thread::spawn(move || {
            let _ = super::ending_signals().thread_block();
            let notes = report.clone();
            output::divert_notes(move |note| drop(notes.send(Report::News(News::Note(note)))));
            match open(&options) {
                Ok(mut contact) => {
                    let _ = tell.send(Ok(contact.dictionary()));
                    if let Err(failure) = serve(&mut *contact, &to_send, &report) {
                        let _ = report.send(Report::Ended(failure));
                    }
                }
                Err(failure) => drop(tell.send(Err(failure))),
            }
        });
        let lost = |_| Failure::Unsuccessful("the thread for the daemon has ended".into());
        Ok((Self { commands, reports }, opened.recv().map_err(lost)??))
    }

    pub fn send(&self, command: Command) {
        let _ = self.commands.send(command);
    }

    /// The waiting reports, limited in number so that a flood cannot delay key presses.
    pub fn reports(&self) -> impl Iterator<Item = Report> {
        self.reports.try_iter().take(BACKLOG)
    }
}

fn open(options: &Options) -> Result<Box<dyn Contact>> {
    let mut contact = options.contact()?;
    let all = Selection::new(&["*".into()], &contact.dictionary(), &TELEMETRY)?;
    contact.follow(&all, true)?;
    Ok(contact)
}

fn serve(
    contact: &mut dyn Contact,
    commands: &Receiver<Command>,
    reports: &SyncSender<Report>,
) -> Result {
    loop {
        let outcome = commands.try_recv().ok().map(|it| send(contact, &it));
        // Report the telemetry that arrived during a command before that command's outcome.
        let (most, wait) = match outcome {
            Some(_) => (BACKLOG, Duration::ZERO),
            None => (1, COMMAND_POLL),
        };
        let news = std::iter::from_fn(|| next(contact, wait).transpose()).take(most);
        for report in news.chain(outcome.map(Ok)) {
            if reports.send(report?).is_err() {
                return Ok(());
            }
        }
    }
}

fn next(contact: &mut dyn Contact, wait: Duration) -> Result<Option<Report>> {
    Ok(contact.next(wait)?.map(|news| match news {
        News::Sample(sample) if sample.kind == Kind::Product => {
            let age = contact.age(&sample);
            Report::Value(sample, age)
        }
        news => Report::News(news),
    }))
}

fn send(contact: &mut dyn Contact, command: &Command) -> Report {
    let sent = match contact.dictionary() == command.dictionary {
        true => contact.send(command.id, &command.arguments, command.arm),
        false => Err(Failure::Usage(
            "not sent: the dictionary has changed".into(),
        )),
    };
    let (tone, words) = match sent {
        Ok(status @ Status::Success) => (Tone::Good, status.to_string()),
        Ok(status @ Status::Rejected) if !command.arm => {
            (Tone::Bad, format!("{status} (it is protected: add --arm)"))
        }
        Ok(status) => (Tone::Bad, status.to_string()),
        Err(failure) => (Tone::Bad, failure.to_string()),
    };
    let name = name_of(&command.dictionary, Kind::Command, command.id);
    Report::Outcome(tone, format!("{name}: {words}"))
}
