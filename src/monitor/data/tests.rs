use super::Order::*;
use super::*;
use crate::wire::{Id, Point};

fn point(history: &str, offset: u64) -> Point {
    Point { history: Id::parse(history.as_bytes()).unwrap(), offset }
}

fn at(history: &str, offset: u64) -> Position {
    Position::at(point(history, offset))
}

/// Each master is named by its history, and the point that it forked from.
fn chain_of(masters: &[(&str, Option<(&str, u64)>)]) -> Chain {
    let mut chain = Chain::default();
    for &(history, fork) in masters {
        let start = point(history, fork.map_or(0, |(_, offset)| offset));
        fork.into_iter().for_each(|(parent, offset)| chain.learn_fork(start.history, point(parent, offset)));
        assert!(chain.follow(start, true));
    }
    chain
}

#[test]
fn only_holding_all_of_the_other_is_proof_and_the_rest_is_estimated() {
    let mut chain = chain_of(&[("a", None), ("b", Some(("a", 100))), ("c", None)]);
    chain.learn_fork(point("x", 0).history, point("b", 110));
    let unknown = |last_seen| Position::Unknown { last_seen, has_keys: true };
    let drained = |history, offset| Position::Streamed { at: point(history, offset), has_keys: false };
    const ANY: u64 = u64::MAX;
    let table = [
        (at("a", 90), at("a", 90), Level, 0),
        (at("a", 90), at("a", 95), Behind, 5),
        (at("a", 100), at("b", 100), Level, 0),
        (at("a", 90), at("x", 130), Behind, 40),
        (at("b", 100), at("a", 150), Behind, 50),
        (at("a", 101), at("b", 150), Unprovable, 49),
        (at("b", 900), at("c", 5), Unprovable, ANY),
        (at("y", 900), at("a", 5), Unprovable, ANY),
        (at("a", 90), drained("b", 120), Behind, 30),
        (drained("c", 5), at("a", 90), Unprovable, ANY),
        (Position::Empty, Position::Empty, Level, 0),
        (Position::Empty, unknown(None), Behind, ANY),
        (unknown(Some(point("a", 90))), at("b", 150), Unprovable, 60),
        (at("a", 50), unknown(Some(point("a", 90))), Unprovable, 40),
        (unknown(None), unknown(None), Unprovable, 0),
    ];
    for (worse, better, order, lag) in table {
        let both_ways =
            [(&worse, &better), (&better, &worse)].map(|(a, b)| (compare(a, b, &chain), estimate_lag(a, b, &chain)));
        assert_eq!(
            both_ways,
            [(order, lag), (if order == Behind { Ahead } else { order }, 0)],
            "{worse:?}, {better:?}"
        );
    }
}

#[test]
fn an_abandoned_history_stays_related_and_is_traced_to_where_it_left_the_chain() {
    let chain = chain_of(&[("a", None), ("b", Some(("a", 100))), ("c", Some(("b", 150))), ("d", Some(("a", 90)))]);
    assert!(chain.is_related(point("c", 500)) && !chain.is_related(point("x", 500)));
    assert_eq!(chain.shared(point("c", 500)), Some(point("a", 90)));
    assert_eq!(compare(&at("c", 500), &at("a", 100), &chain), Ahead);
}

#[test]
fn a_master_whose_offset_counts_no_bytes_is_not_level_with_its_parent() {
    for (counts_bytes, order) in [(true, Level), (false, Unprovable)] {
        let mut chain = chain_of(&[("a", None)]);
        chain.learn_fork(point("b", 0).history, point("a", 100));
        chain.follow(point("b", 100), counts_bytes);
        assert_eq!(compare(&at("a", 100), &at("b", 100), &chain), order);
    }
}

#[test]
fn the_chain_comes_back_from_the_file_with_the_history_that_was_missed() {
    let chain = Chain::restore(&chain_of(&[("a", None), ("c", Some(("b", 100)))]).to_save());
    assert_eq!(compare(&at("b", 90), &at("c", 120), &chain), Behind);
    assert_eq!(compare(&at("a", 90), &at("c", 120), &chain), Unprovable);
}

#[test]
fn histories_that_name_each_other_as_parents_make_no_circle() {
    let mut chain = Chain::default();
    for (history, parent) in [("a", "b"), ("b", "a"), ("c", "c")] {
        chain.learn_fork(point(history, 0).history, point(parent, 10));
    }
    assert_eq!(["a", "b", "c"].map(|history| chain.ancestry(point(history, 20)).count()), [2, 1, 1]);
}
