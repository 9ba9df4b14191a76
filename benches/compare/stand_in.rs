//! Thousands of masters without replicas, on one thread: real servers in such numbers would crowd out the sentinels.
//!
//! Each has a loopback address of its own, answers PING and INFO, relays hellos, and keeps a marker and a fence.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{broadcast, oneshot};

use crate::support::{Client, Node, Reply, free_port};

/// Several rounds of hellos from three sentinels.
const HELLO_BACKLOG: usize = 16;

pub struct StandIns {
    pub addrs: Vec<SocketAddr>,
    masters: Vec<Arc<Master>>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

struct Master {
    info: Vec<u8>,
    hellos: broadcast::Sender<Vec<u8>>,
    marker: Mutex<Option<String>>,
    /// `min-replicas-to-write` and `min-replicas-max-lag`.
    fence: Mutex<[String; 2]>,
}

/// Distinct loopback addresses on which nothing listens.
pub fn vacant_addrs(count: usize) -> Vec<SocketAddr> {
    let (first, port) = (Ipv4Addr::new(127, 1, 0, 1).to_bits(), free_port());
    (first..).take(count).map(|ip| (Ipv4Addr::from_bits(ip), port).into()).collect()
}

impl StandIns {
    pub fn start(count: usize) -> Self {
        // A real server's INFO, so that the sentinels have as much to parse as in real life.
        let model = Node::server().start();
        let (info, run_id) = (model.call("INFO").text().to_owned(), model.info()["run_id"].clone());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
        let addrs = vacant_addrs(count);
        let mut masters = Vec::new();
        for (index, addr) in addrs.iter().enumerate() {
            let listener = runtime.block_on(TcpListener::bind(addr)).expect("`ulimit -Hn` should be 20,000 or more");
            let info = info.replace(&run_id, &format!("{index:040}"));
            let info = format!("${}\r\n{info}\r\n", info.len()).into_bytes();
            let (hellos, fence) = (broadcast::Sender::new(HELLO_BACKLOG), Mutex::new(["0", "10"].map(String::from)));
            let master = Arc::new(Master { info, hellos, marker: Mutex::default(), fence });
            runtime.spawn(accept(listener, Arc::clone(&master)));
            masters.push(master);
        }
        let (stop, stopped) = oneshot::channel();
        let thread = std::thread::spawn(move || runtime.block_on(stopped).unwrap_or_default());
        Self { addrs, masters, running: Some((stop, thread)) }
    }

    pub fn all_have_markers(&self) -> bool {
        self.masters.iter().all(|master| master.marker.lock().unwrap().is_some())
    }
}

impl Drop for StandIns {
    /// Waits for the descriptors to be closed, since the next round needs them.
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

async fn accept(listener: TcpListener, master: Arc<Master>) {
    loop {
        let (stream, _) = listener.accept().await.expect("`ulimit -Hn` should be 20,000 or more");
        tokio::spawn(serve(stream, Arc::clone(&master)));
    }
}

async fn serve(mut stream: TcpStream, master: Arc<Master>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = Vec::new();
    let mut subscription: Option<broadcast::Receiver<Vec<u8>>> = None;
    loop {
        let output = tokio::select! {
            read = stream.read_buf(&mut input) => match read? {
                0 => return Ok(()),
                _ => master.answer(&mut input, &mut subscription),
            },
            Some(hello) = async { subscription.as_mut()?.recv().await.ok() } => hello,
        };
        stream.write_all(&output).await?;
    }
}

impl Master {
    /// Consumes the complete requests in `input`.
    fn answer(&self, input: &mut Vec<u8>, subscription: &mut Option<broadcast::Receiver<Vec<u8>>>) -> Vec<u8> {
        let mut output = Vec::new();
        loop {
            let mut rest = &input[..];
            let Ok(request) = Reply::read(&mut rest) else { return output };
            input.drain(..input.len() - rest.len());
            match request.texts()[..] {
                ["PING"] => output.extend(b"+PONG\r\n"),
                ["INFO", ..] => output.extend(&self.info),
                ["PUBLISH", channel, hello] => {
                    let heard = self.hellos.send(Client::encode(&["message", channel, hello])).unwrap_or(0);
                    output.extend(format!(":{heard}\r\n").bytes());
                }
                ["SUBSCRIBE", channel] => {
                    *subscription = Some(self.hellos.subscribe());
                    output
                        .extend(format!("*3\r\n$9\r\nsubscribe\r\n${}\r\n{channel}\r\n:1\r\n", channel.len()).bytes());
                }
                ["FCALL_RO", ..] => match &*self.marker.lock().unwrap() {
                    Some(marker) => output.extend(format!("${}\r\n{marker}\r\n", marker.len()).bytes()),
                    None => output.extend(b"-ERR Function not found\r\n"),
                },
                ["FUNCTION", "LOAD", code] => {
                    let returned = code.split_once("return '").and_then(|(_, rest)| rest.split('\'').next());
                    *self.marker.lock().unwrap() = returned.map(String::from);
                    output.extend(b"+OK\r\n");
                }
                ["CONFIG", "GET", ..] => {
                    let [replicas, lag] = &*self.fence.lock().unwrap();
                    let fence = ["min-replicas-to-write", replicas, "min-replicas-max-lag", lag];
                    let file = ["appendfsync", "everysec", "no-appendfsync-on-rewrite", "no"];
                    output.extend(Client::encode(&[fence, file].concat()));
                }
                ["CONFIG", "SET", "min-replicas-to-write", replicas, "min-replicas-max-lag", lag] => {
                    *self.fence.lock().unwrap() = [replicas, lag].map(String::from);
                    output.extend(b"+OK\r\n");
                }
                _ => output.extend(b"+OK\r\n"),
            }
        }
    }
}
