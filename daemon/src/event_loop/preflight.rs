//! Answers `flightctl preflight`. The configuration's files are read again for it, by a thread,
//! because they may have changed since the start.

use std::thread::JoinHandle;

use flightd_ipc::protocol::{Refusal, Reply};

use super::runtime::Runtime;
use crate::config::{Config, Files};

/// The most clients that wait for one check.
const MAX_WAITING: usize = 16;

pub(super) struct Preflight {
    files: Option<Files>,
    /// What the configuration of this run lacks.
    findings: Vec<String>,
    check: Option<JoinHandle<Vec<String>>>,
    /// The connection and the tag of each request.
    waiting: Vec<(u64, u32)>,
}

fn problem(text: impl std::fmt::Display) -> String {
    format!("problem {text}")
}

fn note(text: impl std::fmt::Display) -> String {
    format!("note {text}")
}

fn check_files(files: &Files) -> Vec<String> {
    let mut findings = Vec::new();
    for ((path, result), role) in files.check().into_iter().zip(["configuration", "fallback"]) {
        match result {
            Err(error) => findings.push(problem(format_args!(
                "the {role} file has an error: {error}"
            ))),
            Ok(config) if role == "fallback" && config.links.is_empty() => {
                findings.push(problem(format_args!(
                    "the fallback file {path:?} has no link, so the ground could not reach a daemon that runs on it (add a [[link]])"
                )));
            }
            Ok(config) => findings.extend(config.warnings.iter().map(note)),
        }
    }
    if !files.has_fallback() {
        findings.push(note(
            "there is no --fallback, so a damaged file keeps the daemon from starting",
        ));
    }
    findings
}

impl Preflight {
    pub(super) fn new(config: &Config) -> Self {
        let unanswered = config.unanswered_faults().into_iter();
        let unanswered = unanswered.map(|name| {
            problem(format_args!(
                "the fault {name} has no response (add a [[fault_response]] for it)"
            ))
        });
        let mut findings: Vec<_> = config
            .damage
            .iter()
            .map(problem)
            .chain(unanswered)
            .collect();
        if config.mode.fallback {
            findings.push(problem("the daemon runs on the fallback configuration (correct the main file, and restart)"));
        }
        Self {
            files: config.files.clone(),
            findings,
            check: None,
            waiting: Vec::new(),
        }
    }

    pub(super) fn ask(&mut self, connection: u64, tag: u32, runtime: &mut Runtime) {
        if self.check.is_none() {
            let files = self.files.clone();
            let thread = std::thread::Builder::new().name("preflight".into());
            let check = move || {
                // It inherits the loop's real-time priority, and would hold the loop up.
                let _ = flightd_drivers::realtime::set_priority(0);
                files.as_ref().map_or(Vec::new(), check_files)
            };
            self.check = thread.spawn(check).ok();
        }
        if self.check.is_some() && self.waiting.len() < MAX_WAITING {
            return self.waiting.push((connection, tag));
        }
        let (refusal, cause) = (
            Refusal::Busy,
            "the daemon is too busy to check its files (try again)",
        );
        runtime
            .world
            .server
            .reply(connection, tag, &Reply::Refused { refusal, cause });
    }

    /// Answers once the files are checked.
    pub(super) fn tick(&mut self, runtime: &mut Runtime) {
        let Some(check) = self.check.take_if(|it| it.is_finished()) else {
            return;
        };
        let assembly = &mut runtime.assembly;
        let overrides = assembly.overrides().into_iter();
        let mut findings: Vec<_> = overrides
            .map(|it| {
                problem(format_args!(
                    "stored state overrides the configuration: {it}"
                ))
            })
            .collect();
        findings.extend(assembly.unreadiness().into_iter().map(problem));
        findings.extend(self.findings.iter().cloned());
        findings.extend(check.join().unwrap_or_default());
        let text = &findings.join("\n");
        for (connection, tag) in self.waiting.drain(..) {
            runtime
                .world
                .server
                .reply(connection, tag, &Reply::Lines { text });
        }
    }
}
