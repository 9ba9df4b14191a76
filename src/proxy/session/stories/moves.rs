//! What a move carries over, and what forbids one.

use super::Obstacle::*;
use super::*;

#[test]
fn requests_wait_in_a_handover_and_go_to_the_next_master() {
    tell(|it| {
        it.client_sends("INCR a").server_gets("INCR a").set_gate(Gate::Closing).client_sends("INCR b").server_gets("");
        it.is_settled(false).server_sends(":1\r\n").client_gets(":1\r\n").is_settled(true);
        it.moves().server_gets("INCR b");
    });
}

#[test]
fn a_request_without_a_reply_is_never_sent_again() {
    tell(|it| it.client_sends("INCR a;INCR b").server_sends(":1\r\n").cannot_move(UnknownOutcome));
    tell(|it| it.client_sends("GET a").cannot_move(UnknownOutcome));
    tell(|it| it.client_sends("GET a").server_sends("$5\r\nhe").cannot_move(UnknownOutcome));
    tell(|it| it.client_sends("BLPOP jobs 0").cannot_move(UnknownOutcome));
}

#[test]
fn a_reader_may_repeat_reads_and_nothing_else() {
    tell(|it| assert_eq!(it.client_sends("GET a;SCAN 0").session.detach(true), Ok(())));
    tell(|it| {
        it.client_sends("SUBSCRIBE a b").server_sends("*3\r\n$9\r\nsubscribe\r\n$1\r\na\r\n:1\r\n");
        assert_eq!(it.session.detach(true), Err(UnknownOutcome));
    });
    tell(|it| assert_eq!(it.client_sends("GET a;INCR a").session.detach(true), Err(UnknownOutcome)));
    tell(|it| assert_eq!(it.client_sends("GET a").server_sends("$5\r\nhe").session.detach(true), Err(UnknownOutcome)));
}

#[test]
fn half_a_request_has_not_run() {
    tell(|it| {
        let request = encode("SET key value");
        let (first, second) = request.split_at(request.len() - 4);
        it.client_sends_bytes(first).server_gets_bytes(first).set_gate(Gate::Closing).is_settled(true);
        it.client_sends_bytes(second).server_gets("").moves().server_gets("SET key value");
    });
}

#[test]
fn refused_requests_are_sent_again_unless_a_later_one_has_run() {
    let two_refused = |it: &mut Story| {
        it.client_sends("INCR a;INCR b;INCR c").server_sends(":1\r\n").server_sends(READ_ONLY).client_gets(":1\r\n");
    };
    tell(|it| {
        two_refused(it);
        it.server_sends(READ_ONLY).client_sends("INCR d").moves().server_gets("INCR b;INCR c;INCR d").client_gets("");
    });
    for last in [":1\r\n", "-ERR wrong\r\n", ""] {
        tell(|it| {
            two_refused(it);
            it.server_sends(last).cannot_move(UnknownOutcome);
        });
    }
}

#[test]
fn without_a_failover_a_refusal_is_passed_on() {
    tell(|it| {
        it.client_sends("INCR a;GET a").server_sends(READ_ONLY).server_sends("$1\r\n1\r\n").client_gets("");
        it.session.pass_replies(it.now, &[], false, &mut it.to_client);
        it.client_gets(&format!("{READ_ONLY}$1\r\n1\r\n")).moves().server_gets("");
    });
}

#[test]
fn a_value_that_looks_like_a_refusal_is_none() {
    tell(|it| _ = it.exchange("GET a", &format!("${}\r\n{READ_ONLY}\r\n", READ_ONLY.len())).moves());
}

#[test]
fn state_is_replayed_before_any_request() {
    tell(|it| {
        it.exchange("HELLO 3 AUTH first secret SETNAME shop", "%1\r\n+proto\r\n:3\r\n");
        it.exchange("SELECT 1;SELECT 2;CLIENT SETINFO lib-name py;AUTH second other", &"+OK\r\n".repeat(4));
        it.exchange("SELECT 99;AUTH third wrong", "-ERR out of range\r\n-WRONGPASS no\r\n");
        it.moves()
            .client_sends("GET a")
            .server_gets("AUTH second other;HELLO 3 SETNAME shop;SELECT 2;CLIENT SETINFO lib-name py");
        it.server_sends("+OK\r\n%1\r\n+proto\r\n:3\r\n+OK\r\n").server_gets("");
        it.server_sends("+OK\r\n").server_gets("GET a").client_gets("");
    });
}

