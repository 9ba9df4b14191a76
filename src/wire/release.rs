//! Which server it is, as far as that decides whose snapshots it can load.

use bstr::ByteSlice;

use super::number;

/// Valkey parted from this version of Redis, and goes on reporting it as `redis_version`.
const LAST_COMMON: (u8, u8) = (7, 2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Release {
    is_valkey: bool,
    /// Major and minor. A patch release keeps the format.
    series: (u8, u8),
}

impl Release {
    pub(super) fn parse(version: &[u8], is_valkey: bool) -> Option<Self> {
        let mut numbers = version.split_str(".").map(number);
        Some(Self { is_valkey, series: (numbers.next()??, numbers.next()??) })
    }

    /// Only where that is certain: some newer releases have the same format, or can write an older one.
    pub fn loads_snapshots_of(self, source: Self) -> bool {
        self.series >= source.series && (self.is_valkey == source.is_valkey || source.series <= LAST_COMMON)
    }
}
