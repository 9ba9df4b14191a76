//! One POST. No error repeats the URL, which may be a secret.

use std::error::Error;
use std::path::PathBuf;
use std::pin::Pin;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use http::{Request, StatusCode, Uri, header};
use http_body_util::Full;
use hyper_util::rt::TokioIo;
use openssl::ssl::{SslConnector, SslMethod};
use percent_encoding::percent_decode_str;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_openssl::SslStream;

use crate::config::{Settings, Webhook, WebhookUrl, read_password};

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The same request would be refused again.
    #[error("the receiver answers {0}")]
    Refused(StatusCode),
    #[error("the receiver answers {0}")]
    Unavailable(StatusCode),
    #[error("no answer within {PATIENCE:?}")]
    TimedOut,
    #[error("{0}")]
    Other(Box<dyn Error>),
}

pub struct Receiver {
    place: Webhook,
    /// Trusted beside the system's.
    authorities: Option<PathBuf>,
}

impl Receiver {
    pub fn of(settings: &Settings) -> Result<Option<Self>, String> {
        let authorities = settings.tls.ca_cert_file.clone();
        let receiver = settings.webhook.clone().map(|place| Self { place, authorities });
        receiver.iter().try_for_each(|receiver| receiver.url().map(drop))?;
        Ok(receiver)
    }

    /// A file is read each time, so a change takes effect at once.
    fn url(&self) -> Result<WebhookUrl, String> {
        let path = match &self.place {
            Webhook::Url(url) => return Ok(url.clone()),
            Webhook::File(path) => path,
        };
        let line = read_password(path).map_err(|error| error.to_string());
        let url =
            line.and_then(|line| WebhookUrl::parse(line.expose().trim_ascii()).map_err(|error| error.to_string()));
        url.map_err(|cause| format!("webhook-file '{}': {cause}", path.display()))
    }

    pub async fn post(&self, body: Bytes) -> Result<(), Failure> {
        let outcome = timeout(PATIENCE, self.exchange(body)).await.map_err(|_| Failure::TimedOut)?;
        match outcome.map_err(Failure::Other)? {
            status if status.is_success() => Ok(()),
            status if status.is_server_error() => Err(Failure::Unavailable(status)),
            status @ (StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS) => Err(Failure::Unavailable(status)),
            status => Err(Failure::Refused(status)),
        }
    }

    async fn exchange(&self, body: Bytes) -> Result<StatusCode, Box<dyn Error>> {
        let url = self.url()?;
        let (uri, is_secure) = (url.expose(), url.expose().scheme_str() == Some("https"));
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let tcp = TcpStream::connect((host, uri.port_u16().unwrap_or(if is_secure { 443 } else { 80 }))).await?;
        if !is_secure {
            return send(tcp, request(uri, body)?).await;
        }
        let mut connector = SslConnector::builder(SslMethod::tls_client())?;
        if let Some(path) = self.authorities.as_ref().and_then(|path| path.to_str()).filter(|it| !it.contains('\0')) {
            connector.set_ca_file(path)?;
        }
        let mut stream = SslStream::new(connector.build().configure()?.into_ssl(host)?, tcp)?;
        Pin::new(&mut stream).connect().await?;
        send(stream, request(uri, body)?).await
    }
}

fn request(uri: &Uri, body: Bytes) -> http::Result<Request<Full<Bytes>>> {
    let authority = uri.authority().map_or("", |authority| authority.as_str());
    let (login, host) = authority.rsplit_once('@').map_or((None, authority), |(login, host)| (Some(login), host));
    let target = uri.query().map_or(uri.path().to_owned(), |query| format!("{}?{query}", uri.path()));
    let mut request = Request::post(target)
        .header(header::HOST, host)
        .header(header::CONTENT_TYPE, "application/json")
        .header(header::USER_AGENT, concat!("redis-sentinel-rs/", env!("CARGO_PKG_VERSION")));
    if let Some(login) = login {
        let token = STANDARD.encode(Vec::from_iter(percent_decode_str(login)));
        request = request.header(header::AUTHORIZATION, format!("Basic {token}"));
    }
    request.body(Full::new(body))
}

async fn send(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    request: Request<Full<Bytes>>,
) -> Result<StatusCode, Box<dyn Error>> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    // The response reports a connection that has ended without one.
    let drive = async {
        _ = connection.await;
        std::future::pending().await
    };
    tokio::select! {
        response = sender.send_request(request) => Ok(response?.status()),
        never = drive => never,
    }
}
