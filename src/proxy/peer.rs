//! The other end of a connection, and the limits on connections.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use futures_util::FutureExt;
use http::StatusCode;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Proxy;
use crate::config::Limits;
use crate::http::error::HttpError;
use crate::http::forwarded::Forwarded;
use crate::tier::{Attachment, Client, ClientId, Transport};

/// The other end of one connection.
pub struct Peer {
    pub address: IpAddr,
    pub secure: bool,
    standing: Standing,
    transport: Option<Arc<dyn Transport>>,
    /// The client of the last request, or that of the address before the first.
    attachment: Mutex<Option<Attachment>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Ordinary,
    /// Beyond `limits.connections`.
    OverLimit,
    /// This process itself.
    Own,
}

impl Peer {
    /// A `is_over_limit` connection is answered only from memory.
    pub fn new(
        proxy: &Proxy,
        address: IpAddr,
        secure: bool,
        is_over_limit: bool,
        transport: Option<Arc<dyn Transport>>,
    ) -> Self {
        let address = address.to_canonical();
        let direct = !proxy
            .config
            .trusted_proxies
            .iter()
            .any(|network| network.contains(&address));
        let attachment = direct.then(|| {
            proxy
                .instance
                .clients
                .client(ClientId::of_address(address), Instant::now())
                .attach(transport.clone())
        });
        Self {
            address,
            secure,
            standing: if is_over_limit {
                Standing::OverLimit
            } else {
                Standing::Ordinary
            },
            transport,
            attachment: attachment.into(),
        }
    }

    /// For requests that this process makes itself. They need no key, and no tier limits them.
    pub fn own() -> Self {
        Self {
            address: Ipv4Addr::UNSPECIFIED.into(),
            secure: false,
            standing: Standing::Own,
            transport: None,
            attachment: Mutex::new(None),
        }
    }

    /// Whether the connection is beyond a limit, so that it should not be kept.
    pub fn is_over_limit(&self, limits: &Limits) -> bool {
        self.standing == Standing::OverLimit
            || self
                .attachment
                .lock()
                .as_ref()
                .is_some_and(|attachment| attachment.position > limits.connections_per_client.get())
    }

    /// Call just before the connection closes, while it can still be measured.
    pub fn leave(&self) {
        self.attachment.lock().take();
    }

    pub(super) fn is_own(&self) -> bool {
        self.standing == Standing::Own
    }

    /// The client `id`, to which this connection now counts unless it is a proxy's.
    pub(super) fn client(
        &self,
        proxy: &Proxy,
        id: Option<ClientId>,
        forwarded: &Forwarded,
        now: Instant,
    ) -> Result<Arc<Client>, HttpError> {
        let find = |id| proxy.instance.clients.client(id, now);
        let Some(id) = id.filter(|_| !forwarded.proxied) else {
            return Ok(find(id.unwrap_or(ClientId::of_address(self.address))));
        };
        let mut attachment = self.attachment.lock();
        attachment.take_if(|attachment| attachment.client.id != id);
        let attachment = attachment.get_or_insert_with(|| find(id).attach(self.transport.clone()));
        let most = proxy.config.limits.connections_per_client;
        if attachment.position > most.get() {
            return Err(HttpError::limit(
                StatusCode::SERVICE_UNAVAILABLE,
                "the number of this client's connections",
                "connections_per_client",
                most,
            ));
        }
        Ok(attachment.client.clone())
    }

    /// A surplus connection gets an answer only if that needs no waiting, as a hit does.
    pub(super) async fn within_limits<T>(
        &self,
        answer: impl Future<Output = Result<T, HttpError>>,
        limits: &Limits,
    ) -> Result<T, HttpError> {
        if self.standing != Standing::OverLimit {
            return answer.await;
        }
        let refusal = || {
            Err(HttpError::limit(
                StatusCode::SERVICE_UNAVAILABLE,
                "the number of connections",
                "connections",
                limits.connections,
            ))
        };
        answer.now_or_never().unwrap_or_else(refusal)
    }

    pub(super) fn begin_measured_reply(&self) {
        self.attachment
            .lock()
            .iter()
            .for_each(Attachment::begin_measured_reply);
    }
}
