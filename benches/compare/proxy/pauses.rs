//! How long a planned failover keeps requests waiting, among a thousand connections.

use std::cell::Cell;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::{LocalSet, spawn_blocking, spawn_local};
use tokio::time::sleep;

use crate::front::Front;
use crate::report::{Series, millis, print_table};
use crate::support::*;

const CONNECTIONS: u32 = 1000;
/// How many of them write, and how long each rests between writes. The others have been used, and are idle.
const LOADS: [(u32, Duration); 3] = [
    (20, Duration::from_millis(2)),
    (CONNECTIONS, Duration::from_millis(500)),
    (CONNECTIONS, Duration::from_millis(100)),
];
/// Before a failover, so that every connection is on the master, and after it.
const SPELL: Duration = Duration::from_millis(600);

pub fn run(failovers: usize) {
    let mut rows = vec![
        ["Longest wait for a reply, ms", "In a planned failover", "Without one", "Connections closed"]
            .map(str::to_owned)
            .to_vec(),
    ];
    for (writers, rest) in LOADS {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let ([disturbed, calm], closed) = LocalSet::new().block_on(&runtime, measure(writers, rest, failovers));
        let load = format!("{writers} of {CONNECTIONS} connections write every {} ms", rest.as_millis());
        rows.push(vec![load, Series::of(disturbed).summary(), Series::of(calm).summary(), closed.to_string()]);
    }
    print_table(rows);
}

async fn measure(writers: u32, rest: Duration, failovers: usize) -> ([Vec<f64>; 2], u64) {
    let mut group = Group::builder().down_after(NEVER).start();
    let (front, longest) = (Front::proxy(&group), Rc::new(Cell::new(Duration::ZERO)));
    let tasks: Vec<_> = (0..writers)
        .map(|index| spawn_local(keep_writing(front.addr, rest * index / writers, rest, longest.clone())))
        .collect();
    let mut idle: Vec<_> = (writers..CONNECTIONS).map(|_| Client::connect(front.addr).unwrap()).collect();
    let [mut disturbed, mut calm] = [Vec::new(), Vec::new()];
    for _ in 0..failovers {
        let use_all = move || idle.into_iter().map(|mut client| (client.ok("SET key value"), client).1).collect();
        idle = spawn_blocking(use_all).await.unwrap();
        sleep(SPELL).await;
        longest.take();
        sleep(SPELL).await;
        calm.push(millis(longest.take()));
        // The checks that follow a failover would compete with it.
        group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP}"));
        sleep(SPELL).await;
        disturbed.push(millis(longest.take()));
        group = spawn_blocking(move || (group.wait_until_settled().port(), group).1).await.unwrap();
    }
    assert!(tasks.iter().all(|task| !task.is_finished()), "no writer should have got an error");
    ([disturbed, calm], front.closed_connections())
}

/// One that is closed connects again, and its wait goes on.
async fn keep_writing(addr: SocketAddr, delay: Duration, rest: Duration, longest: Rc<Cell<Duration>>) {
    let (mut stream, request) = (TcpStream::connect(addr).await.unwrap(), Client::encode(&["SET", "key", "value"]));
    sleep(delay).await;
    loop {
        let (started, mut reply) = (Instant::now(), [0; 5]);
        while stream.write_all(&request).await.is_err() || stream.read_exact(&mut reply).await.is_err() {
            stream = TcpStream::connect(addr).await.unwrap();
        }
        assert_eq!(&reply, b"+OK\r\n");
        longest.set(longest.get().max(started.elapsed()));
        sleep(rest).await;
    }
}
