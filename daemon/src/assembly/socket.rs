//! What clients ask of the flight logic: commands, and the work of processes.

use std::time::Duration;

use flightd_components::dictionary::Kind;
use flightd_components::ids::source;
use flightd_components::process::Process;
use flightd_components::system::{Event, System};
use flightd_components::{
    Command, CommandId, Instance, Outcome, Payload, Status, Ticket, protector,
};
use flightd_ipc::protocol::{Byte, Refusal, Reply, Request};
use flightd_ipc::server::Peer;

use super::origin::{Envelope, Origin};
use super::{Assembly, World};

pub(super) type Refused = (Refusal, String);

/// So many denials are reported in a row, and then one in each period.
const DENIAL_BURST: u32 = 16;
const DENIAL_PERIOD: Duration = Duration::from_secs(1);

impl Assembly {
    pub(super) fn request(
        &mut self,
        peer: Peer,
        tag: u32,
        request: Request,
        world: &mut dyn World,
    ) {
        let is_peer = |(_, it): &(_, Instance<Process>)| it.connection() == Some(peer.connection);
        // An outcome belongs to whoever sent the command.
        let is_own = !matches!(request, Request::Outcome { .. });
        self.charged = self
            .members
            .processes
            .iter()
            .position(is_peer)
            .filter(|_| is_own);
        let result = match (request, self.charged) {
            (Request::Command { arm, id, arguments }, _) => {
                return self.command(peer, tag, arm, CommandId(id), arguments, world);
            }
            (Request::Attach { name }, _) => self
                .attach(peer, name)
                .map(|()| world.reply(peer.connection, tag, &Reply::Done)),
            (
                Request::Offer {
                    id,
                    timeout_ms,
                    bytes,
                },
                Some(index),
            ) => {
                let timeout = Duration::from_millis(timeout_ms.into());
                self.offer(index, tag, (id, bytes), timeout)
            }
            (Request::Dropped, Some(index)) => {
                return world.reply(peer.connection, tag, &self.dropped(index));
            }
            (Request::Publish { kind, id, .. }, Some(index)) => self
                .process_request(peer, request)
                .map(|()| self.count_unqueued(index, kind.0, id)),
            _ => self.process_request(peer, request),
        };
        if let Err((refusal, cause)) = result {
            world.reply(
                peer.connection,
                tag,
                &Reply::Refused {
                    refusal,
                    cause: &cause,
                },
            );
        }
        self.update_availability();
        self.distribute(world);
        // What follows from a single fault is recorded, whatever else its process has published.
        let now = self.now().uptime;
        let process = self
            .charged
            .and_then(|index| self.members.processes.get_mut(index));
        if let (
            Request::Publish {
                kind: Byte(Kind::Fault),
                ..
            },
            Some((_, process)),
        ) = (request, process)
        {
            self.charged = self.charged.filter(|_| process.repeats_faults(now));
        }
    }

    pub(super) fn disconnected(&mut self, connection: u64, world: &mut dyn World) {
        let mut processes = self.members.processes.iter_mut().enumerate();
        if let Some((index, (_, process))) =
            processes.find(|(_, it)| it.1.connection() == Some(connection))
        {
            process.with(&mut self.outbox, Process::detach);
            self.room.withdraw(index);
            self.charged = Some(index);
            self.distribute(world);
            self.charged = None;
            self.update_availability();
        }
    }

    /// Tells the outbox which processes the router cannot hand a command to.
    pub(super) fn update_availability(&mut self) {
        let disconnected = self
            .members
            .processes
            .iter()
            .filter(|(_, process)| !process.takes_commands());
        self.outbox.disconnected.0 = disconnected.fold(self.absent, |bits, (_, process)| {
            bits | 1 << process.declaration().instance
        });
    }

    /// Whoever may only listen must not be able to fill the downlink by asking for more.
    fn report_denial(&mut self, event: Event) {
        self.members.system.with(&mut self.outbox, System::denied);
        let now = self.now().uptime;
        let until = self.denials_until.max(now) + DENIAL_PERIOD;
        if until <= now + DENIAL_PERIOD * DENIAL_BURST {
            self.denials_until = until;
            self.report(event);
        }
    }

