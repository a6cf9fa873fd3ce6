//! The certificate authorities that upstreams are checked against.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use anyhow::{Context, ensure};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

/// The system's authorities, and the built-in ones for a container that has none.
static PUBLIC: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if store.is_empty() {
        store.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    store.into()
});

/// The ciphers for both sides of the proxy.
#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but needs no C toolchain beyond a compiler"
)]
pub fn crypto() -> Arc<rustls::crypto::CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

/// Trusts the public authorities, and those in the PEM file `private`.
pub fn client_config(private: Option<&Path>) -> anyhow::Result<ClientConfig> {
    let mut store = PUBLIC.clone();
    if let Some(path) = private {
        add(Arc::make_mut(&mut store), path)
            .with_context(|| format!("cannot use {} as `upstream_ca`", path.display()))?;
    }
    let builder = ClientConfig::builder_with_provider(crypto());
    Ok(builder
        .with_safe_default_protocol_versions()?
        .with_root_certificates(store)
        .with_no_client_auth())
}

fn add(store: &mut RootCertStore, path: &Path) -> anyhow::Result<()> {
    let before = store.len();
    let file = std::fs::read(path)?;
    for certificate in
        CertificateDer::pem_slice_iter(crate::format::text::decode(&file)?.as_bytes())
    {
        store.add(certificate?)?;
    }
    ensure!(store.len() > before, "it holds no certificate in PEM form");
    Ok(())
}
