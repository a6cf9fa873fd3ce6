//! The clients whose budgets are remembered, bounded in number.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use lru::LruCache;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{Client, ClientId};

/// How many of the oldest clients are looked at for one that is not in use.
const CANDIDATES: usize = 8;
const ACTIVE: Duration = Duration::from_secs(60);

/// A connection remembers its client, so this lock is not taken for every request.
pub struct ClientTable {
    clients: Mutex<LruCache<ClientId, Arc<Client>>>,
    most: usize,
    /// Clients with bytes that the fleet has not been told of. `None` without a fleet.
    unreported: Option<Mutex<Vec<Arc<Client>>>>,
}

impl ClientTable {
    pub fn new(most: NonZeroUsize, in_fleet: bool) -> Self {
        Self {
            clients: LruCache::unbounded().into(),
            most: most.get(),
            unreported: in_fleet.then(Mutex::default),
        }
    }

    pub fn client(&self, id: ClientId, now: Instant) -> Arc<Client> {
        let mut clients = self.clients.lock();
        if let Some(client) = clients.get(&id) {
            client.touch(now);
            return client.clone();
        }
        // Forgetting a client that is in use would give its next connection a second budget.
        for chances in (0..CANDIDATES).rev() {
            if clients.len() >= self.most
                && let Some((id, client)) = clients.pop_lru()
                && Arc::strong_count(&client) > 1
                && chances > 0
            {
                clients.push(id, client);
            }
        }
        clients
            .get_or_insert(id, || Arc::new(Client::new(id, now)))
            .clone()
    }

    /// The clients that are connected, or were within the last minute.
    pub fn active(&self, now: Instant) -> usize {
        self.clients
            .lock()
            .iter()
            .filter(|(_, client)| client.is_active(ACTIVE, now))
            .count()
    }

    pub fn mark_unreported(&self, client: &Arc<Client>) {
        if let Some(unreported) = &self.unreported {
            unreported.lock().push(client.clone());
        }
    }

    pub fn take_unreported(&self) -> Vec<Arc<Client>> {
        self.unreported
            .as_ref()
            .map(|unreported| std::mem::take(&mut *unreported.lock()))
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_clients_does_not_displace_one_in_use() {
        let (table, now) = (
            ClientTable::new(NonZeroUsize::new(100).unwrap(), false),
            Instant::now(),
        );
        let in_use = table.client(ClientId(0), now);
        (1..10_000).for_each(|n| drop(table.client(ClientId(n), now)));
        assert_eq!(table.active(now), 100);
        assert!(Arc::ptr_eq(&in_use, &table.client(ClientId(0), now)));
        assert_eq!(table.active(now + ACTIVE), 0);
    }
}
