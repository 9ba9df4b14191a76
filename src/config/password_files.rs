//! Files that hold passwords, one to a line. The first is the one that we send, and all are accepted.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use super::read_text;
use crate::wire::Secret;

/// A rotation takes two. With more, this is the wrong file.
const MAX_PASSWORDS: usize = 8;
/// As in a request before AUTH.
const MAX_PASSWORD_BYTES: usize = 16 << 10;

/// There is at least one.
pub fn read_passwords(path: &Path) -> io::Result<Vec<Secret>> {
    let text = read_text(path)?;
    let lines: Vec<_> = text.lines().filter(|line| !line.trim_ascii().is_empty()).take(MAX_PASSWORDS + 1).collect();
    let fault = match lines.len() {
        0 => "it is empty".to_owned(),
        count if count > MAX_PASSWORDS => format!("it has more than {MAX_PASSWORDS} lines"),
        _ if lines.iter().any(|line| line.len() > MAX_PASSWORD_BYTES) => "a line is too long for a password".to_owned(),
        _ => return Ok(lines.into_iter().map(Secret::new).collect()),
    };
    Err(io::Error::other(fault))
}

pub fn read_password(path: &Path) -> io::Result<Secret> {
    Ok(read_passwords(path)?.swap_remove(0))
}

/// By their paths as the configuration spells them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PasswordFiles(BTreeMap<PathBuf, PasswordFile>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct PasswordFile {
    absolute: PathBuf,
    passwords: Vec<Secret>,
}

impl PasswordFiles {
    pub(super) fn read(&mut self, path: &Path, absolute: PathBuf) -> io::Result<()> {
        if !self.0.contains_key(path) {
            self.0.insert(path.into(), PasswordFile { passwords: read_passwords(&absolute)?, absolute });
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn all(&self, path: &Path) -> &[Secret] {
        self.0.get(path).map_or(&[], |file| &file.passwords)
    }

    pub fn first(&self, path: &Path) -> Option<Secret> {
        self.all(path).first().cloned()
    }

    /// Blocks. Gives each file's path, and whether it has changed. One that cannot be used keeps its passwords.
    pub fn read_again(&mut self) -> Vec<(PathBuf, io::Result<bool>)> {
        let read = |file: &mut PasswordFile| {
            let replace = |new| std::mem::replace(&mut file.passwords, new) != file.passwords;
            (file.absolute.clone(), read_passwords(&file.absolute).map(replace))
        };
        self.0.values_mut().map(read).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_are_read_as_editors_save_them() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |content: &[u8]| std::fs::write(file.path(), content).and_then(|()| read_passwords(file.path()));
        for content in [&b"a b "[..], b"a b \n", b"\xef\xbb\xbfa b \r\n\r\n", b"\xff\xfea\0 \0b\0 \0\n\0"] {
            assert_eq!(read(content).unwrap(), [Secret::new("a b ")]);
        }
        assert_eq!(read(b"new\nold").unwrap(), [Secret::new("new"), Secret::new("old")]);
        for content in [&b""[..], b" \n\n", &b"x\n".repeat(9), &[b'x'; 20_000]] {
            assert!(read(content).is_err());
        }
    }
}
