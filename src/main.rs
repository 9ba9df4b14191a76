//! A drop-in replacement for Redis Sentinel. `docs/architecture.md` is the map.

mod config;
mod wire;

fn main() {}
