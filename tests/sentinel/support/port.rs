//! Ports that stay ours until the test binary exits, even while nothing listens on them.
//!
//! Asking the kernel for port 0 will not do: once a server is killed, its port may go to an outgoing connection or to
//! another test, whose server our sentinels would then reconfigure. So ports come from below the ephemeral range and
//! are handed out once. Parallel runs keep apart by claiming blocks; the claim is a UDP socket on the block's first
//! port, which the kernel releases however the run ends.

use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::sync::Mutex;

use socket2::{Domain, Socket, Type};

/// Above most services, and below both Sentinel's default port and the ephemeral range.
const PORTS: Range<u16> = 10_000..26_000;
/// Large enough that the claims cost few descriptors, small enough for many parallel runs.
const BLOCK: u16 = 100;

struct Pool {
    claims: Vec<UdpSocket>,
    unused: Range<u16>,
}

static POOL: Mutex<Pool> = Mutex::new(Pool { claims: Vec::new(), unused: 0..0 });

pub fn free_port() -> u16 {
    let mut pool = POOL.lock().unwrap();
    loop {
        match pool.unused.find(|&port| nobody_listens(port)) {
            Some(port) => return port,
            None => pool.claim_block(),
        }
    }
}

impl Pool {
    fn claim_block(&mut self) {
        let mut blocks: Vec<u16> = PORTS.step_by(BLOCK.into()).collect();
        // A killed run may leave sentinels behind that still dial its ports, so runs start at different places.
        let offset = std::process::id() as usize % blocks.len();
        blocks.rotate_left(offset);
        let (first, claim) = blocks
            .into_iter()
            .find_map(|first| Some((first, UdpSocket::bind((Ipv4Addr::LOCALHOST, first)).ok()?)))
            .expect("other test runs have claimed every block of ports");
        self.claims.push(claim);
        self.unused = first..first + BLOCK;
    }
}

/// Binds without listening, so that a copy of the socket in a child being spawned cannot block the real listener.
fn nobody_listens(port: u16) -> bool {
    [IpAddr::from(Ipv4Addr::LOCALHOST), Ipv6Addr::LOCALHOST.into()].into_iter().all(|ip| {
        let addr = SocketAddr::new(ip, port);
        let bound = Socket::new(Domain::for_address(addr), Type::STREAM, None).and_then(|socket| {
            socket.set_reuse_address(true)?;
            socket.bind(&addr.into())
        });
        !bound.is_err_and(|error| error.kind() == ErrorKind::AddrInUse)
    })
}
