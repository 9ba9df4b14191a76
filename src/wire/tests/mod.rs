//! Examples and seeded properties of the parsers.

mod messages;
mod pattern;
mod reply;
mod request;
mod words;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

pub use messages::{addr, epoch, id};

/// The same cases on every run.
pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(26379), failure_persistence: None, ..ProptestConfig::default() }
}

/// Mostly `tokens` and now and then any byte, which gets much further into a parser than noise does.
pub fn soup(tokens: &'static [&'static str], most: usize) -> impl Strategy<Value = Vec<u8>> {
    let piece = prop_oneof![12 => select(tokens).prop_map(Vec::from), 1 => vec(any::<u8>(), 1)];
    vec(piece, 0..=most).prop_map(|pieces| pieces.concat())
}

/// Any bytes, rich in those that quoting has to get right.
pub fn awkward_word() -> impl Strategy<Value = Vec<u8>> {
    soup(&["a", "B", "7", " ", "\"", "'", "\\", "#", ",", "\r", "\n", "\0", "\\x41", "\u{a0}", "é"], 6)
}

fn cut_at<'a>(bytes: &'a [u8], cuts: &[Index]) -> Vec<&'a [u8]> {
    let mut bounds: Vec<_> = cuts.iter().map(|cut| cut.index(bytes.len() + 1)).chain([0, bytes.len()]).collect();
    bounds.sort_unstable();
    bounds.windows(2).map(|pair| &bytes[pair[0]..pair[1]]).collect()
}