#[test]
fn a_connection_whose_state_is_refused_sends_nothing_more() {
    tell(|it| {
        it.exchange("AUTH secret", "+OK\r\n").moves().client_sends("DEL a").server_gets("AUTH secret");
        it.server_sends("-WRONGPASS no\r\n").is_closed(ReplayRefused);
    });
}

#[test]
fn reset_leaves_nothing_to_replay() {
    tell(|it| _ = it.exchange("SELECT 1;MULTI;RESET", "+OK\r\n+OK\r\n+RESET\r\n").moves().server_gets(""));
}

#[test]
fn a_move_can_be_interrupted_by_another() {
    tell(|it| {
        it.exchange("SELECT 1", "+OK\r\n").moves().client_sends("INCR a").moves().server_gets("SELECT 1");
        it.server_sends("+OK\r\n").server_gets("INCR a");
    });
}

#[test]
fn subscriptions_are_renewed_unseen() {
    for (hello, kind) in [("2", '*'), ("3", '>')] {
        let event =
            |name: &str, channel: &str| format!("{kind}3\r\n${}\r\n{name}\r\n$1\r\n{channel}\r\n:1\r\n", name.len());
        tell(|it| {
            it.exchange(&format!("HELLO {hello}"), "*0\r\n");
            it.exchange("SUBSCRIBE a b c", &["a", "b", "c"].map(|name| event("subscribe", name)).concat());
            it.exchange("PSUBSCRIBE p", &[event("message", "a"), event("psubscribe", "p")].concat());
            it.exchange("UNSUBSCRIBE b", &event("unsubscribe", "b")).moves();
            assert!(it.session.is_listening());
            if hello == "3" {
                it.server_gets("HELLO 3 SETNAME '';SUBSCRIBE a c;PSUBSCRIBE p").server_sends("%0\r\n");
            } else {
                it.server_gets("SUBSCRIBE a c;PSUBSCRIBE p");
            }
            let renewed =
                [event("subscribe", "a"), event("subscribe", "c"), event("message", "a"), event("psubscribe", "p")];
            it.server_sends(&renewed.concat()).client_gets(&event("message", "a"));
            let ended = [event("unsubscribe", "a"), event("unsubscribe", "c"), event("punsubscribe", "p")];
            it.exchange("UNSUBSCRIBE;PUNSUBSCRIBE", &ended.concat());
            assert!(it.session.is_idle() && !it.session.is_listening());
        });
    }
}

#[test]
fn a_list_that_looks_like_a_message_is_a_reply() {
    tell(|it| _ = it.exchange("LRANGE a 0 2", "*3\r\n$7\r\nmessage\r\n$1\r\na\r\n$1\r\nb\r\n").moves());
}

#[test]
fn a_blocked_request_goes_on_with_the_time_that_is_left() {
    for (first, second, third) in [
        ("BLPOP jobs 5", "BLPOP jobs 3.000", "BLPOP jobs 0.010"),
        ("BLPOP jobs 0", "BLPOP jobs 0", "BLPOP jobs 0"),
        ("BLMPOP 5.5 1 a LEFT", "BLMPOP 3.500 1 a LEFT", "BLMPOP 0.010 1 a LEFT"),
        (
            "XREADGROUP GROUP block c BLOCK 5000 STREAMS s >",
            "XREADGROUP GROUP block c BLOCK 3000 STREAMS s >",
            "XREADGROUP GROUP block c BLOCK 10 STREAMS s >",
        ),
    ] {
        tell(|it| {
            it.client_sends(first).is_settled(true).pass(2000).server_sends(UNBLOCKED).moves().server_gets(second);
            it.pass(4000)
                .server_sends(UNBLOCKED)
                .moves()
                .server_gets(third)
                .server_sends("*-1\r\n")
                .client_gets("*-1\r\n");
            it.client_sends(first).server_gets(first);
        });
    }
}

