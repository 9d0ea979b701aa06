//! The work that no input asks for: commands that come due, and playback.

use super::commands::{Envelope, Origin};
use super::{Assembly, Members, World};

/// A link takes the rest of a list only while less than this waits in it.
const SHORT_QUEUE: usize = 1024;

impl Assembly {
    /// When the schedule next has a command. A daemon that is ending begins none.
    pub(super) fn schedule_deadline(&self) -> Option<std::time::Duration> {
        self.members
            .schedule
            .deadline()
            .filter(|_| !self.outbox.context.stopping)
    }

    pub(super) fn run_schedule(&mut self, world: &mut dyn World) {
        while self
            .schedule_deadline()
            .is_some_and(|at| at <= self.now().uptime)
        {
            let (disconnected, schedule) = (self.outbox.disconnected, &mut self.members.schedule);
            let due = schedule.with(&mut self.outbox, |it, out| {
                it.take_due(&|id| disconnected.has(id), out)
            });
            if let Some(due) = due {
                let envelope = Envelope::onboard(Origin::Schedule(due.sender), due.armed);
                self.route(envelope, &due.command, world);
            }
            self.drain(world);
        }
    }

    pub(super) fn list_schedule(&mut self) {
        let Members {
            schedule, links, ..
        } = &mut self.members;
        let has_room = |index: usize| {
            links
                .get(index)
                .is_some_and(|it| it.queue_level().0 < SHORT_QUEUE)
        };
        schedule.with(&mut self.outbox, |schedule, out| {
            schedule.list(has_room, out)
        });
    }

    /// A playback goes down the link that asked for it. Any other goes down each link that has
    /// room, at the pace of the fastest.
    pub(super) fn play(&mut self, world: &mut dyn World) {
        let Members {
            recorder, links, ..
        } = &mut self.members;
        if !recorder.is_playing() {
            return;
        }
        let now = self.outbox.context.now.uptime;
        let send = |asker: Option<usize>, packet: &[u8]| {
            let links = links.iter_mut().enumerate();
            let chosen = links.filter(|(index, _)| asker.is_none_or(|it| it == *index));
            chosen.fold(false, |sent, (_, link)| {
                link.offer_playback(packet, now) | sent
            })
        };
        recorder.with(&mut self.outbox, |recorder, out| recorder.play(send, out));
        self.distribute(world);
    }
}
