//! When the certificates that are in use run out.

use std::path::PathBuf;

use openssl::asn1::Asn1Time;
use openssl::x509::X509;

use crate::config::TlsSettings;

const SECONDS_PER_DAY: i64 = 86_400;

/// A directive, and the time in seconds since the Unix epoch.
pub type Expiry = (&'static str, u64);

/// A chain fails with its first certificate to expire. A file of authorities may keep old ones, so there the last counts.
pub fn expiries(settings: &TlsSettings) -> Vec<Expiry> {
    let found = [
        ("tls-cert-file", ends(&settings.server.cert_file).min()),
        ("tls-client-cert-file", ends(&settings.client.cert_file).min()),
        ("tls-ca-cert-file", ends(&settings.ca_cert_file).max()),
    ];
    found.into_iter().filter_map(|(directive, end)| Some((directive, end?))).collect()
}

fn ends(file: &Option<PathBuf>) -> impl Iterator<Item = u64> {
    let certificates = file.as_ref().and_then(|file| X509::stack_from_pem(&std::fs::read(file).ok()?).ok());
    certificates.into_iter().flatten().filter_map(|certificate| {
        let since = Asn1Time::from_unix(0).ok()?.diff(certificate.not_after()).ok()?;
        (i64::from(since.days) * SECONDS_PER_DAY + i64::from(since.secs)).try_into().ok()
    })
}
