//! The thread for signals and the HTTP port.

use std::io;

use tokio::sync::oneshot;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::timeout;

use super::mailbox::{Mailbox, Message};
use super::routes::{self, Status};
use crate::daemon::{Bound, Listener, Signals, http_server, threads};
use crate::web::STALL_LIMIT;

pub fn start(http: Option<Bound>, mailbox: Mailbox) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (mut signals, listener) = {
        let _context = runtime.enter();
        (Signals::install()?, http.map(Listener::new).transpose()?)
    };
    threads::spawn("control", move || {
        LocalSet::new().block_on(&runtime, async {
            if let Some(listener) = listener {
                let mailbox = mailbox.clone();
                let respond = async move |request, _| routes::respond(&request, status(&mailbox).await);
                spawn_local(http_server::serve(listener, respond));
            }
            loop {
                mailbox.post(Message::Stop(signals.shutdown().await));
            }
        });
    })
}

/// `None` if the event loop is stuck.
async fn status(mailbox: &Mailbox) -> Option<Status> {
    let (reply, answer) = oneshot::channel();
    mailbox.post(Message::Status(reply));
    timeout(STALL_LIMIT, answer).await.ok()?.ok()
}
