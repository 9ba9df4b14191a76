//! A seed that has turned out to be a sentinel: its id and its master, as its hello would give them.

use super::link::{Link, Request};
use super::peer::field_of;
use crate::monitor::base::Context;
use crate::wire::{Addr, Command, Epoch, Frame, GroupName, Hello, Id};

#[derive(Default)]
pub struct Introduction {
    /// Boxed, since hardly any server is a sentinel.
    id: Option<Box<Id>>,
}

impl Introduction {
    pub fn ask(ctx: &mut Context, link: &mut Link, group: &GroupName) {
        link.send(ctx, Command::MyId, Request::Identity);
        link.send(ctx, Command::DescribeMaster(group.clone()), Request::Introduction);
    }

    pub fn handle_identity(&mut self, reply: &Frame) {
        self.id = match reply {
            Frame::BulkString(id) => Id::parse(id).map(Box::new),
            _ => None,
        };
    }

    pub fn hello(&self, sender: &Addr, reply: &Frame) -> Option<Hello> {
        // In the middle of a failover, stock Sentinel gives the new epoch with the old address.
        let field = |name| field_of(reply, name).filter(|_| field_of(reply, "failover-state").is_none());
        let epoch = Epoch::parse(field("config-epoch")?)?;
        Some(Hello {
            sender: sender.clone(),
            id: **self.id.as_ref()?,
            current_epoch: epoch,
            group: GroupName::new(field("name")?),
            master: Addr::parse(field("ip")?, field("port")?)?,
            config_epoch: epoch,
        })
    }
}
