//! The work that no input asks for: commands that come due.

use flightd_components::AnyInstance;

use super::origin::{Envelope, Origin};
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
}
