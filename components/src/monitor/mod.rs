//! Watches the host, the uplink and any numeric data product, raises faults, and follows their responses up.

mod command_loss;
mod limit;
mod link_choice;
mod responses;
mod settings;

use alloc::vec::Vec;
use core::time::Duration;

use command_loss::CommandLossTimer;
pub use limit::Limit;
use limit::Watch;
pub use link_choice::LinkChoice;
pub use responses::{Policy, Progress};
use responses::{Response, SavedExcursion};

pub use settings::Settings;

use crate::dictionary::Kind;
use crate::fault_correction::ResponseStatus;
use crate::io::{HostSample, Input, Request, Tag};
use crate::{
    Component, Data, FaultId, Finding, Nothing, Out, Outcome, Record, Saver, Status, declare,
};

/// The id of [`Fault::NoUplink`].
pub const NO_UPLINK: FaultId = FaultId((crate::ids::MONITOR as u16) << 8);

/// More faults than this wait for the next tick, since the daemon drops what one turn raises beyond 64.
const FAULTS_PER_TICK: usize = 32;

declare! {
    /// The monitor's events.
    #[non_exhaustive]
    pub enum Event {
        /// A data product has been beyond its limit for long enough to raise the fault.
        LimitCrossed(fault: FaultId, product_id: u16, value: f64) = 0 [warning],
        /// A data product is back within its limit.
        LimitCleared(fault: FaultId, product_id: u16, value: f64) = 1,
        /// A response with a protected command was enabled without an arm while its cause lasts. It waits for the next excursion, or for an armed enable.
        ResponseAwaitsNextExcursion(fault: FaultId) = 2 [warning],
        /// A response failed, timed out or was interrupted. It is retried if its cause still lasts.
        ResponseFailed(fault: FaultId, retry_in: u16 [unit "s"]) = 3 [warning],
    }

    /// The monitor's data products.
    #[non_exhaustive]
    pub enum Product {
        /// How busy the processors were in the last second.
        CpuLoad(value: f32 [unit "%"]) = 0,
        /// The memory that is available to programs.
        MemoryFree(value: f32 [unit "MiB"]) = 1,
        /// The free space on the disk that holds the state.
        DiskFree(value: f32 [unit "MiB"]) = 2,
        /// The temperature of the computer, or NaN without a sensor.
        Temperature(value: f32 [unit "degC"]) = 3,
        /// The ticks that were missed in the last second.
        MissedTicks(value: u32) = 4,
        /// The time without a valid command from a link.
        UplinkSilence(value: u32 [unit "s"]) = 5,
    }

    /// The monitor's faults.
    #[non_exhaustive]
    pub enum Fault {
        /// The command-loss timer has run out: no link has brought a valid command for `no_uplink_s`.
        NoUplink = 0,
        /// Little memory is left.
        MemoryLow = 1,
        /// The free disk space is below `disk_low_mib`.
        DiskLow = 2,
        /// The computer is too hot.
        TooHot = 3,
        /// The daemon has missed too many ticks.
        TicksMissed = 4,
    }
}

/// Sees what is wrong.
#[derive(Debug)]
pub struct Monitor {
    /// In the order of their products' ids.
    watches: Vec<Watch>,
    timer: CommandLossTimer,
    responses: Vec<Response>,
    links: LinkChoice,
    /// Whether the record of `links` is this run's to keep, which it is not on the fallback.
    chooses_links: bool,
    missed_ticks: u32,
    second: u64,
}

impl Monitor {
    fn new(
        Settings {
            no_uplink,
            limits,
            policies,
        }: &Settings,
    ) -> Self {
        let repeat = policies
            .iter()
            .find(|it| it.fault == NO_UPLINK)
            .and_then(|it| it.repeat);
        let mut watches: Vec<Watch> = Vec::new();
        for limit in limits {
            let place = watches.partition_point(|it| it.limit.product.id <= limit.product.id);
            watches.insert(place, Watch::new(limit.clone()));
        }
        Self {
            watches,
            timer: CommandLossTimer::new(*no_uplink, repeat),
            responses: policies.iter().copied().map(Response::new).collect(),
            links: LinkChoice::new(0, false),
            chooses_links: false,
            missed_ticks: 0,
            second: 0,
        }
    }

