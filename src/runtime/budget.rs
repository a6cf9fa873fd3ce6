//! The count of every body in memory, cached or not, and of whatever else clients can pile up.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use http::StatusCode;

use super::units::Size;
use crate::http::error::HttpError;

/// The bytes of memory that bodies may take, in the cache and outside it.
#[derive(Debug)]
pub struct Budget {
    held: AtomicU64,
    memory: u64,
    inflight: u64,
}

/// Bytes that count against the budget until this is dropped.
#[derive(Debug)]
pub struct Charge {
    budget: Arc<Budget>,
    bytes: u64,
}

struct Charged {
    bytes: Bytes,
    _charge: Charge,
}

impl Budget {
    pub fn new(memory: u64, inflight: u64) -> Arc<Self> {
        Arc::new(Self {
            held: AtomicU64::new(0),
            memory,
            inflight,
        })
    }

    pub fn held(&self) -> u64 {
        self.held.load(Relaxed)
    }

    pub fn open(self: &Arc<Self>) -> Charge {
        Charge {
            budget: self.clone(),
            bytes: 0,
        }
    }

    pub fn charge(self: &Arc<Self>, bytes: usize) -> Result<Charge, HttpError> {
        let mut charge = self.open();
        charge.grow(bytes)?;
        Ok(charge)
    }

    /// Counts `bytes` for as long as any slice of them lives, in the cache or in a slow reply.
    pub fn hold(self: &Arc<Self>, bytes: Bytes) -> Result<Bytes, HttpError> {
        Ok(Bytes::from_owner(Charged {
            _charge: self.charge(bytes.len())?,
            bytes,
        }))
    }
}

impl Charge {
    pub fn grow(&mut self, bytes: usize) -> Result<(), HttpError> {
        let (budget, bytes) = (&self.budget, bytes as u64);
        let most = budget.memory.saturating_add(budget.inflight);
        if budget
            .held
            .fetch_update(Relaxed, Relaxed, |held| {
                held.checked_add(bytes).filter(|&sum| sum <= most)
            })
            .is_err()
        {
            return Err(HttpError::limit(
                StatusCode::SERVICE_UNAVAILABLE,
                "the memory for bodies under way",
                "inflight",
                Size(budget.inflight),
            ));
        }
        self.bytes += bytes;
        Ok(())
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Gives every byte back. It can grow again.
    pub fn release(&mut self) {
        if self.bytes > 0 {
            self.budget
                .held
                .fetch_sub(std::mem::take(&mut self.bytes), Relaxed);
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.release();
    }
}

impl AsRef<[u8]> for Charged {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// The memory that a body takes. The allocator has four sizes of block for each power of two,
/// and its pages are never all full.
pub fn allocated(bytes: usize) -> usize {
    bytes.next_multiple_of((bytes.next_power_of_two() / 8).clamp(1, 64 << 10)) + bytes / 12
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slice_keeps_its_whole_body_counted() {
        let budget = Budget::new(6, 4);
        let slice = budget.hold("eight by".into()).unwrap().slice(..1);
        assert_eq!(budget.hold("abc".into()).unwrap_err().status, 503);
        assert_eq!(budget.held(), 8);
        drop(slice);
        assert_eq!(budget.held(), 0);
    }
}