#[test]
fn a_request_behind_a_blocked_one_may_run_at_any_moment() {
    tell(|it| {
        _ = it.client_sends("BLPOP jobs 1;INCR a").is_settled(false).server_sends("*-1\r\n:1\r\n").is_settled(true)
    });
}

#[test]
fn client_unblock_is_no_failover() {
    tell(|it| _ = it.exchange("BLPOP jobs 0", "-UNBLOCKED client unblocked via CLIENT UNBLOCK\r\n"));
}

#[test]
fn an_open_transaction_is_queued_anew() {
    tell(|it| {
        it.exchange("GET a;MULTI;INCR a", "$-1\r\n+OK\r\n+QUEUED\r\n").set_gate(Gate::Closing).is_settled(true);
        it.client_sends("INCR b;EXEC").server_gets("").moves().server_gets("MULTI;INCR a;INCR b;EXEC");
        it.server_sends("+OK\r\n+QUEUED\r\n+QUEUED\r\n*2\r\n:1\r\n:1\r\n").client_gets("+QUEUED\r\n*2\r\n:1\r\n:1\r\n");
        it.moves().server_gets("");
    });
}

#[test]
fn a_refused_transaction_is_sent_again_as_a_whole() {
    let aborted = "-EXECABORT Transaction discarded because of previous errors.\r\n";
    let at_exec = format!("-EXECABORT Transaction discarded because of: {}", &READ_ONLY[1..]);
    for (passed, refused) in
        [("+OK\r\n", format!("{READ_ONLY}+QUEUED\r\n{aborted}")), ("+OK\r\n+QUEUED\r\n+QUEUED\r\n", at_exec)]
    {
        tell(|it| {
            it.client_sends("MULTI;INCR a;GET a;EXEC").server_sends(passed).server_sends(&refused).moves();
            let replies = "+OK\r\n+QUEUED\r\n+QUEUED\r\n*2\r\n:1\r\n:1\r\n";
            it.server_gets("MULTI;INCR a;GET a;EXEC").server_sends(replies).client_gets(replies);
        });
    }
}

#[test]
fn a_transaction_that_cannot_be_the_same_again_is_not_moved() {
    tell(|it| it.exchange("MULTI;NOSUCH", "+OK\r\n-ERR unknown\r\n").cannot_move(Unmovable));
    tell(|it| it.exchange("MULTI;SELECT 1;EXEC", "+OK\r\n+QUEUED\r\n*1\r\n+OK\r\n").cannot_move(Unmovable));
    tell(|it| it.client_sends("MULTI;INCR a;EXEC").server_sends("+OK\r\n+QUEUED\r\n").cannot_move(UnknownOutcome));
    tell(|it| {
        it.exchange("MULTI;INCR a", "+OK\r\n+QUEUED\r\n").moves().server_gets("MULTI;INCR a");
        it.server_sends("+OK\r\n-OOM no\r\n").client_sends("EXEC").is_closed(ReplayRefused);
    });
}

#[test]
fn keys_that_were_watched_elsewhere_count_as_changed() {
    tell(|it| {
        it.exchange("WATCH a", "+OK\r\n").moves().client_sends("MULTI;INCR a;EXEC").server_gets("MULTI;INCR a;DISCARD");
        it.server_sends("+OK\r\n+QUEUED\r\n+OK\r\n").client_gets("+OK\r\n+QUEUED\r\n*-1\r\n");
        it.exchange("WATCH a;MULTI;INCR a;EXEC", "+OK\r\n+OK\r\n+QUEUED\r\n*1\r\n:1\r\n");
        it.moves().exchange("MULTI;EXEC", "+OK\r\n*0\r\n");
    });
    tell(|it| _ = it.exchange("WATCH a", "+OK\r\n").moves().exchange("UNWATCH;MULTI;EXEC", "+OK\r\n+OK\r\n*0\r\n"));
}