    /// Publishes what the host has told, and asks for its next sample.
    fn sample(sample: HostSample, out: &mut Out<Self>) {
        out.submit(Tag::default(), Request::SampleHost);
        out.product(Product::CpuLoad(sample.cpu_load));
        out.product(Product::MemoryFree(sample.memory_free));
        out.product(Product::DiskFree(sample.disk_free));
        out.product(Product::Temperature(sample.temperature));
    }

    /// The ids of the data products that have limits, and of the parameters that give their bounds.
    pub fn watched(&self) -> impl Iterator<Item = u16> {
        let limits = self.watches.iter().map(|it| &it.limit);
        let items = limits.flat_map(|it| it.parameters.iter().flatten().chain([&it.product]));
        items.map(|it| it.id)
    }

    /// Sees each value of those, so that no excursion hides between two ticks.
    #[inline]
    pub fn observe(&mut self, id: u16, value: &[u8], now: Duration) {
        self.watches_of(id)
            .for_each(|watch| watch.observe(value, now));
        if crate::parameters::is_parameter(id) {
            let watches = self.watches.iter_mut();
            watches.for_each(|watch| watch.observe_parameter(id, value));
        }
    }

    /// Takes an `Output::Condition`. A rule is watched as a limit on a value of 0 or 1.
    pub fn observe_rule(&mut self, id: u16, holds: Option<bool>, now: Duration) {
        self.watches_of(id).for_each(|watch| match holds {
            Some(holds) => watch.observe_number(u8::from(holds).into(), now),
            None => watch.observe(&[], now),
        });
    }

    /// Sees a reading that is outside the declared range of its product, and so was not published.
    pub fn observe_out_of_range(&mut self, (id, field): (u16, u8), value: f64, now: Duration) {
        self.watches_of(id)
            .filter(|watch| watch.limit.field == field.into())
            .for_each(|watch| watch.observe_number(value, now));
    }

    fn watches_of(&mut self, id: u16) -> impl Iterator<Item = &mut Watch> {
        let first = self.watches.partition_point(|it| it.limit.product.id < id);
        let watches = self.watches.iter_mut().skip(first);
        watches.take_while(move |it| it.limit.product.id == id)
    }

    fn response(&mut self, fault: FaultId) -> Option<&mut Response> {
        self.responses
            .iter_mut()
            .find(|it| it.policy.fault == fault)
    }

    /// Applies `change` to each response that is `wanted`. Only that of `monitor.no_uplink` is
    /// stored whole.
    fn change(
        &mut self,
        wanted: impl Fn(&Response) -> bool,
        out: &mut Out<Self>,
        mut change: impl FnMut(&mut Response, &mut Out<Self>),
    ) {
        for response in self.responses.iter_mut().filter(|it| wanted(it)) {
            let before = response.signature();
            change(response, out);
            if response.policy.fault == NO_UPLINK && response.signature() != before {
                out.store();
            }
        }
    }

    /// Looks again at whether a limit or the command-loss timer holds for `fault`.
    fn update(&mut self, fault: FaultId, is_new_excursion: bool) {
        let mut watches = self.watches.iter().filter(|it| it.limit.fault == fault);
        let has_run_out = fault == NO_UPLINK && self.timer.has_run_out();
        let is_known = has_run_out || watches.clone().any(Watch::is_known_crossed);
        let watched = has_run_out || watches.any(Watch::is_crossed);
        if let Some(response) = self.response(fault) {
            (response.watched, response.is_unknown) = (watched, watched && !is_known);
            response.update(is_new_excursion);
        }
    }

    /// Another component says whether the cause of its fault holds.
    pub fn cause(&mut self, fault: FaultId, holds: bool) {
        if let Some(response) = self.response(fault) {
            response.reported = holds;
            response.update(false);
        }
    }

    /// Fault correction has had a fault whose response was in this `status`, and has `sent` that or
    /// not. Tells whether the response must leave the transmitter off.
    pub fn raised(
        &mut self,
        fault: FaultId,
        status: ResponseStatus,
        sent: bool,
        out: &mut Out<Self>,
    ) -> bool {
        let mut keeps_off = false;
        self.change(
            |it| it.policy.fault == fault,
            out,
            |it, out| {
                keeps_off = it.raised(status, sent, out.now().uptime);
            },
        );
        keeps_off
    }

    /// The command that answers `fault` has ended.
    pub fn response_ended(&mut self, fault: FaultId, status: Status) {
        if let Some(response) = self.response(fault) {
            response.ended(status);
        }
    }

