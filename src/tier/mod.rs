//! Who a client is, its byte budget, and which rung fits. This module is handed the time and owns
//! no socket.

mod allowance;
mod bucket;
mod choice;
mod client;
mod directory;
mod estimate;
mod forwarded;
mod table;

pub use self::allowance::{MissTicket, Reservation};
pub use crate::ladder::allowed::{Allowed, Wish};
pub use self::client::{Attachment, Client, Link, Sample, Share};
pub use self::directory::{ClientId, Directory, Refusal};
pub use crate::http::forwarded::{Forwarded};
pub use self::table::Table;