#[test]
fn state_that_cannot_be_made_again_pins_the_connection() {
    for request in ["CLIENT TRACKING on", "CLIENT REPLY SKIP", "MONITOR", "CLIENT UNHEARD-OF", "HELLO 4", "QUIT"] {
        tell(|it| it.exchange(request, "+OK\r\n").cannot_move(Unmovable));
    }
    tell(|it| _ = it.exchange("CLIENT TRACKING on;CLIENT UNHEARD-OF", "-ERR no\r\n-ERR no\r\n").moves());
    tell(|it| it.exchange("HELLO 3 AUTH a b SETNAME 'c d'", "-ERR no spaces\r\n").cannot_move(Unmovable));
}

#[test]
fn a_script_that_the_old_master_had_is_sent_in_full_once() {
    const SHA: &str = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db";
    let by_hash = &format!("EVALSHA {SHA} 1 key");
    tell(|it| {
        it.neighbour().exchange("SCRIPT LOAD 'return 1'", &format!("$40\r\n{SHA}\r\n"));
        it.exchange(by_hash, ":1\r\n").moves().client_sends(by_hash).server_gets("EVAL 'return 1' 1 key");
        it.server_sends(":1\r\n").client_gets(":1\r\n").neighbour().exchange(by_hash, ":1\r\n");
        it.moves().client_sends(&format!("MULTI;{by_hash};EXEC")).server_gets("MULTI;EVAL 'return 1' 1 key;EXEC");
    });
    tell(|it| {
        it.exchange("EVAL 'return 1' 0;SCRIPT FLUSH", ":1\r\n+OK\r\n").moves().exchange(by_hash, "-NOSCRIPT no\r\n");
    });
    tell(|it| _ = it.exchange("EVAL 'return 1' 0", "-NOPERM no\r\n").moves().exchange(by_hash, "-NOSCRIPT no\r\n"));
}

#[test]
fn a_pipeline_carries_a_script_once_and_an_error_does_not_pass_for_its_caching() {
    let (in_full, by_hash) = ("EVAL 'return 1' 0", "EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0");
    tell(|it| {
        it.exchange(in_full, ":1\r\n").moves().client_sends(&format!("{by_hash};{by_hash}"));
        it.server_gets(&format!("{in_full};{by_hash}")).server_sends("-LOADING no\r\n-LOADING no\r\n");
        it.client_sends(&format!("MULTI;{by_hash};DISCARD")).server_gets(&format!("MULTI;{in_full};DISCARD"));
        it.server_sends("+OK\r\n+QUEUED\r\n+OK\r\n").client_sends(by_hash).server_gets(in_full);
        // A user who may not EVAL gets NOSCRIPT the next time, and knows what to do.
        it.server_sends("-NOPERM no\r\n").client_sends(by_hash).server_gets(by_hash);
    });
}

#[test]
fn a_scan_is_not_continued_on_another_server() {
    let page = |cursor: &str| format!("*2\r\n${}\r\n{cursor}\r\n*0\r\n", cursor.len());
    tell(|it| {
        it.exchange("SCAN 0", &page("17")).neighbour().exchange("SCAN 17", &page("9"));
        // A scan that passes the same cursor on the new server does not make the old one's good.
        it.moves().exchange("SCAN 0;SSCAN set 9", &[page("9"), page("0")].concat()).exchange("SCAN 9", &page("0"));
        it.neighbour().client_sends("SCAN 9").is_closed(ForeignCursor);
        it.client_sends("GET a;SCAN 9;GET b").server_gets("GET a");
        assert_eq!(it.session.obstacle(), None);
        it.server_sends("$-1\r\n").client_gets("$-1\r\n").is_closed(ForeignCursor);
    });
}

