//! Memory stays bounded, whatever passes.

use super::*;

const PIECE: usize = 64 << 10;

/// What the session holds that could grow.
fn held_bytes(session: &Session) -> usize {
    session.unsent.capacity() + session.unread.capacity() + session.ledger.bytes() + session.state.subscription_bytes()
}

fn streaming() -> Story {
    Story::new(Arc::default(), PIECE)
}

#[test]
fn a_value_of_512_mb_is_not_kept_and_is_finished_in_a_handover() {
    let (mut it, piece) = (streaming(), vec![b'x'; PIECE]);
    it.client_sends_bytes(format!("*3\r\n$3\r\nSET\r\n$1\r\na\r\n${}\r\n", 512 << 20).as_bytes());
    for index in 0..(512 << 20) / PIECE {
        it.to_server.clear();
        it.set_gate(if index < 10 { Gate::Open } else { Gate::Closing }).client_sends_bytes(&piece);
        assert_eq!(it.to_server.len(), PIECE);
        assert!(held_bytes(&it.session) < 100);
    }
    it.to_server.clear();
    assert_eq!(it.session.check_detach(false), Err(Obstacle::Unmovable));
    it.is_settled(false).client_sends_bytes(b"\r\nINCR b\r\n").server_gets_bytes(b"\r\n");
    it.server_sends("+OK\r\n").is_settled(true).moves().server_gets_bytes(b"INCR b\r\n");
}

#[test]
fn a_transaction_too_large_to_keep_is_finished_in_a_handover() {
    let (mut it, commands) = (streaming(), "INCR a;".repeat(5000));
    it.exchange(&format!("MULTI;{commands}"), &format!("+OK\r\n{}", "+QUEUED\r\n".repeat(5000)));
    it.set_gate(Gate::Closing).is_settled(false).client_sends("INCR a;EXEC;INCR b").server_gets("INCR a;EXEC");
    it.server_sends("+QUEUED\r\n*0\r\n").is_settled(true).moves().server_gets("INCR b");
}

#[test]
fn a_million_unanswered_requests_take_little_room() {
    let (mut it, requests) = (streaming(), encode(&"SET a 1;GET a;".repeat(1000)));
    (0..500).for_each(|_| it.client_sends_bytes(&requests).to_server.clear());
    assert!(held_bytes(&it.session) < PIECE * 4);
    (0..500).for_each(|_| it.server_sends(&"+OK\r\n:1\r\n".repeat(1000)).to_client.clear());
    it.moves().server_gets("");
}

#[test]
fn what_would_take_too_much_room_is_passed_on_unfollowed() {
    let endless_name = [&b"*1\r\n$999999999\r\n"[..], &[b'x'; PIECE * 5]].concat();
    for requests in [encode(&"MULTI;EXEC;".repeat(60_000)), endless_name, vec![b'x'; PIECE * 2]] {
        let mut it = streaming();
        it.client_sends_bytes(&requests);
        assert!(it.to_server == requests && held_bytes(&it.session) == 0);
        it.cannot_move(Obstacle::Unmovable);
    }
}

#[test]
fn a_script_too_large_to_keep_leaves_its_connection_movable() {
    for command in ["EVAL", "EVAL_RO", "SCRIPT LOAD"] {
        streaming().exchange(&format!("{command} {}", "x".repeat(PIECE * 6)), "+OK\r\n").moves();
    }
}

#[test]
fn a_client_that_is_held_or_refused_is_read_only_so_far() {
    let mut it = streaming();
    it.set_gate(Gate::Closed).client_sends(&"INCR a;".repeat(4000));
    assert!(!it.session.wants_requests(Gate::Closed));
    it.set_gate(Gate::Open).server_sends(&READ_ONLY.repeat(2000));
    assert!(!it.session.wants_replies() && it.session.is_withholding());
}
