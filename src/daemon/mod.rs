//! Everything with an effect: sockets, files, processes, signals and the clock.

mod accept;
mod children;
mod descriptors;
mod dial;
mod disk;
mod listen;
mod log;
mod resolver;
mod service;
mod start;
mod stream;
mod threads;
mod tls;
