//! Everything with an effect: sockets, files, processes, signals and the clock.

mod accept;
mod children;
mod clients;
mod descriptors;
mod dial;
mod disk;
mod effects;
mod event_loop;
mod gate;
mod http;
mod links;
mod listen;
mod log;
mod node;
mod resolver;
mod run;
mod service;
mod start;
mod stream;
mod threads;
mod tls;

pub use run::run;
pub use start::obstacles;