    /// The responses that are `wanted` have asked for a restart or a reboot.
    pub fn asked_for_restart(&mut self, wanted: impl Fn(&Policy) -> bool, out: &mut Out<Self>) {
        self.change(|it| wanted(&it.policy), out, |it, _| it.asked_for_restart());
    }

    /// A command has enabled the response to `fault`.
    pub fn enabled(
        &mut self,
        fault: FaultId,
        was_disabled: bool,
        armed: bool,
        out: &mut Out<Self>,
    ) {
        self.change(
            |it| it.policy.fault == fault,
            out,
            |it, out| it.enabled(was_disabled, armed, out),
        );
    }

    /// An operator has switched the transmitter off, or anybody has switched it on.
    pub fn overrule(&mut self, overruled: bool, out: &mut Out<Self>) {
        self.change(|_| true, out, |it, _| it.overrule(overruled));
    }

    /// Ends the responses whose work is over. It stops at one that turned out not to have run, and
    /// gives its fault: call it again then.
    pub fn follow(&mut self, progress: Progress, out: &mut Out<Self>) -> Option<FaultId> {
        let mut not_run = None;
        self.change(Response::is_under_way, out, |response, out| {
            if not_run.is_none() && response.follow(progress, out) {
                not_run = Some(response.policy.fault);
            }
        });
        self.store_marks(out);
        not_run
    }

    /// Has the state stored if a restart is to treat a limit's response differently now. Tells whether it is.
    pub fn store_marks(&mut self, out: &mut Out<Self>) -> bool {
        let mut changed = false;
        for response in &mut self.responses {
            let mark = response.mark();
            changed |= core::mem::replace(&mut response.stored_mark, mark) != mark;
        }
        if changed {
            out.store();
        }
        changed
    }

    fn resume_excursion(&mut self, record: &Record) -> Option<()> {
        let (fault, saved): (_, SavedExcursion) = (FaultId(record.id(Kind::Fault)?), record.get()?);
        self.response(fault)?;
        let watches = self
            .watches
            .iter_mut()
            .filter(|it| it.limit.fault == fault)
            .zip(0..64);
        let crossed = watches.filter(|(_, bit)| saved.limits >> bit & 1 == 1);
        crossed.fold(None, |_, (watch, _)| {
            watch.resume();
            Some(())
        })?;
        self.response(fault).map(|it| it.resume(saved.withheld))
    }

    /// What the configuration says of the response to `fault`.
    pub fn policy(&self, fault: FaultId) -> Option<&Policy> {
        self.responses
            .iter()
            .map(|it| &it.policy)
            .find(|it| it.fault == fault)
    }

    /// Raises the faults again whose responses are due, and of which `can_run` says that they would be sent.
    pub fn raise_again(&mut self, can_run: impl Fn(&Policy) -> bool, out: &mut Out<Self>) {
        let unconfirmed = self.timer.is_unconfirmed(out);
        let may =
            |it: &Response| !(unconfirmed && it.policy.fault == NO_UPLINK && it.policy.restarts);
        let may = |it: &Response| may(it) && (!it.is_unknown || it.reported);
        self.change(may, out, |it, out| it.tick(&can_run, out));
    }

    /// Before the state is restored: the `fingerprint` of the main configuration's link settings, and
    /// whether this run has those of the fallback.
    pub fn set_links(&mut self, fingerprint: u64, on_fallback: bool) {
        self.links = LinkChoice::new(fingerprint, on_fallback);
        self.chooses_links = self.timer.is_set();
    }

    /// Notes that a link has brought a valid command.
    #[inline]
    pub fn heard(&mut self, out: &mut Out<Self>) {
        let had_run_out = self.timer.has_run_out();
        self.timer.heard(out);
        if had_run_out {
            self.update(NO_UPLINK, false);
        }
        if self.chooses_links && self.links.heard() {
            out.store();
        }
    }

    /// Notes that `count` ticks did not come.
    pub fn missed_ticks(&mut self, count: u32) {
        self.missed_ticks = self.missed_ticks.saturating_add(count);
    }

    fn publish(&mut self, out: &mut Out<Self>) {
        let silence = self.timer.length(out.now().uptime).as_secs();
        out.product(Product::MissedTicks(core::mem::take(
            &mut self.missed_ticks,
        )));
        out.product(Product::UplinkSilence(
            silence.try_into().unwrap_or(u32::MAX),
        ));
    }
}

