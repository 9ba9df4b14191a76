use super::*;
use crate::wire::command::encode_request;
use crate::wire::request::{MAX_INLINE_BYTES, MAX_REQUEST_BYTES, MAX_REQUEST_WORDS, RequestError, RequestParser};

type Outcome = (Vec<Vec<Vec<u8>>>, Option<RequestError>);

/// Drives the parser as a connection does.
fn parse<'a>(pieces: impl IntoIterator<Item = &'a [u8]>, authenticated: bool) -> Outcome {
    let (mut parser, mut input, mut requests) = (RequestParser::default(), Vec::new(), Vec::new());
    for piece in pieces {
        input.extend_from_slice(piece);
        while let Some(parsed) = parser.parse(&input, authenticated).transpose() {
            let consumed = match parsed {
                Ok(request) => {
                    requests.push(request.words().map(Vec::from).collect());
                    request.consumed
                }
                Err(error) => return (requests, Some(error)),
            };
            input.drain(..consumed);
        }
    }
    (requests, None)
}

fn refusal(input: &str, authenticated: bool) -> Option<String> {
    parse([input.as_bytes()], authenticated).1.map(|error| error.to_string().replace("Protocol error: ", ""))
}

#[test]
fn arrays_inline_commands_and_empty_requests_mix() {
    let (requests, error) =
        parse([&b"*2\r\n$4\r\nPING\r\n$0\r\n\r\n\r\n*0\r\n*-1\r\nping \"a b\"\nQUIT\r\n*1"[..]], true);
    let expected: [&[&[u8]]; 6] = [&[b"PING", b""], &[], &[], &[], &[b"ping", b"a b"], &[b"QUIT"]];
    assert_eq!(requests, expected);
    assert_eq!(error, None);
}

#[test]
fn malformed_requests_get_stocks_words() {
    let endless = "1".repeat(MAX_INLINE_BYTES);
    let cases = [
        ("*x\r\n", "invalid multibulk length"),
        ("*+1\r\n", "invalid multibulk length"),
        ("*01\r\n", "invalid multibulk length"),
        ("*99999999999999999999\r\n", "invalid multibulk length"),
        ("*1\r\nx\r\n", "expected '$', got 'x'"),
        ("*1\r\n\r\n", "expected '$', got ' '"),
        ("*1\r\n$-1\r\n", "invalid bulk length"),
        ("ping \"a\r\n", "unbalanced quotes in request"),
        (&endless, "too big inline request"),
        (&format!("*{endless}"), "too big mbulk count string"),
        (&format!("*1\r\n${endless}"), "too big bulk count string"),
    ];
    for (input, expected) in cases {
        assert_eq!(refusal(input, true).as_deref(), Some(expected));
    }
}

#[test]
fn limits_apply_before_the_bytes_arrive() {
    let half = MAX_REQUEST_BYTES / 2;
    let two_halves = format!("*2\r\n${half}\r\n{}\r\n${half}\r\n", "a".repeat(half));
    assert_eq!(refusal(&two_halves, true).unwrap(), "invalid bulk length");
    assert_eq!(refusal(&format!("*{MAX_REQUEST_WORDS}\r\n"), true), None);
    assert_eq!(refusal(&format!("*{}\r\n", MAX_REQUEST_WORDS + 1), true).unwrap(), "invalid multibulk length");
    assert_eq!(refusal("*10\r\n$16384\r\n", false), None);
    assert_eq!(refusal("*11\r\n", false).unwrap(), "unauthenticated multibulk length");
    assert_eq!(refusal("*1\r\n$16385\r\n", false).unwrap(), "unauthenticated bulk length");
}

const SYNTAX: &[&str] = &["*1\r\n", "*2\r\n", "$1\r\na\r\n", "$3\r\n", "*", "$", "-", "11", "\r\n", "\n", "a ", "\""];

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn encoded_requests_read_back(requests in vec(vec(awkward_word(), 1..5), 0..4), cuts in vec(any::<Index>(), 0..8)) {
        let mut bytes = Vec::new();
        for words in &requests {
            encode_request(&words[0], &words[1..].iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut bytes);
        }
        prop_assert_eq!(parse(cut_at(&bytes, &cuts), true), (requests, None));
    }

    #[test]
    fn any_input_reads_the_same_byte_by_byte(
        bytes in soup(SYNTAX, 12),
        authenticated: bool,
    ) {
        prop_assert_eq!(parse(bytes.chunks(1), authenticated), parse([&bytes[..]], authenticated));
    }
}
