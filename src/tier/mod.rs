//! Who a client is, its byte budget, and which rung fits. This module is handed the time and owns
//! no socket.

mod allowance;
mod bucket;
mod client;
mod estimate;
mod map;
mod table;

pub use self::allowance::{MissTicket, Reservation};
pub use self::client::{Attachment, Client, Sample, Share, Transport};
pub use self::map::{ClientId, Refusal, TierMap};
pub use self::table::ClientTable;
