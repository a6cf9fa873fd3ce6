//! Recognises images, and whether they arrived whole, without decoding them.

use super::Error;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Image {
    Png,
    Jpeg,
    WebP,
    Gif,
    Tiff,
    Avif,
}

impl Image {
    /// The format that `bytes` begin like.
    pub fn sniff(bytes: &[u8]) -> Option<Self> {
        let at = |offset: usize, mark: &[u8]| {
            bytes
                .get(offset..)
                .is_some_and(|rest| rest.starts_with(mark))
        };
        let marks = [
            (Self::Png, at(0, b"\x89PNG\r\n\x1a\n")),
            (Self::Jpeg, at(0, b"\xff\xd8\xff")),
            (Self::WebP, at(0, b"RIFF") && at(8, b"WEBP")),
            (Self::Gif, at(0, b"GIF87a") || at(0, b"GIF89a")),
            (Self::Tiff, at(0, b"II*\0") || at(0, b"MM\0*")),
            (Self::Avif, at(4, b"ftypavif")),
        ];
        marks
            .into_iter()
            .find_map(|(format, found)| found.then_some(format))
    }

    /// Refuses an image that lacks its end. TIFF and AVIF do not mark theirs.
    pub fn check_complete(self, bytes: &[u8]) -> Result<(), Error> {
        // Some writers pad a file, or append notes of their own.
        let holds = |mark: &[u8]| bytes.windows(mark.len()).rev().any(|window| window == mark);
        let complete = match self {
            Self::Png => holds(b"IEND\xae\x42\x60\x82"),
            Self::Jpeg => holds(b"\xff\xd9"),
            Self::Gif => holds(b"\0;"),
            Self::WebP => match *bytes {
                [_, _, _, _, a, b, c, d, ref rest @ ..] => {
                    u32::from_le_bytes([a, b, c, d]) as usize <= rest.len()
                }
                _ => false,
            },
            Self::Tiff | Self::Avif => true,
        };
        match complete {
            true => Ok(()),
            false => Err(Error::malformed(format!(
                "the {} image is cut short after {} bytes",
                self.name(),
                bytes.len()
            ))),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Png => "PNG",
            Self::Jpeg => "JPEG",
            Self::WebP => "WebP",
            Self::Gif => "GIF",
            Self::Tiff => "TIFF",
            Self::Avif => "AVIF",
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Png => "image/png",
            Self::Jpeg => "image/jpeg",
            Self::WebP => "image/webp",
            Self::Gif => "image/gif",
            Self::Tiff => "image/tiff",
            Self::Avif => "image/avif",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_is_known_by_its_start_and_whole_by_its_end() {
        let cases: [(Image, &[u8]); 4] = [
            (
                Image::Png,
                b"\x89PNG\r\n\x1a\n....\0\0\0\0IEND\xae\x42\x60\x82",
            ),
            (Image::Jpeg, b"\xff\xd8\xff\xe0....\xff\xd9"),
            (Image::WebP, b"RIFF\x08\0\0\0WEBPVP8L"),
            (Image::Gif, b"GIF89a....\0;"),
        ];
        for (format, bytes) in cases {
            assert_eq!(Image::sniff(bytes), Some(format));
            assert_eq!(format.check_complete(bytes), Ok(()));
            assert!(format.check_complete(&bytes[..bytes.len() - 1]).is_err());
        }
        assert_eq!(Image::sniff(b"<html>Sign in</html>"), None);
    }
}
