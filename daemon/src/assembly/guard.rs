//! A protector, with what its specification does not know of: who armed it, and when.

use std::time::Duration;

use flightd_components::protector::Protector;
use flightd_components::{AnyInstance, Command, Instance};

use super::origin::Origin;
use super::outbox::Outbox;

const SECOND: Duration = Duration::from_secs(1);
/// An arm lasts no more seconds than this, so more ticks at once would change nothing.
const LONGEST_ARM: u32 = 255;

pub(super) struct Guard {
    pub(super) instance: Instance<Protector>,
    armed_by: Option<Origin>,
    next_second: Duration,
}

impl Guard {
    pub(super) fn new(instance: Instance<Protector>) -> Self {
        Self {
            instance,
            armed_by: None,
            next_second: SECOND,
        }
    }

    /// Notes that `origin` has just armed. The arm's seconds count from now.
    pub(super) fn armed(&mut self, origin: Origin, now: Duration) {
        self.armed_by = Some(origin);
        self.next_second = now + SECOND;
    }

    /// Gives the protector a tick for each of its seconds that has passed.
    pub(super) fn tick(&mut self, outbox: &mut Outbox) {
        let Some(late) = outbox.context.now.uptime.checked_sub(self.next_second) else {
            return;
        };
        let seconds = u32::try_from(late.as_secs())
            .unwrap_or(u32::MAX)
            .saturating_add(1);
        self.next_second += SECOND * seconds;
        let most = if self.instance.is_armed() {
            LONGEST_ARM
        } else {
            1
        };
        for _ in 0..seconds.min(most) {
            self.instance.tick(outbox);
        }
    }

    /// If `command` may pass, tells whether it came armed. Another origin's arm ends first.
    pub(super) fn pass(
        &mut self,
        origin: Origin,
        command: &Command,
        hazardous: bool,
        outbox: &mut Outbox,
    ) -> Option<bool> {
        self.tick(outbox);
        if self.armed_by.take() != Some(origin) {
            self.instance.with(outbox, Protector::disarm);
        }
        let armed = self.instance.is_armed();
        outbox.has_passed = false;
        self.instance.with(outbox, |protector, out| {
            protector.forward_as(hazardous, command, out)
        });
        outbox.has_passed.then_some(armed)
    }
}
