use bytes::BytesMut;
use redis_protocol::resp2::encode::extend_encode;

use super::*;
use crate::wire::Frame;
use crate::wire::reply::{MAX_REPLY_BYTES, MAX_REPLY_DEPTH, MAX_REPLY_ELEMENTS, ReplyError, ReplyReader};

fn read<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> (Vec<Frame>, Result<(), ReplyError>) {
    let (mut reader, mut frames) = (ReplyReader::default(), Vec::new());
    let outcome = pieces.into_iter().try_for_each(|piece| reader.feed(piece, &mut frames));
    (frames, outcome)
}

#[test]
fn frames_before_garbage_are_delivered() {
    let (frames, outcome) = read([&b"+PONG\r\n*-1\r\n-ERR \xff\r\nHTTP/1.1 400"[..]]);
    assert_eq!(frames, [Frame::SimpleString("PONG".into()), Frame::Null, Frame::Error("ERR \u{fffd}".into())]);
    assert_eq!(outcome, Err(ReplyError::UnknownType(b'H')));
}

#[test]
fn limits_apply_before_the_bytes_arrive() {
    let cases = [
        ("*1\r\n".repeat(MAX_REPLY_DEPTH), Ok(())),
        ("*1\r\n".repeat(MAX_REPLY_DEPTH + 1), Err(ReplyError::TooDeep)),
        (format!("*{MAX_REPLY_ELEMENTS}\r\n"), Ok(())),
        (format!("*{MAX_REPLY_ELEMENTS}\r\n*1\r\n"), Err(ReplyError::TooManyElements)),
        (format!("*{}\r\n", i64::MAX), Err(ReplyError::TooManyElements)),
        (format!("${MAX_REPLY_BYTES}\r\n"), Err(ReplyError::TooLong)),
        (format!("${}\r\n", i64::MAX), Err(ReplyError::TooLong)),
        ("+".repeat(MAX_REPLY_BYTES), Err(ReplyError::TooLong)),
        ("$-2\r\n".into(), Err(ReplyError::Malformed)),
        (":x\r\n".into(), Err(ReplyError::Malformed)),
        ("+OK\n".into(), Err(ReplyError::Malformed)),
    ];
    for (input, expected) in cases {
        assert_eq!(read(input.as_bytes().chunks(4096)), (vec![], expected), "{input:.20}");
    }
}

#[test]
fn the_size_limit_is_for_one_frame_not_one_read() {
    let count = MAX_REPLY_BYTES / 1000 + 10;
    let input = format!("$1000\r\n{}\r\n", "a".repeat(1000)).repeat(count);
    let (frames, outcome) = read([&input.as_bytes()[..1], &input.as_bytes()[1..]]);
    assert_eq!((frames.len(), outcome), (count, Ok(())));
}

#[test]
fn nothing_is_held_between_frames() {
    let (mut reader, mut frames) = (ReplyReader::default(), Vec::new());
    reader.feed(b"$2\r\na", &mut frames).unwrap();
    assert_ne!(reader, ReplyReader::default());
    reader.feed(b"b\r\n", &mut frames).unwrap();
    assert_eq!(reader, ReplyReader::default());
}

fn frame() -> impl Strategy<Value = Frame> {
    let leaf = prop_oneof![
        Just(Frame::Null),
        any::<i64>().prop_map(Frame::Integer),
        "[ -~]{0,8}".prop_map(|text| Frame::SimpleString(text.into())),
        "[ -~]{0,8}".prop_map(|text| Frame::Error(text.into())),
        awkward_word().prop_map(|bytes| Frame::BulkString(bytes.into())),
    ];
    leaf.prop_recursive(4, 24, 4, |element| vec(element, 0..4).prop_map(Frame::Array))
}

const SYNTAX: &[&str] = &["*1\r\n", "*2\r\n", "*0\r\n", "$1\r\na\r\n", "$3\r\n", ":1\r\n", "+", "-", "$", "1", "\r\n"];

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn encoded_frames_read_back(frames in vec(frame(), 0..4), cuts in vec(any::<Index>(), 0..8)) {
        let mut bytes = BytesMut::new();
        for frame in &frames {
            extend_encode(&mut bytes, frame, false).unwrap();
        }
        prop_assert_eq!(read(cut_at(&bytes, &cuts)), (frames, Ok(())));
    }

    #[test]
    fn any_input_reads_the_same_byte_by_byte(
        bytes in soup(SYNTAX, 12),
    ) {
        prop_assert_eq!(read(bytes.chunks(1)), read([&bytes[..]]));
    }
}
