//! `flightctl top`
//!
//! A thread of its own talks to the daemon, so that keys work while a command waits for its outcome.

mod model;
mod prompt;
mod screen;
mod transfers;
mod worker;

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};

use crate::failure::{Failure, Result};
use crate::options::Options;
use model::{Model, Tone};
use prompt::{Order, Prompt};
use worker::{Report, Worker};

/// The longest wait for a key, and so the time from one picture to the next.
const FRAME: Duration = Duration::from_millis(100);
/// The lines that PageUp and PageDown move the log by.
const PAGE: isize = 5;

#[derive(clap::Args)]
pub struct Top {
    /// The data products to plot, with * for any text [default: the mission's own, and the computer's health]
    #[arg(value_name = "PATTERN")]
    patterns: Vec<String>,
}

impl Top {
    pub fn run(self, options: &Options) -> Result {
        if options.json || !io::stdin().is_terminal() || !io::stdout().is_terminal() {
            let cause = "top needs a terminal (scripts have status, get and watch)";
            return Err(Failure::Usage(cause.into()));
        }
        let broken = |error| Failure::Unsuccessful(format!("cannot use the terminal: {error}"));
        let (worker, dictionary) = Worker::start(options.clone())?;
        let mut model = Model::new(dictionary);
        model.show(&self.patterns)?;
        let signals = ending_signals();
        let signals = signals.thread_block().and_then(|()| {
            SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)
        });
        let mut session = Session {
            signals: signals.map_err(|error| broken(error.into()))?,
            worker,
            model,
            prompt: Prompt::default(),
        };
        let ended = ratatui::try_init().and_then(|mut terminal| session.run(&mut terminal));
        let _ = ratatui::try_restore();
        ended.map_err(broken)?
    }
}

/// The loop reads these signals itself, so that it can restore the terminal before it exits.
fn ending_signals() -> SigSet {
    Signal::SIGTERM | Signal::SIGINT
}

struct Session {
    signals: SignalFd,
    worker: Worker,
    model: Model,
    prompt: Prompt,
}

impl Session {
    fn run(&mut self, terminal: &mut DefaultTerminal) -> io::Result<Result> {
        while self.signals.read_signal()?.is_none() {
            for report in self.worker.reports() {
                match report {
                    Report::Value(sample, age) => self.model.take_value(sample, age),
                    Report::News(news) => self.model.take(news),
                    Report::Outcome(tone, words) => self.model.end_command(tone, words),
                    Report::Ended(failure) => return Ok(Err(failure)),
                }
            }
            self.model.advance(Instant::now());
            terminal.draw(|frame| screen::draw(frame, &self.model, &self.prompt))?;
            let mut wait = FRAME;
            while event::poll(std::mem::take(&mut wait))? {
                if matches!(event::read()?, Event::Key(key) if !self.press(key)) {
                    return Ok(Ok(()));
                }
            }
        }
        Ok(Ok(()))
    }

    /// Handles a key. Returns `false` to quit.
    fn press(&mut self, key: KeyEvent) -> bool {
        match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (KeyCode::Char('c' | 'd'), true) => return false,
            (KeyCode::PageUp, _) => self.model.scroll(PAGE),
            (KeyCode::PageDown, _) => self.model.scroll(-PAGE),
            (KeyCode::Enter, _) | (KeyCode::Char('j'), true) => return self.enter(),
            _ => self.prompt.edit(key, &self.model.dictionary),
        }
        true
    }

    /// Runs the line. A rejected line stays in the prompt, so that the user can correct it.
    fn enter(&mut self) -> bool {
        let done = match self.prompt.order(&self.model.dictionary) {
            Ok(Order::Nothing) => Ok(()),
            Ok(Order::Quit) => return false,
            Ok(Order::Show(patterns)) => self.model.show(&patterns).map_err(|it| it.to_string()),
            // Do not queue a second command: it might be sent long after the user typed it.
            Ok(Order::Send(_)) if self.model.waiting => {
                Err("not sent: the last command has no outcome yet".into())
            }
            Ok(Order::Send(command)) => {
                self.model.waiting = true;
                self.model
                    .remark(Tone::Own, format!("> {}", self.prompt.line()));
                self.worker.send(command);
                Ok(())
            }
            Err(cause) => Err(cause),
        };
        match done {
            Ok(()) => self.prompt.accept(),
            Err(cause) => self.prompt.complaint = Some(cause),
        }
        true
    }
}
