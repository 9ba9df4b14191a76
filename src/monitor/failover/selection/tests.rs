use std::time::Duration;

use super::field::Shortfall;
use super::*;
use crate::config::SavedHistory;
use crate::monitor::base::Time;
use crate::monitor::data::{Chain, Position};
use crate::wire::{Addr, Host, Id, Info, Point, Upstream};

const SECOND: Duration = Duration::from_secs(1);
const LOST: &str = "master_link_status:down master_link_down_since_seconds:5";
const RESTARTED: &str = "master_link_status:down master_link_down_since_seconds:-1";
const EMPTY: &str = "master_link_status:down master_replid:new master_repl_offset:1 nokeys:1";
const PROMOTED: &str = "role:master master_replid:new master_replid2:ours";

fn addr(port: u16) -> Addr {
    Addr { host: Host::Ip([127, 0, 0, 1].into()), port }
}

fn ours(offset: u64) -> Point {
    Point { history: Id::parse(b"ours").unwrap(), offset }
}

/// As after a start from an append-only file.
fn lose_position(field: &mut Field<'_>, index: usize) {
    let position = &mut field.candidates[index].position;
    *position = Position::Unknown { last_seen: position.last_seen(), has_keys: true };
}

/// Replicas are named by their place in the row, and described by the INFO fields that set them apart.
/// The master was last seen at offset 10,000, the allowance is 100 bytes, and the stream takes 1,000 a second.
fn judge<T>(master: MasterState, row: &[&str], adjust: fn(&mut Field<'_>), read: fn(&Field<'_>) -> T) -> T {
    let chain = Chain::restore(&[SavedHistory { history: ours(0).history, from: 0, to: 10_000 }]);
    let parse = |own: &&str| {
        let keys = if own.contains("nokeys") { "" } else { "db0:keys=1" };
        let text = format!("role:slave master_link_status:up master_replid:ours master_repl_offset:10000 {keys} {own}");
        Info::parse(text.replace(' ', "\n").as_bytes()).unwrap()
    };
    let infos: Vec<_> = (0..).map(addr).zip(row.iter().map(parse)).collect();
    let silence = |info: &Info| info.upstream.as_ref().and_then(Upstream::silence);
    let candidates = infos.iter().map(|(addr, info)| Candidate {
        addr,
        down: false,
        connected: true,
        priority: info.upstream.as_ref().map_or(100, |upstream| upstream.priority),
        preference: Default::default(),
        ping_age: Duration::ZERO,
        info: Some(info),
        info_age: Duration::ZERO,
        position: info.forked_from.or(info.point()).filter(|_| info.has_keys).map_or(Position::Empty, Position::at),
        whole: info.point().filter(|_| info.has_keys).map_or(Position::Empty, Position::at),
        streamed_at: silence(info).map(|silence| Time::ZERO + (SECOND * 60 - silence)),
        streamed_to_the_end: silence(info).is_some_and(|silence| silence <= Upstream::STREAM_GAP),
        outdated: false,
        foreign: false,
        is_the_master: false,
        is_local: false,
        is_successor: false,
        serves_another: false,
        holds_lost_data: false,
        failed_promotion: None,
        objected_to: false,
    });
    let mut field = Field {
        chain: &chain,
        master,
        candidates: candidates.collect(),
        absentees: vec![Absentee { addr: addr(9), position: Position::at(ours(10_000)) }],
        patient: true,
        has_heard_master: true,
        master_answers: master == MasterState::Up,
        may_have_missed_writes: false,
        allowance: 100,
        write_rate: 1000,
        ping_period: SECOND,
        info_period: SECOND * 10,
    };
    adjust(&mut field);
    read(&field)
}

#[test]
fn the_second_of_each_pair_ranks_first() {
    use MasterState::{Down, Up};
    let preferred = |fields: &str| format!("slave_priority:1 {fields}");
    let table: [(&str, MasterState, &str, &str); 13] = [
        ("priority, when level", Down, "", &preferred("")),
        ("priority, a moment apart", Down, "", &preferred("master_repl_offset:9100")),
        ("position, many bytes apart", Down, &preferred("master_repl_offset:8000"), ""),
        ("position, seconds apart", Down, &preferred("master_repl_offset:9100 master_last_io_seconds_ago:3"), ""),
        ("highest offset", Down, "run_id:a", "run_id:b master_repl_offset:10001"),
        ("lowest run id", Down, "run_id:b", "run_id:a"),
        ("a restart with the data", Down, &preferred("master_repl_offset:5000"), RESTARTED),
        ("keys", Down, &preferred(EMPTY), &format!("{LOST} master_replid:other")),
        ("a promoted replica", Down, &preferred(""), &format!("{PROMOTED} second_repl_offset:10001")),
        (
            "not a master from an old file",
            Down,
            &format!("{PROMOTED} second_repl_offset:10001 total_net_repl_input_bytes:0"),
            "",
        ),
        ("none under a live master", Up, &format!("{PROMOTED} second_repl_offset:10001"), ""),
        ("a link to a live master", Up, &preferred(LOST), "master_repl_offset:5000"),
        ("our history", Down, &format!("{LOST} master_replid:other master_repl_offset:90000"), LOST),
    ];
    for (rule, master, worse, better) in table {
        let ports = |field: &Field<'_>| field.ranking().iter().map(|addr| addr.port).collect::<Vec<_>>();
        assert_eq!(judge(master, &[worse, better], |field| field.patient = false, ports), [1, 0], "{rule}");
    }
}

