//! Certificates, and clients that use them.

use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;
use std::{fs, io};

use openssl::ssl::{SslConnector, SslConnectorBuilder, SslFiletype, SslMethod, SslStream};
use openssl::x509::X509;
use tempfile::TempDir;

use super::{Client, PATIENCE, run};

/// A certificate authority that issues what Redis's own script does: version 1 certificates without names.
pub struct Authority(TempDir);

impl Authority {
    #[expect(clippy::new_without_default, reason = "it runs programs")]
    pub fn new() -> Self {
        let authority = Self(TempDir::new().unwrap());
        authority.openssl("ecparam -name prime256v1 -genkey -out ca.key");
        authority.openssl("req -x509 -new -key ca.key -subj /CN=authority -out ca.crt");
        authority.issue("node");
        authority
    }

    /// Writes `name.key` and `name.crt`.
    pub fn issue(&self, name: &str) {
        use openssl::{asn1::Asn1Time, hash::MessageDigest, pkey::PKey, x509::X509Name};
        self.openssl(&format!("ecparam -name prime256v1 -genkey -noout -out {name}.key"));
        let key =
            |name: &str| PKey::private_key_from_pem(&fs::read(self.file(&format!("{name}.key"))).unwrap()).unwrap();
        let issuer = X509::from_pem(&fs::read(self.file("ca.crt")).unwrap()).unwrap();
        let mut subject = X509Name::builder().unwrap();
        subject.append_entry_by_text("CN", name).unwrap();
        // Built here because newer `openssl` commands make only version 3.
        let mut certificate = X509::builder().unwrap();
        certificate.set_version(0).unwrap();
        certificate.set_subject_name(&subject.build()).unwrap();
        certificate.set_issuer_name(issuer.subject_name()).unwrap();
        certificate.set_not_before(issuer.not_before()).unwrap();
        certificate.set_not_after(&Asn1Time::days_from_now(1).unwrap()).unwrap();
        certificate.set_pubkey(&key(name)).unwrap();
        certificate.sign(&key("ca"), MessageDigest::sha256()).unwrap();
        fs::write(self.file(&format!("{name}.crt")), certificate.build().to_pem().unwrap()).unwrap();
    }

    /// The same in version 3, with alternative names such as `DNS:a.test,DNS:b.test`.
    pub fn issue_with_names(&self, name: &str, names: &str) {
        self.openssl(&format!("ecparam -name prime256v1 -genkey -noout -out {name}.key"));
        self.openssl(&format!("req -new -key {name}.key -subj /CN={name} -out {name}.csr"));
        fs::write(self.file("extensions"), format!("subjectAltName={names}")).unwrap();
        self.openssl(&format!(
            "x509 -req -in {name}.csr -CA ca.crt -CAkey ca.key -set_serial 2 -extfile extensions -out {name}.crt"
        ));
    }

    pub fn openssl(&self, arguments: &str) {
        run(Command::new("openssl").args(arguments.split(' ')).current_dir(self.0.path()));
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn line(&self, directive: &str, file: &str) -> String {
        format!("{directive} {}\n", self.file(file).display())
    }

    pub fn key_pair_lines(&self) -> String {
        self.line("tls-cert-file", "node.crt") + &self.line("tls-key-file", "node.key")
    }

    pub fn lines(&self) -> String {
        self.key_pair_lines() + &self.line("tls-ca-cert-file", "ca.crt")
    }

    pub fn anonymous_client(&self) -> SslConnectorBuilder {
        let mut connector = SslConnector::builder(SslMethod::tls()).unwrap();
        connector.set_ca_file(self.file("ca.crt")).unwrap();
        connector
    }

    pub fn client(&self) -> SslConnectorBuilder {
        let mut connector = self.anonymous_client();
        self.identify(&mut connector);
        connector
    }

    pub fn identify(&self, connector: &mut SslConnectorBuilder) {
        connector.set_certificate_chain_file(self.file("node.crt")).unwrap();
        connector.set_private_key_file(self.file("node.key"), SslFiletype::PEM).unwrap();
    }
}

pub type TlsClient = Client<SslStream<TcpStream>>;

/// Succeeds only once a PING is answered: in TLS 1.3 a refused client learns of it after its handshake.
pub fn connect_tls(connector: SslConnectorBuilder, port: u16) -> io::Result<TlsClient> {
    let tcp = TcpStream::connect(("127.0.0.1", port))?;
    tcp.set_read_timeout(Some(PATIENCE))?;
    let configuration = connector.build().configure()?.verify_hostname(false);
    let mut client = Client::over(configuration.connect("localhost", tcp).map_err(io::Error::other)?);
    assert_eq!(client.try_call("PING")?.text(), "PONG");
    Ok(client)
}
