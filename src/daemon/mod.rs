//! Everything with an effect: sockets, files, processes, signals and the clock.

mod accept;
mod children;
mod clients;
mod complaint;
mod descriptors;
mod dial;
mod disk;
mod effects;
mod event_loop;
mod gate;
mod hang_ups;
mod http;
pub mod http_server;
mod link_limit;
mod links;
mod listen;
pub mod log;
mod node;
mod resolver;
mod run;
mod service;
mod start;
mod stream;
pub mod threads;
mod tls;

pub use accept::{ACCEPT_RETRY, Listener, client_gave_up};
pub use complaint::Complaint;
pub use descriptors::raise_to as raise_descriptor_limit;
pub use listen::{bind_one, keepalive};
pub use run::run;
pub use service::{Service, Signals};
pub use start::obstacles;
pub use stream::Stream;
pub use tls::{Certificate, Tls};
