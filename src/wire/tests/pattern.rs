use super::*;
use crate::wire::pattern::{MAX_PATTERN_LENGTH, Pattern, PatternTooLong};

fn matches(pattern: impl AsRef<[u8]>, text: impl AsRef<[u8]>) -> bool {
    Pattern::new(pattern.as_ref(), false).unwrap().matches(text.as_ref())
}

#[test]
fn patterns_mean_what_they_mean_to_redis() {
    let matching = [
        ("*", ""),
        ("a**c", "a/b/c"),
        ("+*-master", "+switch-master"),
        ("[-+]s?own", "+sdown"),
        ("{a,b}", "{a,b}"),
        ("[!a]", "!"),
        ("[^a]", "b"),
        ("[^]", "a"),
        ("[a", "a"),
        ("[z-a]", "m"),
        ("[a-]", "_"),
        (r"[\]]", "]"),
        (r"\*", "*"),
        (r"a\", r"a\"),
    ];
    let other =
        [("", "a"), ("?", ""), ("?", "é"), ("a", "A"), ("[", "["), ("[]", "]"), ("[a-]", "-"), (r"[\a-c]", "b")];
    for (pattern, text) in matching {
        assert!(matches(pattern, text), "{pattern} should match {text}");
    }
    for (pattern, text) in other {
        assert!(!matches(pattern, text), "{pattern} should not match {text}");
    }
    assert!(Pattern::new(b"CL[A-J]ent*", true).unwrap().matches(b"cliENT|list"));
}

#[test]
fn a_pattern_of_many_stars_ends_and_a_longer_one_is_refused() {
    let worst = "*a".repeat(MAX_PATTERN_LENGTH / 2 - 1) + "*b";
    assert!(!matches(&worst, "a".repeat(1000)));
    assert_eq!(Pattern::new((worst + "c").as_bytes(), false), Err(PatternTooLong));
}

/// Tries every length for every star.
fn matches_slowly(elements: &[&str], text: &[u8]) -> bool {
    match elements {
        [] => text.is_empty(),
        ["*", rest @ ..] => (0..=text.len()).any(|taken| matches_slowly(rest, &text[taken..])),
        [one, rest @ ..] => !text.is_empty() && matches(one, &text[..1]) && matches_slowly(rest, &text[1..]),
    }
}

const SYNTAX: &[&str] = &["*", "?", "[", "]", "^", "-", "\\", "a"];

proptest! {
    #![proptest_config(seeded(1024))]

    #[test]
    fn stars_agree_with_exhaustive_search(
        elements in vec(select(&["*", "*", "?", "a", "b", "[^a]", r"\*"][..]), 0..7),
        text in soup(&["a", "b", "*"], 7),
    ) {
        prop_assert_eq!(matches(elements.concat(), &text), matches_slowly(&elements, &text));
    }

    #[test]
    fn escaped_text_matches_itself_alone(text in soup(SYNTAX, 5), other in soup(SYNTAX, 5)) {
        let escaped: Vec<u8> = text.iter().flat_map(|&byte| [b'\\', byte]).collect();
        prop_assert!(matches(&escaped, &text));
        prop_assert_eq!(matches(&escaped, &other), text == other);
    }

    #[test]
    fn a_star_in_front_loses_no_match(pattern in soup(SYNTAX, 6), text in soup(SYNTAX, 3)) {
        let wider = [b"*", &pattern[..]].concat();
        prop_assert!(matches(wider, &text) >= matches(&pattern, &text));
    }
}
