//! Why an elevation file, or a part of one, gives no heights.

/// No message names the file: whoever opened it knows its path, and clients must not.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The file may be sound, but cannot be used as it is. The text gives the way out.
    #[error("{0}")]
    Refused(String),
    /// Some bytes are not what they should be, and will not be on another try.
    #[error("{0}")]
    Damaged(String),
    /// The system failed to read or write, and may succeed later.
    #[error("{0}")]
    Io(String),
}

impl Error {
    pub fn refused(cause: impl std::fmt::Display) -> Self {
        Self::Refused(cause.to_string())
    }

    pub fn damaged(cause: impl std::fmt::Display) -> Self {
        Self::Damaged(cause.to_string())
    }

    pub fn unopened(cause: std::io::Error) -> Self {
        Self::Io(format!("cannot open the file: {cause}"))
    }

    /// Says where the error arose.
    pub fn within(mut self, place: impl std::fmt::Display) -> Self {
        let (Self::Refused(cause) | Self::Damaged(cause) | Self::Io(cause)) = &mut self;
        *cause = format!("{place}: {cause}");
        self
    }
}

impl From<std::io::Error> for Error {
    fn from(cause: std::io::Error) -> Self {
        match cause.kind() {
            std::io::ErrorKind::UnexpectedEof => Self::damaged("the file is cut short"),
            _ => Self::Io(cause.to_string()),
        }
    }
}

impl From<rusqlite::Error> for Error {
    fn from(cause: rusqlite::Error) -> Self {
        use rusqlite::ErrorCode::{
            CannotOpen, DatabaseBusy, DiskFull, OperationInterrupted, SystemIoFailure,
        };
        match cause.sqlite_error_code() {
            Some(CannotOpen | DatabaseBusy | DiskFull | SystemIoFailure) => {
                Self::Io(cause.to_string())
            }
            Some(OperationInterrupted) => Self::refused(
                "a view in the database takes far more work than the file's size explains, and may never end; copy the tiles into a table",
            ),
            _ => Self::damaged(format!("not a sound GeoPackage: {cause}")),
        }
    }
}

impl From<tiff::TiffError> for Error {
    fn from(cause: tiff::TiffError) -> Self {
        match cause {
            tiff::TiffError::IoError(cause) => cause.into(),
            cause => Self::damaged(format!("not a sound TIFF: {cause}")),
        }
    }
}

impl From<crate::format::Error> for Error {
    fn from(cause: crate::format::Error) -> Self {
        Self::damaged(cause)
    }
}
