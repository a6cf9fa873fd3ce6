//! Values: an unsigned LEB128 number V. An even V is the integer zigzag-decoded from V/2, and an
//! odd V is followed by (V-1)/2 bytes of UTF-8.

use crate::format::Error;

/// Reads values from the data of one record.
pub(super) struct Values<'a>(pub &'a [u8]);

impl<'a> Values<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn integer(&mut self) -> Result<i64, Error> {
        let number = self.number()?;
        if number & 1 == 1 {
            return Err(fault("found text in place of an integer"));
        }
        Ok((number >> 2) as i64 ^ -((number >> 1 & 1) as i64))
    }

    pub fn text(&mut self) -> Result<&'a str, Error> {
        let number = self.number()?;
        if number & 1 == 0 {
            return Err(fault("found an integer in place of text"));
        }
        let (text, rest) = usize::try_from(number >> 1)
            .ok()
            .and_then(|length| self.0.split_at_checked(length))
            .ok_or_else(|| fault("text runs past the end of the record"))?;
        self.0 = rest;
        str::from_utf8(text).map_err(|_| fault("text is not UTF-8"))
    }

    #[inline]
    fn number(&mut self) -> Result<u64, Error> {
        let mut number = 0;
        for (i, &byte) in self.0.iter().enumerate() {
            if i == 9 && byte > 1 {
                return Err(fault("a number is longer than 64 bits"));
            }
            number |= u64::from(byte & 0x7f) << (7 * i);
            if byte < 0x80 {
                self.0 = &self.0[i + 1..];
                return Ok(number);
            }
        }
        Err(fault("the record ends before its last value"))
    }
}

#[cold]
fn fault(cause: &str) -> Error {
    Error::malformed(cause)
}

/// Appends an integer of at most 63 bits.
pub(super) fn put_integer(out: &mut Vec<u8>, value: i64) {
    put_number(out, ((value << 1 ^ value >> 63) as u64) << 1);
}

pub(super) fn put_text(out: &mut Vec<u8>, text: &str) {
    put_number(out, (text.len() as u64) << 1 | 1);
    out.extend_from_slice(text.as_bytes());
}

fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}
