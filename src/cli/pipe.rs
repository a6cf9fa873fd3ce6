//! Standard output and error for commands, whose reader may have seen enough and gone.

use std::io::{self, ErrorKind, Write};

/// A stream that drops what its reader no longer wants, as when that is `head`. The command runs
/// on, so its exit status still says how it went.
pub struct Pipe<W>(W);

pub fn stdout() -> Pipe<io::Stdout> {
    Pipe(io::stdout())
}

pub fn stderr() -> Pipe<io::Stderr> {
    Pipe(io::stderr())
}

impl<W: Write> Write for Pipe<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.0.write(bytes) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(bytes.len()),
            other => other,
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self.0.flush() {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            other => other,
        }
    }
}
