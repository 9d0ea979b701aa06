//! What a link tells a process: whether it has room, and what of the process's own it has dropped.

use flightd_wire::Apid;

use super::{Link, State};
use crate::process::Dropped;

impl Link {
    /// Whether packets with this APID are meant to be downlinked here.
    pub fn carries(&self, apid: Apid) -> bool {
        self.settings.transmits && self.selection.carries(apid)
    }

    /// The same for the event with this id.
    pub fn carries_event(&self, id: u16) -> bool {
        self.settings.transmits && self.selection.carries_event(id)
    }

    /// Whether it queues what it carries. A TCP link does so only for a client.
    #[inline]
    pub fn has_peer(&self) -> bool {
        !self.settings.listens() || self.is_up()
    }

    /// Whether its device can carry traffic.
    pub fn is_up(&self) -> bool {
        self.state == Some(State::Up)
    }

    /// Whether it would send one more payload packet soon. Its queue then holds any two packets.
    pub fn has_room(&self) -> bool {
        self.queue.is_bulk_short()
    }

    /// What its queue has dropped of the process with this instance number.
    pub fn dropped(&self, instance: u8) -> Dropped {
        self.queue.dropped(instance)
    }
}
