//! The persistent state: gathered from the components, and the answers that wait for it.

use std::collections::VecDeque;

use flightd_components::{
    AnyInstance, Durability, Finding, MAX_STATE, Record, Response, Revision, Saver, storage,
};

use super::members::Question;
use super::origin::Envelope;
use super::{Assembly, World};

/// A link, or the socket, that has so many answers waiting for the disk is not read until they are out.
const MAX_WAITING: usize = 512;
/// The most bytes that are kept of records which no component of this configuration wants.
const MAX_UNCLAIMED: usize = MAX_STATE / 8;

struct Waiting {
    revision: Revision,
    envelope: Envelope,
    response: Response,
    /// Whether the transmitter was off once the command had run.
    muted: bool,
}

pub(super) struct State {
    waiting: VecDeque<Waiting>,
    /// How many of those are the socket's, and each link's.
    shares: Vec<usize>,
    unclaimed: Vec<u8>,
    snapshot: Vec<u8>,
    muting: bool,
    /// What was last published, and whether the state has changed since.
    override_count: Option<u16>,
    may_override: bool,
}

impl State {
    pub(super) fn new(links: usize) -> Self {
        Self {
            waiting: VecDeque::with_capacity(MAX_WAITING * (1 + links)),
            shares: vec![0; 1 + links],
            unclaimed: Vec::new(),
            snapshot: Vec::with_capacity(MAX_STATE),
            muting: false,
            override_count: None,
            may_override: false,
        }
    }

    fn share(&mut self, envelope: Envelope) -> Option<&mut usize> {
        self.shares
            .get_mut(envelope.link().map_or(0, |index| 1 + index))
    }

    /// Whether the answer in hand stays off the downlink. One that was due while the transmitter
    /// was off does, so that what the ground sees does not depend on the speed of the disk.
    pub(super) fn is_muting(&self) -> bool {
        self.muting
    }
}

impl Assembly {
    /// Whether it takes no commands from a link for now, or with `None` from the socket, because
    /// too many of its answers wait for the disk.
    pub fn is_congested(&self, link: Option<usize>) -> bool {
        let share = self.state.shares.get(link.map_or(0, |index| 1 + index));
        share.is_some_and(|share| *share >= MAX_WAITING)
    }

    /// Whether a change is on its way to the disk, and not overdue.
    pub fn awaits_disk(&self) -> bool {
        self.members.storage.deadline().is_some()
    }

    /// Tells how many records nobody wanted.
    pub(super) fn restore(&mut self, state: &[u8]) -> u16 {
        let mut unclaimed = 0_u16;
        let context = self.outbox.context;
        for mut record in Record::all(state, &self.dictionary, context.now) {
            (record.degraded, record.boot) = (context.degraded, context.boot);
            let entry = self
                .dictionary
                .components()
                .iter()
                .find(|entry| entry.name == record.component);
            let claimed =
                entry.and_then(|entry| self.members.numbered(entry.instance)?.restore(&record));
            // An SDLS counter goes with its key, whatever the link is called in this configuration.
            for link in self
                .members
                .links
                .iter_mut()
                .filter(|_| record.key.starts_with("sdls "))
            {
                link.restore(&record);
            }
            if claimed.is_none() && self.state.unclaimed.len() < MAX_UNCLAIMED {
                self.state.unclaimed.extend_from_slice(record.whole);
                unclaimed = unclaimed.saturating_add(1);
            }
        }
        unclaimed
    }

    /// Each place in which the stored state overrides the configuration, in words.
    pub fn overrides(&mut self) -> Vec<String> {
        self.in_words(AnyInstance::overrides)
    }

    /// What else is not ready for launch, in words.
    pub fn unreadiness(&mut self) -> Vec<String> {
        self.in_words(AnyInstance::unreadiness)
    }

