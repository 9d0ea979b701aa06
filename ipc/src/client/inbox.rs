//! The messages that wait for the caller while it is busy with a blocking call.

use std::collections::VecDeque;

use super::{MAX_WAITING, Message};

#[derive(Default)]
pub(super) struct Inbox(VecDeque<Message>);

impl Inbox {
    /// Samples beyond `MAX_WAITING` are counted as lost. Calls and answers are bounded elsewhere.
    pub(super) fn push(&mut self, message: Message) {
        let full = self.0.len() >= MAX_WAITING;
        let message = match message {
            Message::Sample(_) if full => Message::Lost(1),
            Message::Refused(_) if full => return,
            Message::Disconnected(_) | Message::Reconnected if full => {
                let kind = std::mem::discriminant(&message);
                self.0.retain(|old| std::mem::discriminant(old) != kind);
                message
            }
            message => message,
        };
        if let Message::Lost(count) = message {
            let beyond = self.0.len().saturating_sub(MAX_WAITING).max(1);
            for waiting in self.0.iter_mut().rev().take(beyond) {
                if let Message::Lost(sum) = waiting {
                    *sum = sum.saturating_add(count);
                    return;
                }
            }
        }
        self.0.push_back(message);
    }

    pub(super) fn pop(&mut self) -> Option<Message> {
        self.0.pop_front()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The daemon has failed the calls of a connection that ended, so they must not run any more.
    pub(super) fn forget_calls(&mut self) {
        self.0
            .retain(|message| !matches!(message, Message::Call(_)));
    }
}
