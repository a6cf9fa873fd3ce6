//! The pacer: a reply leaves in slices, each once its client's budget allows.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use http::header::{CONTENT_LENGTH, DATE};
use http::request::Parts;
use http::{Method, Response, StatusCode};
use http_body::{Frame, SizeHint};
use tokio::time::{Instant, Sleep, sleep_until};

use super::AccessRecord;
use super::reply::{Payload, Reply};
use crate::config::Bandwidth;
use crate::http::error::HttpError;
use crate::http::headers;
use crate::http::rope::Rope;
use crate::tier::{Client, Reservation, Share};

/// Keeps what the server buffers for one reply small, so that the byte counts are near the truth.
const MAX_FRAME: u64 = 128 << 10;
/// The status line without its reason, and the blank line.
const FRAMING: usize = "HTTP/1.1 200 \r\n\r\n".len();
const DATE_LINE: usize = "date: Thu, 01 Jan 1970 00:00:00 GMT\r\n".len();

/// A reply's body, which leaves as its client's budget allows.
pub struct Body {
    current: Bytes,
    rest: Rest,
    /// `None` while the body is still arriving.
    remaining: Option<u64>,
    share: Option<Share>,
    /// Counts the body of a miss against its client until it has gone.
    reservation: Option<Reservation>,
    /// Runs until the share's grant is due.
    timer: Option<Pin<Box<Sleep>>>,
    waiting: bool,
    record: AccessRecord,
}

enum Rest {
    Pieces(smallvec::IntoIter<[Bytes; 1]>),
    Arriving(BoxStream<'static, Result<Bytes, HttpError>>),
}

/// For a request that has no client, such as one that is refused.
pub fn unpaced(reply: Reply, head: &Parts, record: AccessRecord) -> Response<Body> {
    respond(reply, head, record).0
}

/// Resolves once the head may go out.
pub async fn paced(
    reply: Reply,
    head: &Parts,
    record: AccessRecord,
    client: Arc<Client>,
    bandwidth: Bandwidth,
    reservation: Option<Reservation>,
) -> Response<Body> {
    let (mut response, head_bytes, body_bytes) = respond(reply, head, record);
    let body = response.body_mut();
    body.reservation = reservation;
    // A body that is arriving with no stated length keeps its guess.
    if let Some(reservation) = &mut body.reservation
        && (body.remaining.is_some() || body_bytes > 0)
    {
        reservation.settle(body_bytes);
    }
    let pace = match bandwidth {
        Bandwidth::Unlimited => return response,
        Bandwidth::Paced(pace) => Some(pace),
        Bandwidth::Auto { .. } => None,
    };
    body.record.delay = pace.map(|_| Default::default());
    body.share = Some(client.share(head_bytes + body_bytes, pace));
    body.ask(head_bytes, head_bytes + body.remaining.unwrap_or(0));
    std::future::poll_fn(|context| body.poll_due(context)).await;
    body.share
        .iter_mut()
        .for_each(|share| share.spend(head_bytes));
    response
}

/// The response, and the bytes that its head and its body are expected to take.
fn respond(mut reply: Reply, head: &Parts, mut record: AccessRecord) -> (Response<Body>, u64, u64) {
    if let Payload::Whole(body) = &mut reply.content {
        match reply.status {
            StatusCode::OK if reply.headers.contains_key(CONTENT_LENGTH) => {}
            StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED => {
                drop(reply.headers.remove(CONTENT_LENGTH))
            }
            _ => drop(reply.headers.insert(CONTENT_LENGTH, body.len().into())),
        }
        if head.method == Method::HEAD {
            *body = Rope::default();
        }
    }
    let date = if reply.headers.contains_key(DATE) {
        0
    } else {
        DATE_LINE
    };
    let head_bytes = (FRAMING
        + reply.status.canonical_reason().map_or(0, str::len)
        + date
        + headers::wire_size(&reply.headers)) as u64;
    record.begin(&reply, head_bytes);
    let (remaining, expected, rest) = match reply.content {
        Payload::Whole(body) => (
            Some(body.len() as u64),
            body.len() as u64,
            Rest::Pieces(body.into_pieces()),
        ),
        Payload::Arriving { chunks, estimate } => (None, estimate, Rest::Arriving(chunks)),
    };
    let mut response = Response::new(Body {
        current: Bytes::new(),
        rest,
        remaining,
        share: None,
        reservation: None,
        timer: None,
        waiting: false,
        record,
    });
    *response.status_mut() = reply.status;
    *response.headers_mut() = reply.headers;
    (response, head_bytes, expected)
}

impl Body {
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
        self.waiting = due > now;
        if self.waiting {
            self.record.delay = self.record.delay.map(|delay| delay + (due - now));
            match &mut self.timer {
                Some(timer) => timer.as_mut().reset(due),
                None => self.timer = Some(Box::pin(sleep_until(due))),
            }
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

impl http_body::Body for Body {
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
            body.ask(1, body.remaining.unwrap_or(length).min(MAX_FRAME));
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
