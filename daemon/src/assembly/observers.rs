//! Components that see the values of data products at once, and not by way of the inbox.

use flightd_components::io::Input;
use flightd_components::{Bus, Context, Output, Refused};

use super::members::Members;

/// The id of each observed data product with the instance that observes it, in order.
pub(super) struct Observers(pub(super) Vec<(u16, u8)>);

/// The outbox is being emptied while an observer runs, so it takes nothing from one.
struct Closed(Context);

impl Bus for Closed {
    fn context(&self) -> Context {
        self.0
    }

    fn emit(&mut self, _: Output) -> Result<(), Refused> {
        Err(Refused)
    }
}

impl Observers {
    pub(super) fn show(&self, id: u16, input: Input, members: &mut Members, context: Context) {
        let first = self.0.partition_point(|it| it.0 < id);
        for (_, instance) in self.0.iter().skip(first).take_while(|it| it.0 == id) {
            if let Some(member) = members.numbered(*instance) {
                member.handle(input, &mut Closed(context));
            }
        }
    }
}
