//! The certificate that clients see.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, ensure};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::config::Tls;
use crate::format::text;

pub fn load(tls: &Tls) -> anyhow::Result<Arc<ServerConfig>> {
    let chain = read(&tls.cert, "cert", |pem| {
        let chain = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>()?;
        ensure!(!chain.is_empty(), "it holds no certificate in PEM form");
        Ok(chain)
    })?;
    let key = read(&tls.key, "key", |pem| {
        PrivateKeyDer::from_pem_slice(pem)
            .context("it holds no unencrypted private key in PEM form")
    })?;
    let mut config = ServerConfig::builder_with_provider(crate::source::crypto())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .with_context(|| {
            format!(
                "{} is not a usable key for {}",
                tls.key.display(),
                tls.cert.display()
            )
        })?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    // A resumed session spares a slow link the certificates.
    config.ticketer = rustls::crypto::ring::Ticketer::new()?;
    Ok(config.into())
}

fn read<T>(
    path: &Path,
    key: &str,
    parse: impl FnOnce(&[u8]) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let read = || parse(text::decode(&std::fs::read(path)?)?.as_bytes());
    read().with_context(|| format!("cannot use {} as `tls.{key}`", path.display()))
}
