//! Events that are posted.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod};
use serde_json::Value;

use super::*;

struct Receiver(TcpListener);

impl Receiver {
    fn new() -> Self {
        let listener = TcpListener::bind(("127.0.0.1", free_port())).unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    fn port(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }

    fn accept(&self) -> TcpStream {
        let (stream, _) = wait_for_some("a request", || self.0.accept().ok());
        stream.set_nonblocking(false).and_then(|()| stream.set_read_timeout(Some(PATIENCE))).unwrap();
        stream
    }
}

/// Returns the request's head and body.
fn answer(stream: impl Read + Write, status: u16) -> (String, Value) {
    let mut stream = BufReader::new(stream);
    let head: Vec<_> = stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    let mut body =
        vec![0; head.iter().find_map(|line| line.strip_prefix("content-length: ")).unwrap().parse().unwrap()];
    stream.read_exact(&mut body).unwrap();
    write!(stream.get_mut(), "HTTP/1.1 {status} Whatever\r\ncontent-length: 0\r\n\r\n").unwrap();
    (head.join("\n"), serde_json::from_slice(&body).unwrap())
}

fn watching(master: &Node) -> NodeBuilder {
    Node::sentinel().monitor(GROUP, master.addr(), 1)
}

#[test]
fn events_arrive_in_order_and_are_repeated_only_where_that_may_help() {
    let (receiver, master, http) = (Receiver::new(), Node::server().start(), Http::reserve());
    let url = format!("http://app:hush%21@127.0.0.1:{}/hush?a=b", receiver.port());
    let mut sentinel = watching(&master).line(format!("sentinel webhook {url}")).line(http.line()).start();
    sentinel.ok(&format!("SENTINEL SET {GROUP} quorum 2 auth-pass hush"));

    let [(head, first), (_, again), (_, refused), (_, last)] =
        [503, 200, 404, 204].map(|it| answer(receiver.accept(), it));

    assert!(head.starts_with("POST /hush?a=b HTTP/1.1") && head.contains("Basic YXBwOmh1c2gh"), "{head}");
    assert_eq!(first, again);
    let expected = ["+monitor".to_owned(), GROUP.to_owned(), master.addr().to_string(), sentinel.id()];
    assert_eq!(["event", "group", "addr", "sentinel"].map(|key| first[key].as_str().unwrap()), expected);
    assert!(refused["text"].as_str().unwrap().ends_with("quorum 2") && last.to_string().contains("auth-pass ******"));
    let count = |outcome| http.metric(&format!("sentinel_webhook_events_total{{outcome=\"{outcome}\"}}"));
    wait_for("the counts", || [count("delivered"), count("dropped")] == [Some(2.0), Some(1.0)]);
    assert!(!sentinel.final_log().contains("hush"));
}

#[test]
fn a_receiver_that_hangs_delays_no_failover_and_fills_no_memory() {
    let receiver = Receiver::new();
    let line = format!("sentinel webhook http://127.0.0.1:{}", receiver.port());
    let mut group = Group::builder().sentinels(1).sentinel_line(line).start();
    let options = " parallel-syncs 1".repeat(1100);
    group.sentinels[0].ok(&format!("SENTINEL SET {GROUP}{options}"));
    group.sentinels[0].wait_for_log("further ones are dropped");

    group.master.kill();

    group.wait_for_failover();
    group.sentinels[0].wait_for_log("no answer within 5s");
}

#[test]
fn over_https_the_receivers_name_is_checked_and_the_url_can_be_in_a_file() {
    let (receiver, master, authority) = (Receiver::new(), Node::server().start(), Authority::new());
    authority.issue_with_names("receiver", "DNS:localhost");
    let mut acceptor = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
    acceptor.set_certificate_chain_file(authority.file("receiver.crt")).unwrap();
    acceptor.set_private_key_file(authority.file("receiver.key"), SslFiletype::PEM).unwrap();
    let acceptor = acceptor.build();
    let mut sentinel =
        watching(&master).line(authority.line("tls-ca-cert-file", "ca.crt") + "sentinel webhook-file url").prepare();
    let file = sentinel.dir().join("url");
    replace(&file, "ftp://hush\n");
    let refusal = check(&sentinel);
    assert!(refusal.has("expected an http:// or https:// URL") && !refusal.has("hush"), "{}", refusal.text);
    replace(&file, &format!("https://127.0.0.1:{}\n", receiver.port()));
    sentinel.start();

    assert!(acceptor.accept(receiver.accept()).is_err());
    replace(&file, &format!("https://localhost:{}\n", receiver.port()));

    let stream = wait_for_some("a handshake", || acceptor.accept(receiver.accept()).ok());
    assert_eq!(answer(stream, 200).1["event"], "+monitor");
}
