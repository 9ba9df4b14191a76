//! Keeps INFO replies small. `SENTINEL INFO-CACHE` needs each server's last one, and most of any is like the first.

use std::sync::Arc;

use lz4_flex::block::{compress_with_dict, decompress_with_dict};

/// A real server's is about 5 kB. Shorter ones are not worth the work.
const SHORTEST: usize = 1024;

#[derive(Default)]
pub struct Packer {
    sample: Option<Arc<[u8]>>,
}

pub struct Packed {
    bytes: Box<[u8]>,
    /// The text that `bytes` refer to, and how long they are when unpacked.
    packing: Option<(Arc<[u8]>, usize)>,
}

impl Packer {
    pub fn pack(&mut self, text: &[u8]) -> Packed {
        if text.len() < SHORTEST {
            return Packed { bytes: text.into(), packing: None };
        }
        let sample = self.sample.get_or_insert_with(|| text.into());
        // A copy, since shrinking the large buffer in place would leave a hole behind each.
        Packed { bytes: compress_with_dict(text, sample)[..].into(), packing: Some((sample.clone(), text.len())) }
    }
}

impl Packed {
    pub fn unpack(&self) -> Vec<u8> {
        match &self.packing {
            Some((sample, length)) => decompress_with_dict(&self.bytes, *length, sample).unwrap_or_default(),
            None => self.bytes.to_vec(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_come_back_whole_and_similar_ones_take_little_memory() {
        let text = |lines: u64, last: &str| {
            let fields = (0..lines).map(|line| format!("field{}:{line}\r\n", line.wrapping_mul(0x9e37_79b9_7f4a_7c15)));
            fields.chain([last.to_owned()]).collect::<String>().into_bytes()
        };
        for first in [200, 20_000] {
            let mut packer = Packer::default();
            for text in [text(first, "a"), text(200, "b"), text(1, ""), text(20_000, "c"), Vec::new()] {
                assert_eq!(packer.pack(&text).unpack(), text);
            }
        }
        let mut packer = Packer::default();
        let sizes = [text(200, "a"), text(200, "b")].map(|text| packer.pack(&text).bytes.len() * 10 < text.len());
        assert_eq!(sizes, [true; 2]);
    }
}
