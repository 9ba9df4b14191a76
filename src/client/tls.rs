//! redis-cli's TLS flags. As there, the certificate must chain to a trusted authority, and its names are not checked.

use std::net::TcpStream;
use std::path::{Path, PathBuf};

use clap::Args;
use openssl::error::ErrorStack;
use openssl::ssl::{self, HandshakeError, Ssl, SslContext, SslFiletype, SslMethod, SslRef, SslVerifyMode};
use openssl::x509::X509VerifyResult;

use super::Error;
use super::connection::Transport;

#[derive(Args, Clone)]
pub struct TlsFlags {
    /// Connect with TLS
    #[arg(long)]
    tls: bool,
    /// The authorities to trust, instead of the system's
    #[arg(long, value_name = "FILE", requires = "tls")]
    cacert: Option<PathBuf>,
    /// The certificate to present
    #[arg(long, value_name = "FILE", requires_all = ["tls", "key"])]
    cert: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Accept any certificate
    #[arg(long, requires = "tls")]
    insecure: bool,
    /// The server name to ask for
    #[arg(long, value_name = "NAME", requires = "tls")]
    sni: Option<String>,
}

impl TlsFlags {
    pub fn check(&self) -> Result<(), Error> {
        if self.tls { self.context().map(drop) } else { Ok(()) }
    }

    /// For one connection, if that is to use TLS.
    pub fn session(&self) -> Result<Option<Ssl>, Error> {
        let Some(context) = self.tls.then(|| self.context()).transpose()? else { return Ok(None) };
        let mut ssl = Ssl::new(&context)?;
        if let Some(name) = &self.sni {
            ssl.set_hostname(name)?;
        }
        Ok(Some(ssl))
    }

    pub(super) fn wrap(&self, tcp: TcpStream) -> Result<Box<dyn Transport>, Error> {
        let Some(ssl) = self.session()? else { return Ok(Box::new(tcp)) };
        match ssl.connect(tcp) {
            Ok(stream) => Ok(Box::new(stream)),
            Err(HandshakeError::SetupFailure(stack)) => Err(stack.into()),
            Err(HandshakeError::WouldBlock(stream)) => Err(self.explain(stream.ssl(), None)),
            Err(HandshakeError::Failure(stream)) => Err(self.explain(stream.ssl(), Some(stream.error()))),
        }
    }

    /// Why a handshake has failed. Without an `error` it has run out of time.
    pub fn explain(&self, ssl: &SslRef, error: Option<&ssl::Error>) -> Error {
        Error::Tls(match (error, ssl.verify_result()) {
            (None, _) => "no handshake; is this a plain port?".into(),
            (_, verdict) if verdict != X509VerifyResult::OK && !self.insecure => verdict.error_string().into(),
            (Some(error), _) => error.ssl_error().map_or_else(|| error.to_string(), reason),
        })
    }

    fn context(&self) -> Result<SslContext, Error> {
        let mut context = SslContext::builder(SslMethod::tls_client())?;
        context.set_verify(if self.insecure { SslVerifyMode::NONE } else { SslVerifyMode::PEER });
        match &self.cacert {
            Some(path) => load(path, |path| context.set_ca_file(path))?,
            None => context.set_default_verify_paths()?,
        }
        if let (Some(cert), Some(key)) = (&self.cert, &self.key) {
            load(cert, |path| context.set_certificate_chain_file(path))?;
            load(key, |path| context.set_private_key_file(path, SslFiletype::PEM))?;
        }
        Ok(context.build())
    }
}

fn load(path: &Path, read: impl FnOnce(&Path) -> Result<(), ErrorStack>) -> Result<(), Error> {
    let unusable = |cause: String| Error::Tls(format!("{}: {cause}", path.display()));
    // OpenSSL's bindings panic on a path that is not UTF-8, and have no words for a missing file.
    path.to_str().ok_or_else(|| unusable("the path is not UTF-8".into()))?;
    std::fs::metadata(path).map_err(|cause| unusable(cause.to_string()))?;
    read(path).map_err(|stack| unusable(reason(&stack)))
}

fn reason(stack: &ErrorStack) -> String {
    stack.errors().iter().find_map(|error| error.reason()).map_or_else(|| stack.to_string(), str::to_owned)
}

impl From<ErrorStack> for Error {
    fn from(stack: ErrorStack) -> Self {
        Self::Tls(reason(&stack))
    }
}
