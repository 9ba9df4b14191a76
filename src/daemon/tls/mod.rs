//! TLS for clients, servers and peers.
//!
//! As in stock, the other side is trusted if its certificate chains to a configured authority. Names are checked
//! only under `tls-expected-peer-name`.

mod contexts;
mod expiry;
mod peer_name;

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fs, io, thread};

use openssl::error::ErrorStack;
use openssl::ssl::{self, Ssl, SslVerifyMode};
use openssl::x509::X509VerifyResult;
use tokio::net::TcpStream;
use tokio_openssl::SslStream;

pub use self::contexts::Certificate;
use self::contexts::Contexts;
pub use self::expiry::Expiry;
use super::stream::Stream;
use super::threads::{self, lock};
use crate::api::Mistake;
use crate::config::TlsSettings;

/// Many round trips on any network; a silent party holds a descriptor no longer than this.
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(5);
/// Looking costs a few `stat` calls, and a renewed certificate is in use before anyone thinks to restart.
const WATCH_PERIOD: Duration = Duration::from_secs(1);

/// Why TLS could not be set up or a handshake failed, in words for the log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TlsError(String);

impl TlsError {
    /// A complaint about a setting starts with its name.
    pub fn directive(&self) -> Option<&str> {
        self.0.split(' ').next().filter(|word| word.starts_with("tls-"))
    }

    /// What a client did wrong, if OpenSSL's reason for a failed handshake shows that.
    pub fn mistake(&self) -> Option<Mistake> {
        match &*self.0 {
            "wrong version number" | "packet length too long" | "unknown protocol" => Some(Mistake::PlainText),
            "peer did not return a certificate" => Some(Mistake::NoCertificate),
            _ => None,
        }
    }
}

/// The first reason on OpenSSL's stack is the cause; the rest, and the source positions, help no operator.
impl From<ErrorStack> for TlsError {
    fn from(stack: ErrorStack) -> Self {
        Self(stack.errors().iter().find_map(|error| error.reason()).unwrap_or("unknown error in OpenSSL").into())
    }
}

#[derive(Clone)]
pub struct Tls {
    shared: Arc<Shared>,
    heeds_auth_clients: bool,
}

struct Shared {
    settings: TlsSettings,
    certificate: Certificate,
    first_stamps: Vec<Option<Stamp>>,
    contexts: Mutex<Contexts>,
}

impl Tls {
    /// Reads the certificates. If nothing can use TLS it gives `None`, and OpenSSL stays uninitialised.
    pub fn load(settings: &TlsSettings, has_tls_group: bool) -> Result<Option<Self>, TlsError> {
        let has_certificate = settings.needs_certificate() || settings.server.cert_file.is_some();
        let load = || Self::with(settings, if has_certificate { Certificate::Required } else { Certificate::None });
        match settings.needs_certificate() || has_tls_group {
            true => load().map(Some),
            // A group may be given `tls yes` later. Stock starts whatever these files hold, so we must too.
            false => Ok(settings.has_authority().then(load).and_then(Result::ok)),
        }
    }

    pub fn with(settings: &TlsSettings, certificate: Certificate) -> Result<Self, TlsError> {
        let first_stamps = stamps(settings);
        let contexts = Mutex::new(Contexts::load(settings, certificate)?);
        let shared = Arc::new(Shared { settings: settings.clone(), certificate, first_stamps, contexts });
        Ok(Self { shared, heeds_auth_clients: true })
    }

    /// Browsers and health checks have no certificate.
    pub fn for_http(&self) -> Self {
        Self { heeds_auth_clients: false, ..self.clone() }
    }

    pub fn expiries(&self) -> Vec<Expiry> {
        lock(&self.shared.contexts).expiries.clone()
    }

    /// Starts the thread that loads the files again when they change. Open connections are left as they are.
    pub fn watch_files(&self) -> io::Result<()> {
        let shared = Arc::clone(&self.shared);
        threads::spawn("certificates", move || shared.watch())
    }

