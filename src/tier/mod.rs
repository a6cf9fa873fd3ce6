//! Who a client is, its byte budget, its link and what it is asking for. This module is handed the
//! time and owns no socket.

mod allowance;
mod bucket;
mod burst;
mod client;
mod estimate;
mod link;
mod map;
mod schedule;
mod table;

pub use self::allowance::{MissTicket, Reservation};
#[cfg(test)]
pub use self::burst::Burst;
pub use self::burst::{Round, Sizes, Subject};
pub use self::client::{Attachment, Client, Priority, Share};
pub use self::link::{Link, Sample, Transport};
pub use self::map::{ClientId, Refusal, TierMap};
pub use self::table::ClientTable;
