//! A drop-in replacement for Redis Sentinel. `docs/architecture.md` is the map.

mod api;
mod cli;
mod client;
mod config;
mod daemon;
mod monitor;
mod proxy;
#[cfg(test)]
mod simulator;
mod web;
mod wire;

fn main() -> std::process::ExitCode {
    cli::main()
}
