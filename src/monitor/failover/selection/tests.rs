use super::*;
use crate::config::SavedHistory;
use crate::monitor::data::Chain;
use crate::wire::Host;

const SECOND: Duration = Duration::from_secs(1);
const LOST: &str = "master_link_status:down master_link_down_since_seconds:5";
const RESTARTED: &str = "master_link_status:down master_link_down_since_seconds:-1";
const EMPTY: &str = "master_link_status:down master_replid:new master_repl_offset:1 nokeys:1";
const PROMOTED: &str = "role:master master_replid:new master_replid2:ours";

fn addr(port: u16) -> Addr {
    Addr { host: Host::Ip([127, 0, 0, 1].into()), port }
}

/// Replicas are named by their place in the row, and described by the INFO fields that set them apart.
/// The master was last seen at offset 10,000, the slack is 100 bytes, and the stream takes 1,000 a second.
fn judge<T>(master: MasterState, row: &[&str], adjust: fn(&mut Field<'_>), read: fn(&Field<'_>) -> T) -> T {
    let chain = Chain::restored(vec![SavedHistory { history: Id::parse(b"ours").unwrap(), from: 0, to: 10_000 }]);
    let parse = |own: &&str| {
        let keys = if own.contains("nokeys") { "" } else { "db0:keys=1" };
        let text = format!("role:slave master_link_status:up master_replid:ours master_repl_offset:10000 {keys} {own}");
        Info::parse(text.replace(' ', "\n").as_bytes()).unwrap()
    };
    let holding = |info: &Info| Holding {
        place: chain.place(&info.position().unwrap_or(parse(&"").position().unwrap())),
        has_keys: info.has_keys,
        assumed: false,
        presumed_mark: None,
        continued: false,
    };
    let infos: Vec<_> = (0..).map(addr).zip(row.iter().map(parse)).collect();
    let candidates = infos.iter().map(|(addr, info)| Candidate {
        addr,
        down: false,
        connected: true,
        priority: info.upstream.as_ref().map_or(100, |upstream| upstream.priority),
        ping_age: Duration::ZERO,
        info: Some(info),
        info_age: Duration::ZERO,
        holding: holding(info),
        missed: info.upstream.as_ref().and_then(|upstream| upstream.silence()),
        unfed_for: info.upstream.as_ref().and_then(|upstream| upstream.silence()),
        stranger: false,
        is_the_master: false,
        is_successor: false,
        serves_another: false,
        holds_lost_data: false,
        promoted_since_master_answered: Certainty::No,
        shares_masters_stream: false,
        failed_promotion: None,
        objected_to: false,
    });
    let mut field = Field {
        master,
        candidates: candidates.collect(),
        absentees: vec![Absentee { addr: addr(9), is_master: true, holding: Some(holding(&parse(&""))) }],
        patient: true,
        lost_master_early: false,
        brief_reign_from: None,
        blind_era: None,
        slack: 100,
        rate: 1000,
        down_after: SECOND,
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
        ("an promoted replica", Down, &preferred(""), &format!("{PROMOTED} second_repl_offset:10001")),
        ("no promoted replica from an old file", Down, &format!("{PROMOTED} second_repl_offset:9991"), ""),
        ("no promoted replica to a live master", Up, &format!("{PROMOTED} second_repl_offset:10001"), ""),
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
        (Down, "", |field| field.candidates[0].stranger = true, Some(Unfit::Foreign)),
        (Down, "", |field| field.candidates[0].connected = false, Some(Unfit::Disconnected)),
        (Down, "", |field| field.candidates[0].ping_age = SECOND * 6, Some(Unfit::NoRecentPing)),
        (Down, "", |field| field.candidates[0].info_age = SECOND * 6, Some(Unfit::NoRecentInfo)),
        (Up, "", |field| field.candidates[0].info_age = SECOND * 6, None),
        (Down, "slave_priority:0", |_| {}, Some(Unfit::PriorityZero)),
        (Down, "loading:1", |_| {}, Some(Unfit::Loading)),
        (Down, "", |field| field.candidates[0].is_the_master = true, Some(Unfit::IsTheMaster)),
        (Emptied, "", |_| {}, Some(Unfit::DataLost)),
        (Emptied, &behind, |field| field.candidates[0].holds_lost_data = true, None),
        (Down, "master_link_status:down master_link_down_since_seconds:11", |_| {}, None),
        (Down, "master_link_status:down master_link_down_since_seconds:12", |_| {}, worse(Shortfall::Outdated)),
        (Down, "master_link_status:down master_replid:other", |_| {}, worse(Shortfall::Unrelated)),
        (Down, EMPTY, |_| {}, worse(Shortfall::Empty)),
        (Down, EMPTY, |field| field.absentees[0].holding.as_mut().unwrap().has_keys = false, None),
        (Down, &behind, |_| {}, worse(Shortfall::Behind)),
        (Down, &behind, |field| field.patient = false, None),
        (Down, &behind, |field| field.absentees.clear(), None),
        (Down, &behind, |field| field.slack = 1000, None),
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
    let object = |field: &mut Field<'_>| (field.lost_master_early, field.candidates[0].objected_to) = (true, true);
    for (offset, fit) in [(9000, 0), (10_500, 1)] {
        let other = format!("master_repl_offset:{offset}");
        assert_eq!(judge(MasterState::Down, &["", &other], object, |field| field.ranking().len()), fit);
    }
}

#[test]
fn a_master_without_keys_is_waited_for_unless_all_of_the_replicas_keys_expire() {
    let drained = |field: &mut Field<'_>| {
        field.absentees[0].holding.as_mut().unwrap().has_keys = false;
        field.candidates[0].holding.continued = true;
    };
    for (expiring, fit) in [(0, 0), (1, 1)] {
        let behind = format!("{RESTARTED} master_repl_offset:9000 nokeys:1 db0:keys=1,expires={expiring}");
        assert_eq!(judge(MasterState::Down, &[&behind], drained, |field| field.ranking().len()), fit);
    }
}
