//! What the other threads tell the event loop.

use std::io;
use std::sync::{Arc, mpsc};

use mio::{Registry, Token, Waker};
use tokio::sync::oneshot;

use super::routes::Status;
use super::sentinels::Finding;

pub enum Message {
    Found(Finding),
    Status(oneshot::Sender<Status>),
    /// With the signal's name.
    Stop(&'static str),
}

#[derive(Clone)]
pub struct Mailbox {
    sender: mpsc::Sender<Message>,
    waker: Arc<Waker>,
}

impl Mailbox {
    pub fn new(registry: &Registry, token: Token) -> io::Result<(Self, mpsc::Receiver<Message>)> {
        let (sender, inbox) = mpsc::channel();
        Ok((Self { sender, waker: Arc::new(Waker::new(registry, token)?) }, inbox))
    }

    /// It fails only once the loop has ended, and the process is about to.
    pub fn post(&self, message: Message) {
        let _ = self.sender.send(message);
        let _ = self.waker.wake();
    }
}
