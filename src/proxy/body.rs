//! The pacer: a reply leaves in slices, each once its client's budget allows.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use http::header::{CONTENT_LENGTH, DATE};
use http::request::Parts;
use http::{Method, Response, StatusCode, Version};
use http_body::{Frame, SizeHint};
use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, Sleep, sleep_until, timeout};

use super::AccessRecord;
use super::reply::{Lane, Payload, Reply};
use crate::http::error::HttpError;
use crate::http::headers;
use crate::http::rope::Rope;
use crate::tier::{Priority, Reservation, Share};

/// Keeps what the server buffers for one reply small, so that the byte counts are near the truth.
const MAX_FRAME: u64 = 128 << 10;
/// The status line without its reason, and the blank line.
const FRAMING: usize = "HTTP/1.1 200 \r\n\r\n".len();
const DATE_LINE: usize = "date: Thu, 01 Jan 1970 00:00:00 GMT\r\n".len();

/// HTTP/2 sends a field that it has sent before as one byte, which leaves a third of a tile's head.
const HEAD_COMPRESSION: u64 = 3;
/// How often a background reply looks whether the link has become idle.
const BACKGROUND_POLL: Duration = Duration::from_millis(15);
/// A background reply that has begun sends a packet this often at least, or it would be taken for stuck.
const LONGEST_YIELD: Duration = Duration::from_secs(2);
const PACKET: u64 = 1400;
/// After this long a background reply goes beside the one before it, whose client may have stalled.
const LONGEST_TURN: Duration = Duration::from_secs(30);

/// A reply's body. It is boxed, since a response is moved many times on its way out.
pub type Body = Box<Outflow>;

/// The bytes of a reply, which leave as its client's budget allows.
pub struct Outflow {
    current: Bytes,
    rest: Rest,
    /// `None` while the body is still arriving.
    remaining: Option<u64>,
    share: Option<Share>,
    /// Counts the body of a miss against its client until it has gone.
    reservation: Option<Reservation>,
    background: Option<Box<Background>>,
    /// Runs until the share's grant is due.
    timer: Option<Pin<Box<Sleep>>>,
    waiting: bool,
    record: AccessRecord,
}

/// The state of a reply that goes only while the link is idle.
struct Background {
    /// The link's, in bytes a second.
    rate: f64,
    /// When it sends a packet even if the link is not idle.
    overdue: Instant,
    _turn: Option<OwnedMutexGuard<()>>,
}

enum Rest {
    Pieces(smallvec::IntoIter<[Bytes; 1]>),
    Arriving(BoxStream<'static, Result<Bytes, HttpError>>),
}

/// For a request that has no client, such as one that is refused.
pub fn unpaced(reply: Reply, head: &Parts, record: AccessRecord) -> Response<Body> {
    respond(reply, head, record).0
}

/// Resolves once the head may go out. With no `share`, that is at once.
pub async fn paced(
    reply: Reply,
    head: &Parts,
    record: AccessRecord,
    share: Option<Share>,
    reservation: Option<Reservation>,
) -> Response<Body> {
    let lane = reply.lane;
    let (mut response, head_bytes, body_bytes) = respond(reply, head, record);
    let body = response.body_mut();
    body.reservation = reservation;
    // A body that is arriving with no stated length keeps its guess.
    if let Some(reservation) = &mut body.reservation
        && (body.remaining.is_some() || body_bytes > 0)
    {
        reservation.settle(body_bytes);
    }
    let Some(share) = share else { return response };
    let head_bytes = match head.version {
        Version::HTTP_2 => head_bytes / HEAD_COMPRESSION,
        _ => head_bytes,
    };
    body.record.delay = share.is_paced().then_some(Duration::ZERO);
    let share = body.share.insert(share);
    if let Lane::Background(Some(rate)) = lane {
        share.queue(head_bytes + body_bytes, Priority::Background);
        Box::pin(body.begin_in_background(head_bytes, rate)).await;
    } else {
        let ahead = share.queue(head_bytes + body_bytes, Priority::Foreground);
        if lane == Lane::Picture && ahead > 0 {
            let client = share.client().clone();
            let _turn = Box::pin(client.picture_turn.lock()).await;
            body.begin(head_bytes, u64::MAX).await;
        } else {
            body.begin(head_bytes, u64::MAX).await;
        }
    }
    response
}

/// The response, and the bytes that its head and its body are expected to take.
fn respond(mut reply: Reply, head: &Parts, mut record: AccessRecord) -> (Response<Body>, u64, u64) {
    if let Payload::Whole(body) = &mut reply.content {
        match reply.status {
            StatusCode::OK
                if reply.wire_size.is_some() || reply.headers.contains_key(CONTENT_LENGTH) => {}
            StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED => {
                drop(reply.headers.remove(CONTENT_LENGTH))
            }
            _ => drop(reply.headers.insert(CONTENT_LENGTH, body.len().into())),
        }
        if head.method == Method::HEAD {
            *body = Rope::default();
        }
    }
    debug_assert!(
        reply
            .wire_size
            .is_none_or(|size| size == headers::wire_size(&reply.headers))
    );
    let fields = match reply.wire_size {
        Some(size) => size + DATE_LINE,
        None if reply.headers.contains_key(DATE) => headers::wire_size(&reply.headers),
        None => headers::wire_size(&reply.headers) + DATE_LINE,
    };
    let head_bytes =
        (FRAMING + reply.status.canonical_reason().map_or(0, str::len) + fields) as u64;
    record.begin(&reply, head_bytes);
    let (remaining, expected, rest) = match reply.content {
        Payload::Whole(body) => (
            Some(body.len() as u64),
            body.len() as u64,
            Rest::Pieces(body.into_pieces()),
        ),
        Payload::Arriving { chunks, estimate } => (None, estimate, Rest::Arriving(chunks)),
    };
    let mut response = Response::new(Box::new(Outflow {
        current: Bytes::new(),
        rest,
        remaining,
        share: None,
        reservation: None,
        background: None,
        timer: None,
        waiting: false,
        record,
    }));
    *response.status_mut() = reply.status;
    *response.headers_mut() = reply.headers;
    (response, head_bytes, expected)
}

impl Outflow {
    /// Waits until the head may go, and with it up to `most` bytes of the body.
    async fn begin(&mut self, head_bytes: u64, most: u64) {
        self.ask(
            head_bytes,
            head_bytes + self.remaining.unwrap_or(0).min(most),
        );
        std::future::poll_fn(|context| self.poll_due(context)).await;
        if let Some(share) = &mut self.share {
            share.spend(head_bytes);
        }
    }

