//! The `tls-*` directives, turned into OpenSSL contexts. Every file is read here, so no handshake waits for a disk.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::{fs, io};

use openssl::bn::BigNum;
use openssl::dh::Dh;
use openssl::error::ErrorStack;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{SslContext, SslContextBuilder, SslMethod, SslMode, SslOptions, SslSessionCacheMode, SslVerifyMode};

use super::TlsError;
use super::expiry::{Expiry, expiries};
use crate::config::{ClientAuth, KeyPair, TlsSettings, TlsVersion, read_password};
use crate::wire::Secret;

/// Of `tls-cert-file`. Only a process that accepts no TLS can do without.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Certificate {
    Required,
    None,
}

pub struct Contexts {
    pub server: SslContext,
    pub client: SslContext,
    pub expiries: Vec<Expiry>,
}

impl Contexts {
    pub fn load(settings: &TlsSettings, certificate: Certificate) -> Result<Self, TlsError> {
        if settings.needs_authority() && !settings.has_authority() {
            return Err(TlsError(
                "tls-replication and tls-auth-clients need tls-ca-cert-file or tls-ca-cert-dir".into(),
            ));
        }
        let (server, client) = (server(settings, certificate)?, client(settings, certificate)?);
        Ok(Self { server, client, expiries: expiries(settings) })
    }
}

fn server(settings: &TlsSettings, certificate: Certificate) -> Result<SslContext, TlsError> {
    let mut context = common(settings)?;
    if certificate == Certificate::Required {
        present(&mut context, &settings.server, "tls")?;
    }
    context.set_verify(match settings.auth_clients {
        ClientAuth::Required => SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT,
        ClientAuth::Optional => SslVerifyMode::PEER,
        ClientAuth::No => SslVerifyMode::NONE,
    });
    // Clients resume with tickets, which cost us no memory. Without an id context OpenSSL refuses those who try.
    context.set_session_cache_mode(SslSessionCacheMode::OFF);
    context.set_session_id_context(b"redis-sentinel")?;
    if settings.prefer_server_ciphers {
        context.set_options(SslOptions::CIPHER_SERVER_PREFERENCE);
    }
    match &settings.dh_params_file {
        Some(path) => with_file("tls-dh-params-file", path, |_, pem| context.set_tmp_dh(&*Dh::params_from_pem(pem)?))?,
        // As in stock, DHE ciphers work without the file. If the system's policy refuses the group, the others remain.
        None => {
            drop(context.set_tmp_dh(&*Dh::from_pqg(BigNum::get_rfc3526_prime_3072()?, None, BigNum::from_u32(2)?)?))
        }
    }
    Ok(context.build())
}

fn client(settings: &TlsSettings, certificate: Certificate) -> Result<SslContext, TlsError> {
    let mut context = common(settings)?;
    match settings.client.cert_file {
        Some(_) => present(&mut context, &settings.client, "tls-client")?,
        None if certificate == Certificate::Required => present(&mut context, &settings.server, "tls")?,
        None => {}
    }
    context.set_verify(SslVerifyMode::PEER);
    Ok(context.build())
}

fn common(settings: &TlsSettings) -> Result<SslContextBuilder, TlsError> {
    let mut context = SslContext::builder(SslMethod::tls())?;
    context.set_options(SslOptions::NO_SSLV3 | SslOptions::NO_COMPRESSION | unwanted_versions(&settings.protocols));
    // An async write may be retried from another buffer, and an idle connection should hold none.
    context.set_mode(SslMode::ENABLE_PARTIAL_WRITE | SslMode::ACCEPT_MOVING_WRITE_BUFFER | SslMode::RELEASE_BUFFERS);
    if let Some(ciphers) = &settings.ciphers {
        with_text("tls-ciphers", ciphers, |ciphers| context.set_cipher_list(ciphers))?;
    }
    if let Some(suites) = &settings.ciphersuites {
        with_text("tls-ciphersuites", suites, |suites| context.set_ciphersuites(suites))?;
    }
    if let Some(groups) = &settings.groups {
        with_text("tls-groups", groups, |groups| context.set_groups_list(groups))?;
    }
    if let Some(path) = &settings.ca_cert_file {
        with_file("tls-ca-cert-file", path, |path, _| context.set_ca_file(path))?;
    }
    if let Some(folder) = &settings.ca_cert_dir {
        for path in authorities_in(folder).map_err(|error| blame("tls-ca-cert-dir", folder.display(), error))? {
            // OpenSSL, searching the folder itself, would pass over a broken entry too.
            let _ = with_file("tls-ca-cert-dir", &path, |path, _| context.set_ca_file(path));
        }
    }
    Ok(context)
}

