//! Seeded properties: frames are found wherever the bytes are split, and nothing changes them on their way.

use proptest::collection::vec;
use proptest::prelude::*;

use super::super::framing::check::{assert_consistent, frame_ends};
use super::*;
use crate::wire::tests::{awkward_word, seeded, soup};

const TOKENS: &[&str] = &[
    "*",
    "$",
    "%",
    "|",
    ">",
    "~",
    "+",
    "-",
    ":",
    "_",
    "=",
    "!",
    "0",
    "1",
    "2",
    "-1",
    "999999999999999999",
    "\r\n",
    "\r\n",
    "\r\n",
    "\n",
    " ",
    "a",
    "*1\r\n",
    "*2\r\n",
    "$1\r\na\r\n",
    "$5\r\nMULTI\r\n",
    "$4\r\nEXEC\r\n",
    "$4\r\nWAIT\r\n",
    "$9\r\nsubscribe\r\n",
    "$7\r\nmessage\r\n",
    "$4\r\nSCAN\r\n",
    "$5\r\nBLPOP\r\n",
    "+OK\r\n",
    READ_ONLY,
    UNBLOCKED,
];

fn frame() -> impl Strategy<Value = Vec<u8>> {
    let string = (prop::sample::select(&["$", "=", "!"][..]), awkward_word())
        .prop_map(|(kind, text)| [format!("{kind}{}\r\n", text.len()).as_bytes(), &text, b"\r\n"].concat());
    let lines = ["+OK", "-ERR *1", ":-7", "_", "#t", ",1.5", "(123456789012345678901234567890", "$-1", "*-1"];
    let line = prop::sample::select(lines.to_vec()).prop_map(|line| format!("{line}\r\n").into_bytes());
    prop_oneof![string, line].prop_recursive(3, 24, 4, |element| {
        (prop::sample::select(&["*", "~", ">", "%", "|"][..]), vec([element.clone(), element.clone()], 0..3), element)
            .prop_map(|(kind, pairs, described)| {
                let count = if matches!(kind, "%" | "|") { pairs.len() } else { 2 * pairs.len() };
                let described = if kind == "|" { described } else { Vec::new() };
                [format!("{kind}{count}\r\n").into_bytes(), pairs.concat().concat(), described].concat()
            })
    })
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_frame_ends_where_it_was_made_to(frames in vec(frame(), 1..4)) {
        let ends: Vec<_> = (1..=frames.len()).map(|count| frames[..count].concat().len()).collect();
        prop_assert_eq!(frame_ends([&frames.concat()[..]]), ends);
        assert_consistent(&frames.concat());
    }

    #[test]
    fn any_bytes_are_framed_alike_wherever_they_are_split(bytes in soup(TOKENS, 16)) {
        assert_consistent(&bytes);
    }

    /// Only the start of a frame that never ends may be left.
    #[test]
    fn without_a_move_all_bytes_pass_unchanged(turns in vec((soup(TOKENS, 8), soup(TOKENS, 8)), 1..4), piece in 1..9usize) {
        let (mut it, mut requests, mut replies) = (Story::new(Arc::default(), piece), Vec::new(), Vec::new());
        for (request, reply) in turns {
            it.client_sends_bytes(&request);
            reply.chunks(piece).for_each(|piece| it.session.pass_replies(it.now, piece, false, &mut it.to_client));
            requests.extend(request);
            replies.extend(reply);
        }
        prop_assert_eq!([it.to_server, it.session.unsent].concat(), requests);
        prop_assert_eq!([it.to_client, it.session.unread].concat(), replies);
    }

    #[test]
    fn no_bytes_and_no_order_of_events_cause_a_panic(steps in vec((0..6u8, soup(TOKENS, 6)), 0..24)) {
        let mut it = Story::new(Arc::default(), usize::MAX);
        for (step, bytes) in steps {
            match step {
                0 | 1 => _ = it.client_sends_bytes(&bytes),
                2 | 3 => it.session.pass_replies(it.now, &bytes, step == 2, &mut it.to_client),
                4 => _ = it.set_gate(if it.gate == Gate::Open { Gate::Closing } else { Gate::Open }),
                _ if it.session.check_detach(false).is_ok() => _ = it.move_on(bytes.len() % 2 == 0),
                _ => prop_assert!(it.session.detach(false).is_err()),
            }
        }
    }
}
