//! What only the operating system can say or do. Elsewhere than on Linux it is all unknown.

pub use self::imp::{Socket, raise_file_limit};

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod imp {
    use std::os::fd::{AsRawFd, RawFd};
    use std::sync::Once;
    use std::time::Duration;

    use parking_lot::Mutex;
    use tokio::net::TcpStream;

    use crate::tier::{Sample, Transport};

    /// What a measured connection may queue in the system beyond what is on the wire.
    const SHORT_QUEUE: libc::c_int = 16 << 10;
    /// Places in `struct tcp_info`, which only ever grows at its end.
    const SEND_MSS: usize = 16;
    const SMOOTHED_RTT: usize = 68;
    const SEND_WINDOW: usize = 80;
    const BYTES_ACKED: usize = 120;
    const MIN_RTT: usize = 148;
    const BUSY_TIME: usize = 168;

    /// A view of a connection that others may keep after it has closed.
    pub struct Socket {
        /// Cleared before the stream closes, since its number is then used again.
        descriptor: Mutex<Option<RawFd>>,
        shortened: Once,
    }

    impl Socket {
        pub fn new(stream: &TcpStream) -> Self {
            Self {
                descriptor: Some(stream.as_raw_fd()).into(),
                shortened: Once::new(),
            }
        }

        pub fn close(&self) {
            *self.descriptor.lock() = None;
        }

        fn call(&self, call: impl FnOnce(RawFd) -> libc::c_int) -> Option<()> {
            self.descriptor
                .lock()
                .map(call)
                .filter(|&status| status == 0)
                .map(drop)
        }
    }

    impl Transport for Socket {
        fn unacknowledged(&self) -> u64 {
            let mut bytes: libc::c_int = 0;
            // SAFETY: this request, which sockets know as SIOCOUTQ, writes one int.
            self.call(|socket| unsafe { libc::ioctl(socket, libc::TIOCOUTQ, &raw mut bytes) });
            bytes.max(0) as u64
        }

        fn sample(&self) -> Option<Sample> {
            let mut info = [0u8; BUSY_TIME + 8];
            let mut length = info.len() as libc::socklen_t;
            // SAFETY: the system writes at most `length` bytes, and `info` has that many.
            self.call(|socket| unsafe {
                libc::getsockopt(
                    socket,
                    libc::IPPROTO_TCP,
                    libc::TCP_INFO,
                    info.as_mut_ptr().cast(),
                    &raw mut length,
                )
            })?;
            let field = |at: usize| info.get(at..length as usize);
            let word = |at| Some(u64::from(u32::from_ne_bytes(*field(at)?.first_chunk()?)));
            Some(Sample {
                acknowledged: u64::from_ne_bytes(*field(BYTES_ACKED)?.first_chunk()?),
                busy: Duration::from_micros(u64::from_ne_bytes(*field(BUSY_TIME)?.first_chunk()?)),
                // Until a first measurement, the shortest is the largest number there is.
                round_trip: Duration::from_micros(word(MIN_RTT)?.min(word(SMOOTHED_RTT)?)),
                smoothed_round_trip: Duration::from_micros(word(SMOOTHED_RTT)?),
                window: word(SEND_WINDOW)? * word(SEND_MSS)?,
            })
        }

        fn shorten_queue(&self) {
            self.shortened.call_once(|| {
                let (bytes, length) = (SHORT_QUEUE, size_of::<libc::c_int>() as libc::socklen_t);
                // SAFETY: the system reads one int.
                self.call(|socket| unsafe {
                    libc::setsockopt(
                        socket,
                        libc::IPPROTO_TCP,
                        libc::TCP_NOTSENT_LOWAT,
                        (&raw const bytes).cast(),
                        length,
                    )
                });
            });
        }
    }

    /// Takes all the open files that the system allows, and says how many that is.
    pub fn raise_file_limit() -> usize {
        let mut limit = libc::rlimit {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: both calls take a pointer to one `rlimit`.
        let raised = unsafe {
            libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit) == 0
                && libc::setrlimit(
                    libc::RLIMIT_NOFILE,
                    &libc::rlimit {
                        rlim_cur: limit.rlim_max,
                        ..limit
                    },
                ) == 0
        };
        usize::try_from(if raised {
            limit.rlim_max
        } else {
            limit.rlim_cur
        })
        .unwrap_or(usize::MAX)
    }
}

#[cfg(not(target_os = "linux"))]
mod imp {
    use crate::tier::{Sample, Transport};

    pub struct Socket;

    impl Socket {
        pub fn new(_: &tokio::net::TcpStream) -> Self {
            Self
        }

        pub fn close(&self) {}
    }

    impl Transport for Socket {
        fn unacknowledged(&self) -> u64 {
            0
        }

        fn sample(&self) -> Option<Sample> {
            None
        }

        fn shorten_queue(&self) {}
    }

    pub fn raise_file_limit() -> usize {
        usize::MAX
    }
}