    fn command(
        &mut self,
        peer: Peer,
        tag: u32,
        arm: bool,
        id: CommandId,
        arguments: &[u8],
        world: &mut dyn World,
    ) {
        let mut refuse = |status| {
            world.reply(
                peer.connection,
                tag,
                &Reply::Answer {
                    status: Byte(status),
                },
            )
        };
        if !peer.may_command {
            self.report_denial(Event::CommandDenied(id, peer.uid));
            return refuse(Status::Denied);
        }
        let Some(arguments) = Payload::new(arguments) else {
            return refuse(Status::LengthError);
        };
        let origin = Origin::Client(peer.connection);
        if arm {
            // No other command can come between the two, so the shortest arm will do.
            let id = self
                .members
                .onboard_protector
                .instance
                .id_of(protector::Command::Arm(1));
            let arm = Command {
                source_id: source::SOCKET,
                id,
                arguments: Payload::cut(&[1]),
            };
            self.guard(Envelope::new(origin, None), &arm, world);
        }
        self.guard(
            Envelope::new(origin, Some(tag)),
            &Command {
                source_id: source::SOCKET,
                id,
                arguments,
            },
            world,
        );
    }

    fn attach(&mut self, peer: Peer, name: &str) -> Result<(), Refused> {
        let processes = &mut self.members.processes;
        if attached(processes, peer.connection).is_some() {
            return Err((
                Refusal::Invalid,
                "this connection is already attached as a process".into(),
            ));
        }
        let index = processes
            .iter()
            .position(|(declared, _)| declared.eq_ignore_ascii_case(name));
        let Some((name, process)) = index.and_then(|index| processes.get_mut(index)) else {
            let names: Vec<_> = processes.iter().map(|(name, _)| name.as_str()).collect();
            return Err((
                Refusal::Invalid,
                format!("the configuration declares no process {name:?}, only {names:?}"),
            ));
        };
        if !peer.may_command && process.declaration().user != Some(peer.uid) {
            let (cause, instance) = (
                format!("user {} may not attach as {name}", peer.uid),
                process.declaration().instance,
            );
            self.report_denial(Event::AttachDenied(instance, peer.uid));
            return Err((Refusal::Denied, cause));
        }
        self.charged = index;
        let attached = process.with(&mut self.outbox, |process, out| {
            process.attach(peer.connection, out)
        });
        attached.map_err(|_| {
            (
                Refusal::Busy,
                format!("another connection is already attached as {name}"),
            )
        })
    }

    fn process_request(&mut self, peer: Peer, request: Request) -> Result<(), Refused> {
        let Some(process) = attached(&mut self.members.processes, peer.connection) else {
            self.report_denial(Event::PublishDenied(peer.uid));
            return Err((
                Refusal::Denied,
                "only an attached process may do this".into(),
            ));
        };
        process.with(&mut self.outbox, |process, out| {
            match request {
                Request::Publish {
                    kind: Byte(kind),
                    id,
                    bytes,
                } => {
                    process
                        .publish(kind, id, bytes, out)
                        .map_err(|cause| (Refusal::Invalid, cause.to_string()))?;
                }
                Request::Outcome { ticket, success } => {
                    process.answer(
                        Ticket(ticket),
                        if success {
                            Outcome::Success
                        } else {
                            Outcome::Failure
                        },
                        out,
                    );
                }
                Request::Heartbeat => process.heartbeat(out),
                _ => {
                    return Err((
                        Refusal::Invalid,
                        "a process cannot make this request".into(),
                    ));
                }
            }
            Ok(())
        })
    }
}

fn attached(
    processes: &mut [(String, Instance<Process>)],
    connection: u64,
) -> Option<&mut Instance<Process>> {
    processes
        .iter_mut()
        .map(|(_, process)| process)
        .find(|process| process.connection() == Some(connection))
}