    async fn begin_in_background(&mut self, head_bytes: u64, rate: f64) {
        let Some(share) = &self.share else { return };
        let turn = timeout(LONGEST_TURN, share.client().background_turn()).await;
        self.background = Some(Box::new(Background {
            rate,
            overdue: Instant::now() + LONGEST_TURN,
            _turn: turn.ok(),
        }));
        let room = std::future::poll_fn(|context| self.poll_room(context)).await;
        self.begin(head_bytes, room).await;
    }

    /// Waits until the body may send, and gives the most bytes that it should ask for.
    fn poll_room(&mut self, context: &mut Context) -> Poll<u64> {
        loop {
            ready!(self.poll_due(context));
            let (Some(background), Some(share)) = (&mut self.background, &self.share) else {
                return Poll::Ready(MAX_FRAME);
            };
            let now = Instant::now();
            let room = share.client().background_room(background.rate, now);
            if room >= PACKET || now >= background.overdue {
                background.overdue = now + LONGEST_YIELD;
                return Poll::Ready(room.clamp(PACKET, MAX_FRAME));
            }
            self.wait_until(now + BACKGROUND_POLL);
        }
    }

    fn wait_until(&mut self, due: Instant) {
        self.waiting = true;
        match &mut self.timer {
            Some(timer) => timer.as_mut().reset(due),
            None => self.timer = Some(Box::pin(sleep_until(due))),
        }
    }

    fn ask(&mut self, least: u64, most: u64) {
        let Some(share) = &mut self.share else { return };
        let now = Instant::now();
        let (due, unreported) = share.ask(least, most, now);
        if unreported {
            self.record
                .metrics
                .instance
                .clients
                .mark_unreported(share.client());
        }
        if due > now {
            self.record.delay = self.record.delay.map(|delay| delay + (due - now));
            self.wait_until(due);
        }
    }

    fn poll_due(&mut self, context: &mut Context) -> Poll<()> {
        if let Some(timer) = self.timer.as_mut().filter(|_| self.waiting) {
            ready!(timer.as_mut().poll(context));
            self.waiting = false;
        }
        Poll::Ready(())
    }
}

impl http_body::Body for Outflow {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        let body = self.get_mut();
        while body.current.is_empty() {
            let next = match &mut body.rest {
                Rest::Pieces(pieces) => pieces.next(),
                Rest::Arriving(chunks) => ready!(chunks.poll_next_unpin(context)).transpose()?,
            };
            let Some(piece) = next else {
                return Poll::Ready(None);
            };
            body.current = piece;
        }
        let mut length = (body.current.len() as u64).min(MAX_FRAME);
        if body
            .share
            .as_ref()
            .is_some_and(|share| share.granted() == 0)
        {
            let room = ready!(body.poll_room(context));
            body.ask(1, body.remaining.unwrap_or(length).min(room));
        }
        ready!(body.poll_due(context));
        if let Some(share) = &mut body.share {
            length = length.min(share.granted());
            share.spend(length);
        }
        body.remaining = body.remaining.map(|remaining| remaining - length);
        body.record.count_sent(length);
        Poll::Ready(Some(Ok(Frame::data(
            body.current.split_to(length as usize),
        ))))
    }

    fn is_end_stream(&self) -> bool {
        self.remaining == Some(0)
    }

    fn size_hint(&self) -> SizeHint {
        self.remaining
            .map_or_else(SizeHint::new, SizeHint::with_exact)
    }
}