    fn in_words(&mut self, question: Question) -> Vec<String> {
        let (mut all, dictionary) = (Vec::new(), &self.dictionary);
        self.members.ask(question, &mut |Finding { item, words }| {
            all.push(
                match item.and_then(|(kind, id)| dictionary.item(kind, id)) {
                    Some(item) => format!("{} {words}", item.name),
                    None => words.to_string(),
                },
            );
        });
        all
    }

    /// Carries out `storage.reset`. Of the records that no component wants, only security counters stay.
    pub(super) fn reset(&mut self, world: &mut dyn World) {
        let records = Record::all(&self.state.unclaimed, &self.dictionary, self.now());
        let counters = records.filter(|record| record.key.starts_with("sdls "));
        self.state.unclaimed = counters.flat_map(|record| record.whole).copied().collect();
        self.for_each_member(|_| true, AnyInstance::reset, world);
    }

    fn note_changes(&mut self) {
        if std::mem::take(&mut self.outbox.changed) {
            self.members.storage.changed(self.outbox.context.now.uptime);
            self.state.may_override = true;
        }
    }

    /// Hands the world a snapshot, if one is due and the last is done with.
    pub(super) fn persist(&mut self, world: &mut dyn World) {
        self.note_changes();
        if std::mem::take(&mut self.state.may_override) {
            let mut count = 0_u16;
            self.members.ask(AnyInstance::overrides, &mut |_| {
                count = count.saturating_add(1)
            });
            if self.state.override_count.replace(count) != Some(count) {
                let product = storage::Product::OverrideCount(count);
                self.members
                    .storage
                    .with(&mut self.outbox, |_, out| out.product(product));
                self.distribute(world);
            }
        }
        let now = self.now();
        if !self.members.storage.begin(now.uptime) {
            return;
        }
        self.outbox.context.progress = self.members.storage.progress();
        let snapshot = &mut self.state.snapshot;
        snapshot.clone_from(&self.state.unclaimed);
        for entry in self.dictionary.components() {
            if let Some(member) = self.members.numbered(entry.instance) {
                member.save(&mut Saver::new(
                    &entry.name,
                    snapshot,
                    &self.dictionary,
                    now,
                    self.outbox.context.stopping,
                ));
            }
        }
        world.store(snapshot);
    }

    /// Answers a command that concerns the state, once the disk has that state.
    pub(super) fn respond_once_stored(
        &mut self,
        envelope: Envelope,
        response: Response,
        world: &mut dyn World,
    ) {
        self.note_changes();
        let now = self.now().uptime;
        let storage = &mut self.members.storage;
        if storage.is_current() {
            return self.respond(envelope, response, world);
        }
        storage.changed(now);
        storage.set_awaited(true);
        let muted = !self.members.downlink.is_enabled();
        if let Some(share) = self.state.share(envelope) {
            *share += 1;
        }
        self.state.waiting.push_back(Waiting {
            revision: storage.progress().next(),
            envelope,
            response,
            muted,
        });
    }

    /// The disk has given its `result`, or has taken too long.
    pub(super) fn stored(&mut self, result: Option<Result<(), u16>>, world: &mut dyn World) {
        self.members
            .storage
            .with(&mut self.outbox, |storage, out| match result {
                Some(result) => storage.written(result, out),
                None => storage.expire(out),
            });
        let progress = self.members.storage.progress();
        self.outbox.context.progress = progress;
        self.distribute(world);

        while self
            .state
            .waiting
            .front()
            .is_some_and(|next| progress.durability(next.revision) != Durability::Waiting)
        {
            let Some(Waiting {
                envelope,
                response,
                muted,
                ..
            }) = self.state.waiting.pop_front()
            else {
                break;
            };
            if let Some(share) = self.state.share(envelope) {
                *share -= 1;
            }
            self.state.muting = muted;
            self.respond(envelope, response, world);
            self.distribute(world);
            self.state.muting = false;
        }
        self.members
            .storage
            .set_awaited(!self.state.waiting.is_empty());
        self.release_responses(false, world);
        self.for_each_member(|_| true, AnyInstance::state_settled, world);
    }
}
