//! A subscriber that records everything a sentinel publishes.

use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::{Client, wait_for_some};

#[derive(Clone, Debug)]
pub struct Event {
    pub name: String,
    pub payload: String,
    pub at: Instant,
}

pub struct Events {
    seen: Arc<Mutex<Vec<Event>>>,
    socket: TcpStream,
}

impl Events {
    /// Returns once `PSUBSCRIBE *` is in force.
    pub fn subscribe(mut client: Client) -> Self {
        assert_eq!(client.call("PSUBSCRIBE *").items()[0].text(), "psubscribe");
        let socket = client.stream().try_clone().unwrap();
        socket.set_read_timeout(None).unwrap();
        let seen = Arc::new(Mutex::new(Vec::new()));
        let record = Arc::clone(&seen);
        std::thread::spawn(move || {
            while let Ok(message) = client.read() {
                let ["pmessage", "*", name, payload] = message.texts()[..] else { panic!("not an event: {message:?}") };
                record.lock().unwrap().push(Event { name: name.into(), payload: payload.into(), at: Instant::now() });
            }
        });
        Self { seen, socket }
    }

    pub fn all(&self) -> Vec<Event> {
        self.seen.lock().unwrap().clone()
    }

    pub fn named(&self, name: &str) -> Vec<Event> {
        self.seen.lock().unwrap().iter().filter(|event| event.name == name).cloned().collect()
    }

    pub fn saw(&self, name: &str) -> bool {
        !self.named(name).is_empty()
    }

    /// The first event of that name, whether it has come already or is yet to.
    #[track_caller]
    pub fn wait(&self, name: &str) -> Event {
        self.wait_with(name, "")
    }

    /// The first event of that name whose payload contains `text`.
    #[track_caller]
    pub fn wait_with(&self, name: &str, text: &str) -> Event {
        wait_for_some(&format!("the event {name} {text}"), || {
            self.named(name).into_iter().find(|event| event.payload.contains(text))
        })
    }
}

impl Drop for Events {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}
