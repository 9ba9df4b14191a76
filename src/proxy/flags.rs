//! The proxy's command line.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args, value_parser};

use crate::client::{Access, parse_address};
use crate::config::{ClientAuth, KeyPair, LogFormat, TlsSettings};
use crate::daemon::{Certificate, Tls};
use crate::wire::Addr;

#[derive(Args)]
#[command(
    override_usage = "redis-sentinel proxy NAME --listen HOST:PORT --sentinels HOST:PORT,... [OPTIONS]\n       \
                      redis-sentinel proxy --groups FILE [OPTIONS]",
    after_help = "Exit status: 0 after SIGTERM or SIGINT, 1 if it cannot start."
)]
pub struct Proxy {
    /// The group
    #[arg(required_unless_present = "groups", requires_all = ["listen", "sentinels"])]
    pub(super) name: Option<String>,
    /// Where clients connect
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    pub(super) listen: Option<Addr>,
    /// Where clients connect to read from replicas
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    pub(super) read_listen: Option<Addr>,
    /// The group's sentinels. A name stands for all its addresses
    #[arg(long, value_name = "HOST:PORT,...", value_parser = parse_address, value_delimiter = ',')]
    pub(super) sentinels: Vec<Addr>,
    /// A line for each group, with its name and the three flags above. SIGHUP reads it again
    #[arg(long, value_name = "FILE", conflicts_with_all = ["name", "listen", "read_listen"])]
    pub(super) groups: Option<PathBuf>,
    /// Serve /healthz, /readyz and /metrics here
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    pub(super) http_listen: Option<Addr>,
    /// Have that port speak TLS, with --tls-cert-file
    #[arg(long, requires_all = ["http_listen", "tls_cert_file"])]
    pub(super) http_tls: bool,
    /// Refuse clients beyond this many
    #[arg(long, value_name = "COUNT", default_value_t = 10_000, value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub(super) max_connections: u32,
    /// How long clients are kept waiting for a master
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = value_parser!(u32).range(1..))]
    pub(super) hold_timeout: u32,
    /// How long open connections are served after SIGTERM
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    pub(super) drain_timeout: u32,
    /// Close connections when their server changes, instead of moving them
    #[arg(long)]
    pub(super) close_at_switch: bool,
    /// How many threads serve clients [default: one for each core, up to 8]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u16).range(1..=256))]
    pub(super) threads: Option<u16>,
    /// The form of the log, which goes to standard output
    #[arg(long, value_name = "FORMAT", default_value = "legacy", value_parser = log_formats())]
    pub(super) log_format: LogFormat,
    #[command(flatten, next_help_heading = "TLS with clients and servers")]
    pub(super) encryption: Encryption,
    #[command(flatten, next_help_heading = "Connection to the sentinels")]
    pub(super) access: Access,
}

/// Named as Redis's directives are.
#[derive(Args)]
#[command(group(ArgGroup::new("uses_tls").args(["tls_cert_file", "tls_servers"]).multiple(true)))]
pub struct Encryption {
    /// Have clients use TLS, and show them this certificate
    #[arg(long, value_name = "FILE", requires = "tls_key_file")]
    tls_cert_file: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "tls_cert_file")]
    tls_key_file: Option<PathBuf>,
    /// Whether clients need a certificate [default: yes]
    #[arg(long, value_name = "CHOICE", requires = "tls_cert_file", value_parser = client_auths())]
    tls_auth_clients: Option<ClientAuth>,
    /// The authorities of clients' and servers' certificates
    #[arg(long, value_name = "FILE", requires = "uses_tls")]
    tls_ca_cert_file: Option<PathBuf>,
    /// Use TLS to the servers
    #[arg(long, requires = "tls_ca_cert_file")]
    tls_servers: bool,
    /// The certificate for the servers, instead of --tls-cert-file
    #[arg(long, value_name = "FILE", requires_all = ["tls_servers", "tls_client_key_file"])]
    tls_client_cert_file: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "tls_client_cert_file")]
    tls_client_key_file: Option<PathBuf>,
    /// A server's certificate must have one of these names
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', requires = "tls_servers")]
    tls_expected_peer_name: Vec<String>,
}

impl Encryption {
    /// For clients, and for servers.
    pub(super) fn load(&self) -> Result<[Option<Tls>; 2], String> {
        let for_clients = self.tls_cert_file.is_some();
        if !for_clients && !self.tls_servers {
            return Ok([None, None]);
        }
        let auth_clients = if for_clients { self.tls_auth_clients.unwrap_or_default() } else { ClientAuth::No };
        if auth_clients != ClientAuth::No && self.tls_ca_cert_file.is_none() {
            return Err(
                "clients' certificates need --tls-ca-cert-file. To ask for none, add --tls-auth-clients no".into()
            );
        }
        let pair = |cert: &Option<PathBuf>, key: &Option<PathBuf>| KeyPair {
            cert_file: cert.clone(),
            key_file: key.clone(),
            ..KeyPair::default()
        };
        let settings = TlsSettings {
            replication: self.tls_servers,
            auth_clients,
            server: pair(&self.tls_cert_file, &self.tls_key_file),
            client: pair(&self.tls_client_cert_file, &self.tls_client_key_file),
            ca_cert_file: self.tls_ca_cert_file.clone(),
            expected_peer_names: self.tls_expected_peer_name.clone(),
            ..TlsSettings::default()
        };
        let certificate = if for_clients { Certificate::Required } else { Certificate::None };
        let tls = Tls::with(&settings, certificate).map_err(|error| error.to_string())?;
        tls.watch_files().map_err(|error| error.to_string())?;
        Ok([for_clients, self.tls_servers].map(|is_used| is_used.then(|| tls.clone())))
    }
}

fn log_formats() -> impl TypedValueParser<Value = LogFormat> {
    PossibleValuesParser::new(["legacy", "logfmt", "json"]).map(|name| match &*name {
        "logfmt" => LogFormat::Logfmt,
        "json" => LogFormat::Json,
        _ => LogFormat::Legacy,
    })
}

fn client_auths() -> impl TypedValueParser<Value = ClientAuth> {
    PossibleValuesParser::new(["yes", "optional", "no"]).map(|name| match &*name {
        "no" => ClientAuth::No,
        "optional" => ClientAuth::Optional,
        _ => ClientAuth::Required,
    })
}
