//! The proxy's command line.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, value_parser};

use crate::client::{Access, parse_address};
use crate::config::LogFormat;
use crate::wire::Addr;

#[derive(Args)]
#[command(after_help = "Exit status: 0 after SIGTERM or SIGINT, 1 if it cannot start.")]
pub struct Proxy {
    /// The group
    pub(super) name: String,
    /// Where clients connect
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    pub(super) listen: Addr,
    /// The group's sentinels. A name stands for all its addresses
    #[arg(long, value_name = "HOST:PORT,...", value_parser = parse_address, value_delimiter = ',', required = true)]
    pub(super) sentinels: Vec<Addr>,
    /// Serve /healthz, /readyz and /metrics here
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    pub(super) http_listen: Option<Addr>,
    /// Refuse clients beyond this many
    #[arg(long, value_name = "COUNT", default_value_t = 10_000, value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub(super) max_connections: u32,
    /// How long clients are kept waiting for a master
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = value_parser!(u32).range(1..))]
    pub(super) hold_timeout: u32,
    /// How long open connections are served after SIGTERM
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    pub(super) drain_timeout: u32,
    /// The form of the log, which goes to standard output
    #[arg(long, value_name = "FORMAT", default_value = "legacy", value_parser = log_formats())]
    pub(super) log_format: LogFormat,
    #[command(flatten, next_help_heading = "Connection to the sentinels")]
    pub(super) access: Access,
}

fn log_formats() -> impl TypedValueParser<Value = LogFormat> {
    PossibleValuesParser::new(["legacy", "logfmt", "json"]).map(|name| match &*name {
        "logfmt" => LogFormat::Logfmt,
        "json" => LogFormat::Json,
        _ => LogFormat::Legacy,
    })
}
