//! Watching a connection for slow and silent clients, with no clock on the path of a request.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;

use super::heads::Heads;
use crate::config::Limits;

/// What a connection's stream and its requests note for its watch.
#[derive(Default)]
pub struct Activity {
    begun: AtomicU64,
    /// Requests whose reply has not ended.
    open: AtomicU64,
    /// Those of them whose reply has begun.
    sending: AtomicU64,
    /// Bytes read since the last reply, which belong to the next request's head.
    head: AtomicU64,
    written: AtomicU64,
    blocked: AtomicBool,
}

/// One request, from its head until its reply has ended.
pub struct Exchange {
    activity: Arc<Activity>,
    sending: bool,
}

/// A stream that notes its activity, and stops reading a head that is too long.
pub struct Watched<S> {
    pub stream: S,
    pub activity: Arc<Activity>,
    pub longest_head: u64,
    /// Whether it speaks HTTP/2, where what comes between requests is no head.
    pub multiplexed: bool,
    pub heads: Heads,
}

/// The limit that a connection has reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Overdue {
    Head,
    Idle,
    Send,
}

/// Looks at an [`Activity`] now and then, and measures how long it has stayed the same.
pub struct Watch {
    state: (Option<Overdue>, u64, u64),
    since: Instant,
}

impl Activity {
    /// Gives the bytes that were read for the request too.
    pub fn begin(self: &Arc<Self>) -> (Exchange, u64) {
        self.begun.fetch_add(1, Relaxed);
        self.open.fetch_add(1, Relaxed);
        (
            Exchange {
                activity: self.clone(),
                sending: false,
            },
            self.head.swap(0, Relaxed),
        )
    }

    /// Requests whose reply has not ended.
    pub fn open(&self) -> u64 {
        self.open.load(Relaxed)
    }

    /// Bytes of a head that is not yet whole.
    pub fn head(&self) -> u64 {
        self.head.load(Relaxed)
    }
}

impl Exchange {
    pub fn send(mut self) -> Self {
        self.activity.sending.fetch_add(1, Relaxed);
        self.sending = true;
        self
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.activity
            .sending
            .fetch_sub(self.sending.into(), Relaxed);
        self.activity.open.fetch_sub(1, Relaxed);
    }
}

impl Watch {
    pub fn new(opened: Instant) -> Self {
        Self {
            state: (Some(Overdue::Head), 0, 0),
            since: opened,
        }
    }

    pub fn look(
        &mut self,
        activity: &Activity,
        limits: &Limits,
        header_timeout: Duration,
    ) -> Option<Overdue> {
        let (begun, written) = (activity.begun.load(Relaxed), activity.written.load(Relaxed));
        let state = match () {
            () if activity.sending.load(Relaxed) > 0 || activity.blocked.load(Relaxed) => {
                (Some(Overdue::Send), 0, written)
            }
            // The request is waiting for the upstream or for its turn, which have their own bounds.
            () if activity.open.load(Relaxed) > 0 => (None, 0, 0),
            () if begun == 0 || activity.head() > 0 => (Some(Overdue::Head), begun, 0),
            () => (Some(Overdue::Idle), begun, written),
        };
        if std::mem::replace(&mut self.state, state) != state {
            self.since = Instant::now();
        }
        state.0.filter(|phase| {
            self.since.elapsed()
                >= match phase {
                    Overdue::Head => header_timeout,
                    Overdue::Idle => limits.idle_timeout.0,
                    Overdue::Send => limits.send_timeout.0,
                }
        })
    }
}

impl<S> Watched<S> {
    fn wrote(&self, result: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        self.activity.blocked.store(result.is_pending(), Relaxed);
        if let Poll::Ready(Ok(bytes)) = result {
            self.activity.written.fetch_add(bytes as u64, Relaxed);
        }
        result
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let refusal = || Poll::Ready(Err(io::ErrorKind::InvalidData.into()));
        let (head, longest) = (self.activity.head(), self.longest_head);
        let awaits_head = !self.multiplexed && self.activity.open() == 0;
        if awaits_head && (head > longest || !self.heads.has_room_for(head)) {
            return refusal();
        }
        let before = buffer.filled().len();
        let result = Pin::new(&mut self.stream).poll_read(context, buffer);
        let read = &buffer.filled()[before..];
        if awaits_head {
            self.activity.head.fetch_add(read.len() as u64, Relaxed);
        } else if self.multiplexed && !self.heads.has_room_after(read, longest) {
            return refusal();
        }
        result
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.wrote(result)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.wrote(result)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut self.stream).poll_flush(context);
        if result.is_pending() {
            self.activity.blocked.store(true, Relaxed);
        }
        result
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
