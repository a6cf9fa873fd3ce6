//! What all work in the process shares: the pool, the memory budget, metrics and limits on decoding.

pub mod budget;
pub mod decode;
pub mod metrics;
pub mod pool;
pub mod units;

use std::sync::Arc;

pub use self::budget::{Budget, Charge, allocated};
use self::metrics::Metrics;
use self::pool::Pool;

/// The processor time, memory and counters of one process. They outlive a reload.
pub struct Resources {
    pub pool: Pool,
    pub budget: Arc<Budget>,
    pub metrics: Metrics,
}