    pub async fn accept(&self, tcp: TcpStream) -> Result<Stream, TlsError> {
        let mut ssl = Ssl::new(&lock(&self.shared.contexts).server)?;
        ssl.set_accept_state();
        if !self.heeds_auth_clients {
            ssl.set_verify(SslVerifyMode::NONE);
        }
        handshake(ssl, tcp).await.map(Stream::Tls)
    }

    /// `name` goes out as SNI, for the sake of proxies that route by it.
    pub async fn connect(&self, tcp: TcpStream, name: Option<&str>) -> Result<Stream, TlsError> {
        let mut ssl = Ssl::new(&lock(&self.shared.contexts).client)?;
        ssl.set_connect_state();
        if let Some(name) = name {
            ssl.set_hostname(name.trim_end_matches('.'))?;
        }
        let stream = handshake(ssl, tcp).await?;
        peer_name::check(stream.ssl(), &self.shared.settings.expected_peer_names)?;
        Ok(Stream::Tls(stream))
    }
}

async fn handshake(ssl: Ssl, tcp: TcpStream) -> Result<Box<SslStream<TcpStream>>, TlsError> {
    let mut stream = Box::new(SslStream::new(ssl, tcp)?);
    match tokio::time::timeout(HANDSHAKE_LIMIT, Pin::new(&mut *stream).do_handshake()).await {
        Ok(Ok(())) => Ok(stream),
        Ok(Err(error)) => Err(explain(&error, stream.ssl().verify_result())),
        Err(_) => Err(TlsError(format!("no handshake within {HANDSHAKE_LIMIT:?}"))),
    }
}

fn explain(error: &ssl::Error, verdict: X509VerifyResult) -> TlsError {
    if verdict != X509VerifyResult::OK {
        return TlsError(format!("certificate verify failed: {}", verdict.error_string()));
    }
    error.ssl_error().map_or_else(|| TlsError(error.to_string()), |stack| stack.clone().into())
}

impl Shared {
    fn watch(&self) {
        let mut loaded = self.first_stamps.clone();
        let mut last_error = None;
        loop {
            thread::sleep(WATCH_PERIOD);
            let current = stamps(&self.settings);
            if current == loaded {
                continue;
            }
            match Contexts::load(&self.settings, self.certificate) {
                Ok(contexts) => {
                    let _old = std::mem::replace(&mut *lock(&self.contexts), contexts);
                    (loaded, last_error) = (current, None);
                    tracing::info!("TLS certificates reloaded");
                }
                Err(error) if last_error.as_ref() == Some(&error) => {}
                Err(error) => {
                    tracing::warn!("The changed TLS files cannot be used, so the old ones stay in effect: {error}");
                    last_error = Some(error);
                }
            }
        }
    }
}

/// Changes when a file is rewritten, replaced, or swapped behind a symlink as Kubernetes does.
#[derive(Clone, PartialEq, Eq)]
struct Stamp {
    inode: u64,
    length: u64,
    changed: (i64, i64),
}

impl Stamp {
    fn of(path: &Path) -> Option<Self> {
        let file = fs::metadata(path).ok()?;
        Some(Self { inode: file.ino(), length: file.len(), changed: (file.ctime(), file.ctime_nsec()) })
    }
}

fn stamps(settings: &TlsSettings) -> Vec<Option<Stamp>> {
    let TlsSettings { server, client, ca_cert_file, ca_cert_dir, dh_params_file, .. } = settings;
    let pairs = [server, client].into_iter().flat_map(|it| [&it.cert_file, &it.key_file, &it.key_password_file]);
    let named = pairs.chain([ca_cert_file, dh_params_file]);
    let listed = ca_cert_dir.as_deref().and_then(|folder| contexts::authorities_in(folder).ok()).unwrap_or_default();
    named.flatten().chain(&listed).map(|path| Stamp::of(path)).collect()
}
