//! Stock reads a number in a `sentinel` line as far as its digits go, so files in use hold `2#quorum` and `5000.0`.

use std::borrow::Cow;

use bstr::BString;

/// The words, with those at `positions` cut down to their numbers. Borrowed if nothing had to be cut.
pub fn tighten<'a>(words: &'a [BString], positions: &[usize]) -> Cow<'a, [BString]> {
    let mut tightened = Cow::Borrowed(words);
    for (word, position) in positions.iter().filter_map(|&position| Some((words.get(position)?, position))) {
        if let Some(number) = number_in(word).filter(|number| number.len() < word.len()) {
            tightened.to_mut()[position] = number.into();
        }
    }
    tightened
}

/// `None` if the writer meant another number, as with `5s` or `5,000`. Stock's 5 ms would fail a healthy master over.
fn number_in(word: &[u8]) -> Option<&[u8]> {
    let word = word.trim_ascii_start();
    let sign = usize::from(matches!(word.first(), Some(b'+' | b'-')));
    let digits = count_digits(&word[sign..]);
    let (number, tail) = word.split_at(sign + digits);
    let tail = tail.strip_prefix(b".").map_or(tail, |fraction| &fraction[count_digits(fraction)..]);
    let before_comment = tail.split(|&byte| byte == b'#').next().unwrap_or_default().trim_ascii();
    let is_harmless = before_comment.eq_ignore_ascii_case(b"ms") || before_comment.iter().all(u8::is_ascii_punctuation);
    (digits > 0 && is_harmless).then_some(number)
}

fn count_digits(text: &[u8]) -> usize {
    text.iter().take_while(|byte| byte.is_ascii_digit()).count()
}
