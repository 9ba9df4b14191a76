use super::*;
use crate::wire::{UnbalancedQuotes, quote, split_words};

#[test]
fn words_are_split_as_stock_splits_them() {
    let cases: &[(&str, &[&str])] = &[
        (" a\t b \r\n", &["a", "b"]),
        (r#"a"b c" '' """#, &["ab c", "", ""]),
        (r#""\x41\xzz\q\a\n\"\\""#, &["Axzzq\x07\n\"\\"]),
        (r"'a\'b\n' c\n", &[r"a'b\n", r"c\n"]),
    ];
    for (line, words) in cases {
        assert_eq!(split_words(line.as_bytes()).unwrap(), *words, "{line}");
    }
    for line in [r#""a"#, "'a", r#""a"b"#, r#""a\"#, "it's"] {
        assert_eq!(split_words(line.as_bytes()), Err(UnbalancedQuotes), "{line}");
    }
}

#[test]
fn quotes_are_added_only_where_needed() {
    for (word, expected) in [("a#b", "a#b"), ("", r#""""#), ("#a", r##""#a""##), ("a b\né", r#""a b\n\xc3\xa9""#)] {
        let mut out = Vec::new();
        quote(word.as_bytes(), &mut out);
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn quoted_words_read_back(words in vec(awkward_word(), 0..5)) {
        let mut line = Vec::new();
        for word in &words {
            quote(word, &mut line);
            line.push(b' ');
        }
        prop_assert!(line.iter().all(|byte| (b' '..=b'~').contains(byte)));
        prop_assert_eq!(split_words(&line).unwrap(), words);
    }

    #[test]
    fn any_line_is_refused_or_shrinks(line in vec(awkward_word(), 0..5).prop_map(|parts| parts.concat())) {
        prop_assert!(split_words(&line).unwrap_or_default().concat().len() <= line.len());
    }
}
