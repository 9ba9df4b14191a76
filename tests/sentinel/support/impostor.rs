//! A listener that answers as a test tells it to: for what no real server or peer can be made to say.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Client, free_port};

pub struct Impostor {
    addr: SocketAddr,
    stopped: Arc<AtomicBool>,
}

impl Impostor {
    /// `answer` turns the words of a request into the bytes to send, or into `None` to hang up.
    pub fn start(answer: impl Fn(&[&str]) -> Option<Vec<u8>> + Send + Sync + 'static) -> Self {
        let addr = SocketAddr::from((Ipv4Addr::LOCALHOST, free_port()));
        let listener = TcpListener::bind(addr).unwrap();
        let stopped = Arc::new(AtomicBool::new(false));
        let (seen, answer) = (Arc::clone(&stopped), Arc::new(answer));
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten().take_while(|_| !seen.load(Ordering::Relaxed)) {
                let answer = Arc::clone(&answer);
                std::thread::spawn(move || serve(stream, &*answer));
            }
        });
        Self { addr, stopped }
    }

    pub fn addr(&self) -> SocketAddr {
        self.addr
    }

    /// `ip port`, as commands and events write an address.
    pub fn ip_port(&self) -> String {
        format!("{} {}", self.addr.ip(), self.addr.port())
    }
}

fn serve(stream: TcpStream, answer: &impl Fn(&[&str]) -> Option<Vec<u8>>) -> Option<()> {
    let mut connection = Client::over(stream);
    loop {
        let request = connection.read().ok()?;
        connection.send_raw(&answer(&request.texts())?).ok()?;
    }
}

impl Drop for Impostor {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
        // Wakes the listener, which then sees the flag.
        let _ = TcpStream::connect(self.addr);
    }
}
