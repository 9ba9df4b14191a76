//! Which server it is, and whose snapshots it can load.

use std::fmt;

use bstr::ByteSlice;

use super::number;

/// Valkey parted from this version of Redis, and goes on reporting it as `redis_version`.
const LAST_COMMON: (u8, u8) = (7, 2);
/// Versions of Redis that are known to have begun a new format.
const NEW_FORMATS: [(u8, u8); 3] = [(7, 0), (7, 2), (7, 4)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Release {
    is_valkey: bool,
    /// Major and minor. A patch release keeps the format.
    series: (u8, u8),
    patch: Option<u16>,
}

impl Release {
    pub(super) fn parse(version: &[u8], is_valkey: bool) -> Option<Self> {
        let mut parts = version.split_str(".");
        let series = (number(parts.next()?)?, number(parts.next()?)?);
        Some(Self { is_valkey, series, patch: parts.next().and_then(number) })
    }

    /// Only where that is certain: some newer releases have the same format, or can write an older one.
    pub fn loads_snapshots_of(self, source: Self) -> bool {
        self.series >= source.series && (self.is_valkey == source.is_valkey || source.series <= LAST_COMMON)
    }

    /// Whether a master keeps feeding its replicas when it is told to follow a server that does not answer.
    pub fn keeps_replicas_when_demoted(self) -> bool {
        self.series >= (7, 0)
    }

    pub fn has_functions(self) -> bool {
        self.series >= (7, 0)
    }

    /// Again only where that is certain. Valkey may write its last common format, and can be set to try any.
    pub fn refuses_snapshots_of(self, source: Self) -> bool {
        let written = if source.is_valkey { LAST_COMMON } else { source.series };
        !self.is_valkey && NEW_FORMATS.iter().any(|&first| self.series < first && first <= written)
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (major, minor) = self.series;
        write!(f, "{} {major}.{minor}", if self.is_valkey { "Valkey" } else { "Redis" })?;
        self.patch.map_or(Ok(()), |patch| write!(f, ".{patch}"))
    }
}