fn unwanted_versions(wanted: &[TlsVersion]) -> SslOptions {
    let wanted = if wanted.is_empty() { &[TlsVersion::V1_2, TlsVersion::V1_3] } else { wanted };
    let switches = [
        (TlsVersion::V1_0, SslOptions::NO_TLSV1),
        (TlsVersion::V1_1, SslOptions::NO_TLSV1_1),
        (TlsVersion::V1_2, SslOptions::NO_TLSV1_2),
        (TlsVersion::V1_3, SslOptions::NO_TLSV1_3),
    ];
    switches.into_iter().filter(|(version, _)| !wanted.contains(version)).map(|(_, off)| off).collect()
}

/// Gives the context its own certificate and key. `prefix` is how their directives begin.
fn present(context: &mut SslContextBuilder, pair: &KeyPair, prefix: &str) -> Result<(), TlsError> {
    let (cert_directive, key_directive) = (format!("{prefix}-cert-file"), format!("{prefix}-key-file"));
    let missing = |directive| TlsError(format!("No {directive} configured"));
    let cert_file = pair.cert_file.as_ref().ok_or_else(|| missing(&cert_directive))?;
    let key_file = pair.key_file.as_ref().ok_or_else(|| missing(&key_directive))?;
    with_file(&cert_directive, cert_file, |path, _| context.set_certificate_chain_file(path))?;
    let read = |path: &PathBuf| {
        read_password(path).map_err(|error| blame(&format!("{key_directive}-pass-file"), path.display(), error))
    };
    let password = pair.key_password_file.as_ref().map(read).transpose()?.or(pair.key_password.clone());
    let key = with_file(&key_directive, key_file, |_, pem| Ok(private_key(pem, password.as_ref())))?;
    let unusable = |cause: String| blame(&key_directive, key_file.display(), cause);
    let key =
        key.map_err(|_| unusable(format!("it holds no private key, or {key_directive}-pass does not open it")))?;
    let installed = context.set_private_key(&key).and_then(|()| context.check_private_key());
    installed.map_err(|stack| unusable(format!("it does not fit {cert_directive}: {}", TlsError::from(stack))))
}

/// Always with a callback: without one, OpenSSL would ask for the password on the terminal.
fn private_key(pem: &[u8], password: Option<&Secret>) -> Result<PKey<Private>, ErrorStack> {
    let password = password.map(Secret::expose).unwrap_or_default();
    PKey::private_key_from_pem_callback(pem, |buffer| {
        let length = password.len().min(buffer.len());
        buffer[..length].copy_from_slice(&password[..length]);
        Ok(length)
    })
}

/// The files that OpenSSL would trust in a folder: those that `openssl rehash` named, such as `5ed36f99.0`.
pub fn authorities_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let is_hashed = |path: &PathBuf| {
        let parts = path.file_name().and_then(|name| name.to_str()?.split_once('.'));
        parts.is_some_and(|(hash, n)| {
            hash.len() == 8 && u32::from_str_radix(hash, 16).is_ok() && n.parse::<u32>().is_ok()
        })
    };
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(is_hashed);
    paths.sort();
    Ok(paths)
}

/// Calls `apply` with a file's path and content, and names directive and path if anything fails.
fn with_file<T>(
    directive: &str,
    path: &Path,
    apply: impl FnOnce(&str, &[u8]) -> Result<T, ErrorStack>,
) -> Result<T, TlsError> {
    let content = fs::read(path).map_err(|error| blame(directive, path.display(), error))?;
    let text = path.to_str().ok_or_else(|| blame(directive, path.display(), "the path is not UTF-8"))?;
    with_text(directive, text, |path| apply(path, &content))
}

fn with_text<T>(directive: &str, text: &str, apply: impl FnOnce(&str) -> Result<T, ErrorStack>) -> Result<T, TlsError> {
    // The openssl crate panics on these.
    if text.contains('\0') {
        return Err(blame(directive, text, "it contains a NUL byte"));
    }
    apply(text).map_err(|stack| blame(directive, text, TlsError::from(stack)))
}

fn blame(directive: &str, value: impl Display, cause: impl Display) -> TlsError {
    TlsError(format!("{directive} '{value}': {cause}"))
}