#[test]
fn each_reason_for_being_unfit() {
    use MasterState::{Down, Emptied, Up};
    type Row<'a> = (MasterState, &'a str, fn(&mut Field<'_>), Option<Unfit>);
    let worse = |shortfall: fn(Addr) -> Shortfall| Some(Unfit::Worse(shortfall(addr(9))));
    let behind = format!("{RESTARTED} master_repl_offset:9000");
    let table: [Row<'_>; 22] = [
        (Down, "", |_| {}, None),
        (Down, "", |field| field.candidates[0].down = true, Some(Unfit::Down)),
        (Down, "", |field| field.candidates[0].foreign = true, Some(Unfit::Foreign)),
        (Down, "", |field| field.candidates[0].connected = false, Some(Unfit::Disconnected)),
        (Down, "", |field| field.candidates[0].ping_age = SECOND * 6, Some(Unfit::NoRecentPing)),
        (Down, "", |field| field.candidates[0].info_age = SECOND * 6, Some(Unfit::NoRecentInfo)),
        (Up, "", |field| field.candidates[0].info_age = SECOND * 6, None),
        (Down, "slave_priority:0", |_| {}, Some(Unfit::PriorityZero)),
        (Down, "loading:1", |_| {}, Some(Unfit::Loading)),
        (Down, "", |field| field.candidates[0].is_the_master = true, Some(Unfit::IsTheMaster)),
        (Emptied, "", |_| {}, Some(Unfit::DataLost)),
        (Emptied, &behind, |field| field.candidates[0].holds_lost_data = true, None),
        (Down, LOST, |_| {}, None),
        (Down, LOST, |field| field.candidates[0].outdated = true, worse(Shortfall::Outdated)),
        (Down, "master_link_status:down master_replid:other", |_| {}, worse(Shortfall::ProbablyBehind)),
        (Down, EMPTY, |_| {}, worse(Shortfall::Empty)),
        (Down, EMPTY, |field| field.absentees[0].position = Position::Empty, None),
        (Down, &behind, |_| {}, worse(Shortfall::Behind)),
        (Down, &behind, |field| field.patient = false, None),
        (Down, &behind, |field| field.absentees.clear(), None),
        (Down, &behind, |field| field.allowance = 1000, None),
        (Down, "master_repl_offset:9000", |_| {}, None),
    ];
    for (row, (master, info, adjust, unfit)) in table.into_iter().enumerate() {
        assert_eq!(
            judge(master, &[info], adjust, |field| field.fitness(&field.candidates[0]).err()),
            unfit,
            "row {row}"
        );
    }
}

#[test]
fn an_objection_to_one_copy_holds_for_those_behind_it_and_not_for_those_ahead() {
    let object = |field: &mut Field<'_>| (field.may_have_missed_writes, field.candidates[0].objected_to) = (true, true);
    for (offset, fit) in [(9000, 0), (10_500, 1)] {
        let other = format!("master_repl_offset:{offset}");
        assert_eq!(judge(MasterState::Down, &["", &other], object, |field| field.ranking().len()), fit);
    }
}

#[test]
fn a_master_without_keys_is_waited_for_unless_all_of_the_replicas_keys_expire() {
    let drained =
        |field: &mut Field<'_>| field.absentees[0].position = Position::Streamed { at: ours(10_000), has_keys: false };
    for (expiring, fit) in [(0, 0), (1, 1)] {
        let behind = format!("{RESTARTED} master_repl_offset:9000 nokeys:1 db0:keys=1,expires={expiring}");
        assert_eq!(judge(MasterState::Down, &[&behind], drained, |field| field.ranking().len()), fit);
    }
}

#[test]
fn an_unknown_position_waits_only_if_it_was_seen_behind_and_out_of_the_stream() {
    let unfit = |field: &Field<'_>| field.fitness(&field.candidates[0]).err();
    let streamed = |field: &mut Field<'_>| {
        lose_position(field, 0);
        field.candidates[0].streamed_to_the_end = true;
    };
    let behind = format!("{RESTARTED} master_repl_offset:9000");
    let waits = Some(Unfit::Worse(Shortfall::ProbablyBehind(addr(9))));
    assert_eq!(judge(MasterState::Down, &[&behind], |field| lose_position(field, 0), unfit), waits);
    assert_eq!(judge(MasterState::Down, &[&behind], streamed, unfit), None);
    assert_eq!(judge(MasterState::Down, &[RESTARTED], |field| lose_position(field, 0), unfit), None);
}
