//! One request on its way through a command.

use super::Api;
use super::clients::{Client, ClientKey, Hold};
use super::outcome::{Errand, ErrandResult, Outcome, Stop, refusal};
use super::reply::Reply;
use super::table::Spec;
use crate::monitor::{Monitor, Ticket};

pub struct Call<'a> {
    pub api: &'a mut Api,
    pub monitor: &'a mut Monitor,
    pub key: ClientKey,
    pub command: &'static Spec,
    /// The words after the command's name. The table has checked how many there are.
    pub args: &'a [&'a [u8]],
    pub out: &'a mut Reply,
    pub hold: Option<Hold>,
}

impl Call<'_> {
    pub fn client(&mut self) -> &mut Client {
        &mut self.api.clients[self.key]
    }

    pub fn ok(&mut self) -> Outcome {
        self.out.ok();
        Ok(())
    }

    /// Answers OK once the change is on disk, or with an error if it cannot get there.
    pub fn ok_when_saved(&mut self, ticket: Ticket) -> Outcome {
        self.hold = Some(Hold::UntilSaved(ticket));
        self.ok()
    }

    /// The errand's result. The first time round, this stops the command and starts the errand.
    pub fn errand(&mut self, errand: impl FnOnce(&Api) -> Errand) -> Result<ErrandResult, Stop> {
        self.client().errand_result.take().ok_or_else(|| Stop::Errand(Box::new(errand(self.api))))
    }

    /// Stock's error for a subcommand that was given more words than it can use.
    pub fn surplus(&self) -> Stop {
        let (word, family) = (self.command.word.to_uppercase(), self.command.family.to_uppercase());
        refusal!("ERR unknown subcommand or wrong number of arguments for '{word}'. Try {family} HELP.")
    }

    /// The argument of a subcommand that takes one or none.
    pub fn optional_argument<'a>(&self, args: &[&'a [u8]]) -> Result<Option<&'a [u8]>, Stop> {
        if args.len() > 1 { Err(self.surplus()) } else { Ok(args.first().copied()) }
    }
}