impl Component for Monitor {
    const DESCRIPTION: &'static str =
        "Watches the computer's health, the command-loss timer and the limits.";
    type Command = Nothing;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        let unknown = HostSample {
            cpu_load: f32::NAN,
            memory_free: f32::NAN,
            disk_free: f32::NAN,
            temperature: f32::NAN,
        };
        Self::sample(unknown, out);
        match (self.timer.has_run_out(), self.response(NO_UPLINK)) {
            (true, Some(response)) => response.carry_over(),
            _ => self.update(NO_UPLINK, false),
        }
        self.publish(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let restarts = self
            .response(NO_UPLINK)
            .is_some_and(|it| it.policy.restarts);
        if self.timer.tick(restarts, out) {
            self.update(NO_UPLINK, true);
        }
        let mut raised = 0;
        for index in 0..self.watches.len() {
            let watch = self.watches.get_mut(index);
            let watch = watch.filter(|_| raised < FAULTS_PER_TICK);
            if let Some((fault, is_new)) =
                watch.and_then(|it| Some((it.limit.fault, it.tick(out)?)))
            {
                self.update(fault, is_new);
                raised += usize::from(is_new);
            }
        }
        let second = out.now().uptime.as_secs();
        if core::mem::replace(&mut self.second, second) != second {
            self.publish(out);
        }
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        if let Input::Done(_, Ok(mut bytes)) = input {
            if let Some(sample) = HostSample::take(&mut bytes) {
                Self::sample(sample, out);
            }
        }
    }

    fn execute(&mut self, command: Nothing, _: &mut Out<Self>) -> Outcome {
        match command {}
    }

    fn save(&self, state: &mut Saver) {
        self.timer.save(state);
        let response = self
            .responses
            .iter()
            .find(|it| it.policy.fault == NO_UPLINK);
        if let Some(response) = response.filter(|_| self.timer.has_run_out()) {
            response.save(self.timer.ahead(state), state);
        }
        for (response, withheld) in self
            .responses
            .iter()
            .filter_map(|it| Some((it, it.mark()?)))
        {
            let fault = response.policy.fault;
            let watches = self
                .watches
                .iter()
                .filter(|it| it.limit.fault == fault)
                .zip(0..64);
            let limits = watches
                .map(|(it, bit)| u64::from(it.is_crossed()) << bit)
                .sum();
            state.put_for(Kind::Fault, fault.0, SavedExcursion { withheld, limits });
        }
        if self.chooses_links {
            self.links.save(self.timer.has_run_out(), state);
        }
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        let is_timed = self.timer.is_set();
        let restored = match record.key {
            command_loss::KEY => return self.timer.restore(record),
            responses::KEY => self
                .response(NO_UPLINK)
                .filter(|_| is_timed)
                .and_then(|it| it.restore(record)),
            link_choice::KEY => self
                .chooses_links
                .then(|| self.links.restore(record))
                .flatten(),
            name if name.contains('.') => self.resume_excursion(record),
            _ => return None,
        };
        // Only a fallback keeps what it has no use for. The main configuration would find it outdated.
        restored.or((!record.degraded).then_some(()))
    }

    fn overrides(&self, report: &mut dyn FnMut(Finding)) {
        if self.links.is_on_fallback() {
            let words = format_args!("the links use the settings of the fallback configuration");
            report(Finding { item: None, words });
        }
        for response in self.responses.iter().filter(|it| it.is_held_back()) {
            let item = Some((Kind::Fault, response.policy.fault.0));
            report(Finding {
                item,
                words: format_args!("is not answered until its cause ends and comes again"),
            });
        }
        if self.timer.has_run_out() {
            let item = Some((Kind::Fault, NO_UPLINK.0));
            report(Finding {
                item,
                words: format_args!("has been raised, and no link has brought a command since"),
            });
        }
    }

    fn reset(&mut self, out: &mut Out<Self>) {
        self.timer.heard(out);
        self.update(NO_UPLINK, false);
        self.links.reset();
        // The next start has the main configuration's links.
        self.chooses_links &= !self.links.is_on_fallback();
        // A reset may enable a response, and its arm was not meant for that.
        self.change(|_| true, out, |it, out| it.enabled(true, false, out));
    }
}
