//! Who a client is, its byte budget, and which rung fits. This module is handed the time and owns
//! no socket.

mod allowance;
mod bucket;
mod client;
mod directory;
mod estimate;
mod table;

pub use self::allowance::{MissTicket, Reservation};
pub use self::client::{Attachment, Client, Link, Sample, Share};
pub use self::directory::{ClientId, Directory, Refusal};
pub use self::table::Table;
