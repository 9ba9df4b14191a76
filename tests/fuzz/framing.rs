//! Feeds libFuzzer's inputs to the proxy's framing, split at every byte. Run it with `scripts/fuzz`.

#![no_main]

#[expect(dead_code, reason = "the rest serves the proxy")]
#[path = "../../src/proxy/session/framing.rs"]
mod framing;

libfuzzer_sys::fuzz_target!(|input: &[u8]| framing::check::assert_consistent(input));
