//! One request: finding its command, checking that it may run, and queueing its reply.

use super::Api;
use super::acl::{Denial, Reason};
use super::arguments::is;
use super::call::Call;
use super::clients::{ClientKey, Hold, Replies, TOO_MANY_CLIENTS};
use super::commands;
use super::mistakes::{Mistake, is_data_command};
use super::outcome::{Errand, Stop, refusal};
use super::reply::{MAX_REPLY_BYTES, Reply};
use super::table::{Spec, Traits};
use crate::monitor::Monitor;

/// With more than this, any command may take long.
const MANY_ARGUMENTS: usize = 64;

/// Why [`Api::serve`] stopped.
#[derive(Debug)]
pub enum Next {
    /// No whole request is left.
    Read,
    /// Write, and ask [`Api::readiness`] again.
    Continue,
    /// The task is woken when CLIENT PAUSE is over.
    Paused,
    /// Do this, and report to [`Api::finish_errand`].
    Errand(Box<Errand>),
}

impl Api {
    /// An error means that the request has not run, and must be offered again.
    pub(super) fn execute(
        &mut self,
        monitor: &mut Monitor,
        key: ClientKey,
        words: &[&[u8]],
        out: &mut Reply,
    ) -> Result<(), Next> {
        let Some(name) = words.first() else { return Ok(()) };
        if is(name, "post") || is(name, "host:") {
            self.drop_http_client(key);
            return Ok(());
        }
        out.clear();
        out.protocol = self.clients[key].modes.protocol;
        let (hold, pushed) = match self.run(monitor, key, words, out) {
            Ok((command, hold)) => (hold, command.is(Traits::PUSHES)),
            Err(Stop::Errand(errand)) => return Err(Next::Errand(errand)),
            Err(Stop::Paused) => return Err(Next::Paused),
            Err(Stop::Queued) => return Err(Next::Continue),
            Err(Stop::Refusal(error)) => {
                self.stats.totals.errors += 1;
                out.clear();
                out.error(&error);
                (None, false)
            }
        };
        let client = &mut self.clients[key];
        client.errand_result = None;
        let silent = client.modes.replies != Replies::On && !pushed;
        client.modes.replies = match client.modes.replies {
            Replies::SkipNext => Replies::SkipThis,
            Replies::SkipThis => Replies::On,
            lasting => lasting,
        };
        if !silent {
            self.clients.reply(key, out.as_bytes(), hold);
        }
        Ok(())
    }

    fn run(
        &mut self,
        monitor: &mut Monitor,
        key: ClientKey,
        words: &[&[u8]],
        out: &mut Reply,
    ) -> Result<(&'static Spec, Option<Hold>), Stop> {
        let command = self.names.resolve(words).inspect_err(|_| {
            if is_data_command(words[0]) {
                self.note_mistake(key, Mistake::DataCommand);
            }
        })?;
        let args = command.arguments(words);
        self.clients[key].last_command = Some(command);
        self.admit(key, command, args)?;
        let mut call = Call { api: self, monitor, key, command, args, out, hold: None };
        let outcome = commands::run(&mut call);
        let hold = call.hold;
        self.stats.totals.commands += u64::from(!matches!(outcome, Err(Stop::Errand(_))));
        outcome?;
        if out.as_bytes().len() > MAX_REPLY_BYTES {
            return Err(refusal!("ERR the reply would be larger than {} MB", MAX_REPLY_BYTES >> 20));
        }
        Ok((command, hold))
    }

    /// The checks come in stock's order.
    fn admit(&mut self, key: ClientKey, command: &'static Spec, args: &[&[u8]]) -> Result<(), Stop> {
        if self.clients.is_restricted(key) && !command.is(Traits::WHEN_FULL) {
            self.clients.rejected += 1;
            self.clients[key].drain();
            return Err(Stop::fixed(TOO_MANY_CLIENTS));
        }
        if self.needs_login(key) && !command.is(Traits::NO_AUTH) {
            return Err(Stop::fixed("NOAUTH Authentication required."));
        }
        if let Err(denial) = self.clients[key].user.check(command, args) {
            return Err(self.deny(key, command, denial));
        }
        if self.clients[key].is_confined_to_pubsub() && !command.is(Traits::WHILE_SUBSCRIBED) {
            return Err(refusal!(
                "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed \
                 in this context",
                command.name
            ));
        }
        if self.clients.pause.is_some_and(|pause| !pause.writes_only || command.is(Traits::WRITE)) {
            self.clients.wait_for_unpause(key);
            return Err(Stop::Paused);
        }
        if (command.is(Traits::LONG) || args.len() > MANY_ARGUMENTS) && !self.clients.claim_long_turn(key) {
            return Err(Stop::Queued);
        }
        Ok(())
    }

    pub(super) fn needs_login(&self, key: ClientKey) -> bool {
        !self.clients[key].authenticated && !self.users.is_open()
    }

    fn deny(&mut self, key: ClientKey, command: &Spec, denial: Denial) -> Stop {
        let (reason, object, action) = match denial {
            Denial::Command => {
                (Reason::Command, command.name.as_bytes(), format!("run the '{}' command", command.name))
            }
            Denial::Channel(name) => (Reason::Channel, name, "access one of the channels used as arguments".to_owned()),
        };
        let client = &self.clients[key];
        self.acl_log.record(reason, object, &client.user.name, client.describe(self.now), self.now);
        refusal!("NOPERM this user has no permissions to {action}")
    }

    /// A web page can make a browser send commands in the body of a request. Its headers give it away first.
    fn drop_http_client(&mut self, key: ClientKey) {
        self.note_mistake(key, Mistake::Http);
        self.clients.close(key);
    }
}
