//! The files below one folder, and nothing outside it.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use anyhow::Context;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::{self, StreamExt};
use http::header::{ALLOW, CONTENT_LENGTH, CONTENT_RANGE, ETAG, IF_NONE_MATCH, LAST_MODIFIED};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use percent_encoding::percent_decode_str;

use super::{Reply, Request, Source, media_type};
use crate::http::error::HttpError;
use crate::http::headers;
use crate::http::range::{self, ByteRange};

/// Larger files are read piece by piece, so that the cache's limits can stop them.
const CHUNK: u64 = 1 << 20;

pub struct Folder {
    /// As configured, since a symbolic link may be switched to a new tileset at any time.
    root: Arc<Path>,
}

impl Folder {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        fs::read_dir(path).with_context(|| format!("cannot read the folder {}", path.display()))?;
        Ok(Self {
            root: std::path::absolute(path)?.into(),
        })
    }
}

impl Source for Folder {
    fn fetch(&self, request: Request) -> BoxFuture<'_, Result<Reply, HttpError>> {
        let root = self.root.clone();
        Box::pin(blocking(move || answer(&root, &request)))
    }

    fn list<'a>(&'a self, path: &'a str) -> BoxFuture<'a, Result<Vec<String>, HttpError>> {
        let (root, path) = (self.root.clone(), path.to_owned());
        Box::pin(blocking(move || {
            match locate(&root.canonicalize()?, &path)?.filter(|path| path.is_dir()) {
                Some(folder) => fs::read_dir(folder)?
                    .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
                    .collect(),
                None => Ok(Vec::new()),
            }
        }))
    }

    fn identity(&self) -> String {
        self.root.display().to_string()
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, HttpError> {
    let result = tokio::task::spawn_blocking(work)
        .await
        .unwrap_or_else(|cause| Err(cause.into()));
    result.map_err(|cause| {
        HttpError::upstream(format!("cannot read from the route's folder: {cause}"))
    })
}

fn answer(root: &Path, request: &Request) -> io::Result<Reply> {
    if !matches!(request.method, Method::GET | Method::HEAD) {
        let mut reply = Reply::empty(StatusCode::METHOD_NOT_ALLOWED);
        reply
            .headers
            .insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
        return Ok(reply);
    }
    let mut name = request.path().to_owned();
    if name.is_empty() || name.ends_with('/') {
        name += "/index.html";
    }
    // A folder that has gone, such as an unmounted drive, is a fault and not a lack of tiles.
    let Some(path) = locate(&root.canonicalize()?, &name)?.filter(|path| path.is_file()) else {
        return Ok(Reply::empty(StatusCode::NOT_FOUND));
    };
    let mut file = File::open(path)?;
    let metadata = file.metadata()?;
    let tag = tag(&metadata);
    let mut fields = HeaderMap::new();
    fields.insert(ETAG, headers::value(tag.clone()));
    if let Ok(modified) = metadata.modified() {
        fields.insert(LAST_MODIFIED, headers::date_value(modified));
    }
    let length = usize::try_from(metadata.len()).unwrap_or(usize::MAX);
    let mut reply = match range::byte_range(&request.headers, &fields, length) {
        _ if headers::list(&request.headers, IF_NONE_MATCH).any(|held| held == tag) => {
            Reply::empty(StatusCode::NOT_MODIFIED)
        }
        ByteRange::All => bytes_of(file, &name, metadata.len())?,
        ByteRange::Part(part) => {
            file.seek(SeekFrom::Start(part.start as u64))?;
            fields.insert(CONTENT_RANGE, range::content_range(&part, length));
            Reply {
                status: StatusCode::PARTIAL_CONTENT,
                ..bytes_of(file, &name, part.len() as u64)?
            }
        }
        ByteRange::Unsatisfiable => {
            fields.insert(CONTENT_RANGE, range::content_range(&(0..0), length));
            Reply::empty(StatusCode::RANGE_NOT_SATISFIABLE)
        }
    };
    reply.headers.extend(fields);
    Ok(reply)
}

/// A reply with the next `count` bytes of a file.
fn bytes_of(mut file: File, name: &str, count: u64) -> io::Result<Reply> {
    let first = read(&mut file, count)?;
    let left = count - first.len() as u64;
    let mut reply = Reply::whole(media_type(name), first);
    reply.headers.insert(CONTENT_LENGTH, count.into());
    reply.body = reply
        .body
        .chain(stream::try_unfold((file, left), read_on))
        .boxed();
    Ok(reply)
}

/// The file or folder that `name` leads to, if it lies within `root` and is not hidden.
fn locate(root: &Path, name: &str) -> io::Result<Option<PathBuf>> {
    let mut path = root.to_owned();
    for segment in name.split('/').filter(|segment| !segment.is_empty()) {
        match percent_decode_str(segment).decode_utf8() {
            Ok(segment) if !segment.starts_with('.') && !segment.contains(['/', '\\', '\0']) => {
                path.push(&*segment)
            }
            _ => return Ok(None),
        }
    }
    match path.canonicalize() {
        Ok(real) => Ok(real.starts_with(root).then_some(real)),
        Err(cause)
            if matches!(
                cause.kind(),
                ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename
            ) =>
        {
            Ok(None)
        }
        Err(cause) => Err(cause),
    }
}

fn tag(metadata: &Metadata) -> String {
    let modified = metadata
        .modified()
        .ok()
        .and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    format!(
        "\"{:x}-{:x}\"",
        modified.unwrap_or_default().as_nanos(),
        metadata.len()
    )
}

fn read(file: &mut File, left: u64) -> io::Result<Bytes> {
    let mut chunk = vec![0; left.min(CHUNK) as usize];
    file.read_exact(&mut chunk)?;
    Ok(chunk.into())
}

async fn read_on((mut file, left): (File, u64)) -> Result<Option<(Bytes, (File, u64))>, HttpError> {
    if left == 0 {
        return Ok(None);
    }
    blocking(move || {
        Ok(Some((
            read(&mut file, left)?,
            (file, left.saturating_sub(CHUNK)),
        )))
    })
    .await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_plain_files_within_the_folder_are_served() {
        let outer = tempfile::tempdir().unwrap();
        let root = outer.path().join("höhe");
        fs::create_dir(&root).unwrap();
        let large = vec![7; CHUNK as usize * 2 + 1];
        fs::write(root.join("zürich 1.bin"), &large).unwrap();
        fs::write(root.join(".env"), "secret").unwrap();
        fs::write(outer.path().join("secret"), "secret").unwrap();
        #[cfg(unix)]
        std::os::unix::fs::symlink(outer.path().join("secret"), root.join("link")).unwrap();

        let folder = Folder::open(&root).unwrap();
        let mut reply = folder
            .fetch(Request::get("/z%C3%BCrich%201.bin?v=1"))
            .await
            .unwrap();
        assert!(reply.collect(usize::MAX).await.unwrap() == large);
        for target in [
            "/../secret",
            "/%2e%2e/secret",
            "/..%2fsecret",
            "/link",
            "/.env",
            "/",
            "/a%00",
            "/absent",
        ] {
            assert_eq!(
                folder.fetch(Request::get(target)).await.unwrap().status,
                404,
                "{target}"
            );
        }

        fs::remove_dir_all(&root).unwrap();
        assert!(folder.fetch(Request::get("/absent")).await.is_err());
    }
}
