//! `tls-expected-peer-name`: under a shared authority, a valid certificate does not prove that a server is one of ours.

use openssl::error::ErrorStack;
use openssl::ssl::SslRef;
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags, X509VerifyParam};
use openssl::x509::{X509, X509StoreContext};

use super::TlsError;

/// Call after the handshake, which has verified the chain, and before anything is sent.
pub fn check(ssl: &SslRef, expected: &[String]) -> Result<(), TlsError> {
    if expected.is_empty() {
        return Ok(());
    }
    if let Some(certificate) = ssl.peer_certificate() {
        for name in expected {
            if has_name(&certificate, name)? {
                return Ok(());
            }
        }
    }
    Err(TlsError("the certificate has none of the names in tls-expected-peer-name".into()))
}

/// The openssl crate can give a handshake only one name. So OpenSSL verifies the certificate once more for each name,
/// as its own authority, which leaves nothing but the name to fail.
fn has_name(certificate: &X509, name: &str) -> Result<bool, ErrorStack> {
    let mut rules = X509VerifyParam::new()?;
    rules.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
    rules.set_hostflags(X509CheckFlags::NO_PARTIAL_WILDCARDS);
    rules.set_host(name)?;
    let mut trusted = X509StoreBuilder::new()?;
    trusted.add_cert(certificate.clone())?;
    trusted.set_param(&rules)?;
    let no_chain = Stack::new()?;
    X509StoreContext::new()?.init(&trusted.build(), certificate, &no_chain, |context| context.verify_cert())
}
