//! Files as editors save them, turned into plain bytes.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use bstr::ByteSlice;

/// Twenty times a file of 5,000 groups. It also bounds a file together with all that it includes.
pub const MAX_FILE_BYTES: usize = 64 << 20;

/// Reads a regular file of at most [`MAX_FILE_BYTES`] through [`decode_text`].
pub fn read_text(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a pipe would block, and a device may never end.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    check_size(metadata.len().try_into().unwrap_or(usize::MAX))?;
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    File::open(path)?.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    check_size(bytes.len())?;
    decode_text(bytes)
}

pub fn check_size(bytes: usize) -> io::Result<()> {
    if bytes > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("the configuration is larger than {} MB", MAX_FILE_BYTES >> 20)));
    }
    Ok(())
}

/// Turns UTF-16 into UTF-8 and drops a byte-order mark. Lines end in LF or CRLF, as `ByteSlice::lines` expects.
///
/// Other bytes stay as they are, so a legacy code page needs no guess: comments and passwords keep their bytes.
fn decode_text(bytes: Vec<u8>) -> io::Result<Vec<u8>> {
    let mut text = match bytes.as_slice() {
        [0xEF, 0xBB, 0xBF, rest @ ..] => rest.to_vec(),
        [0xFF, 0xFE, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        // Without a mark, UTF-16 shows in the zero half of the first letter.
        [1..=0x7F, 0, ..] => from_utf16(&bytes, u16::from_le_bytes)?,
        [0, 1..=0x7F, ..] => from_utf16(&bytes, u16::from_be_bytes)?,
        _ => bytes,
    };
    if let Some(at) = text.find_byte(0) {
        let line = 1 + text[..at].iter().filter(|&&byte| byte == b'\n').count();
        return Err(io::Error::other(format!("line {line} holds a NUL byte; save the file as UTF-8 text")));
    }
    if text.find_byte(b'\n').is_none() {
        text = text.replace("\r", "\n");
    }
    Ok(text)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> io::Result<Vec<u8>> {
    let (pairs, odd_byte) = bytes.as_chunks();
    match char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>() {
        Ok(text) if odd_byte.is_empty() => Ok(text.into_bytes()),
        _ => Err(io::Error::other("it starts as UTF-16 but does not go on so; save the file as UTF-8 text")),
    }
}