#[test]
fn wait_does_not_vouch_for_a_write_that_a_lost_master_took() {
    let wrote = |it: &mut Story| _ = it.exchange("SET a 1", "+OK\r\n");
    for later in ["WAIT 1 0", "WAITAOF 1 1 0"] {
        tell(|it| {
            wrote(it);
            it.moves_after_a_crash()
                .moves()
                .exchange("SET b 1", "+OK\r\n")
                .client_sends(later)
                .is_closed(UnconfirmedWrite);
        });
    }
    tell(|it| {
        wrote(it);
        it.exchange("WAIT 1 5", ":0\r\n").moves_after_a_crash().client_sends("WAIT 1 5").is_closed(UnconfirmedWrite);
    });
    tell(|it| {
        wrote(it);
        it.exchange("WAIT 1 5;GET a", ":1\r\n$-1\r\n")
            .moves_after_a_crash()
            .exchange("SET b 1;WAIT 1 5", "+OK\r\n:1\r\n");
    });
}

#[test]
fn a_wait_for_one_replica_does_not_let_a_later_one_vouch_for_two() {
    let confirmed_once = |it: &mut Story| _ = it.exchange("SET a 1;WAIT 1 5", "+OK\r\n:1\r\n");
    tell(|it| {
        confirmed_once(it);
        it.moves_after_a_crash().exchange("WAIT 1 5", ":2\r\n").client_sends("WAIT 2 5").is_closed(UnconfirmedWrite);
    });
    tell(|it| {
        confirmed_once(it);
        it.moves().client_sends("WAIT 2 0").server_gets("PUBLISH __sentinel__:proxy '';WAIT 2 0");
    });
    tell(|it| it.exchange("SET a 1", "+OK\r\n").moves().client_sends("CLIENT REPLY SKIP").is_closed(Unmovable));
}

#[test]
fn after_a_lossless_failover_wait_counts_the_replicas_that_have_caught_up() {
    let with_barrier = "PUBLISH __sentinel__:proxy '';WAIT 1 0";
    tell(|it| {
        it.exchange("SET a 1", "+OK\r\n").moves().client_sends("WAIT 1 0").server_gets(with_barrier);
        it.server_sends(":0\r\n:2\r\n").client_gets(":2\r\n").exchange("WAIT 1 0", ":2\r\n");
    });
    tell(|it| {
        it.exchange("SET a 1", "+OK\r\n").moves().client_sends("WAIT 1 0").server_gets(with_barrier);
        it.server_sends("-NOPERM no\r\n:2\r\n").is_closed(UnconfirmedWrite);
    });
}

#[test]
fn a_held_write_whose_client_has_gone_is_dropped_and_a_read_is_not() {
    tell(|it| {
        it.set_gate(Gate::Closed).client_sends("SET a old").session.note_hang_up();
        it.set_gate(Gate::Open).is_closed(Abandoned);
    });
    tell(|it| {
        it.set_gate(Gate::Closed).client_sends("SELECT 1;GET a;SET a old").session.note_hang_up();
        it.set_gate(Gate::Open)
            .server_gets("SELECT 1;GET a")
            .server_sends("+OK\r\n$-1\r\n")
            .client_gets("+OK\r\n$-1\r\n")
            .is_closed(Abandoned);
    });
}

#[test]
fn inline_requests_are_followed_like_any() {
    tell(|it| {
        let lines = b"select 2\r\n\r\nINCR a\nINCR \"b c\"\r\n";
        it.client_sends_bytes(lines).server_gets_bytes(lines).server_sends("+OK\r\n:1\r\n").server_sends(READ_ONLY);
        it.moves().server_gets("select 2").server_sends("+OK\r\n").server_gets_bytes(b"INCR \"b c\"\r\n");
    });
}

#[test]
fn what_is_not_resp_passes_unchanged_and_is_never_moved() {
    for bytes in [&b"\x16\x03\x01 hello"[..], b"*1\r\n$x", b"GET \"a\r\nmore", b"GET \0"] {
        tell(|it| {
            it.client_sends_bytes(bytes).server_gets_bytes(bytes).server_sends(READ_ONLY).client_gets(READ_ONLY);
            it.set_gate(Gate::Closing).client_sends("PING").server_gets("").is_settled(true).cannot_move(Unmovable);
        });
    }
}
