use super::*;

const SECOND: Duration = Duration::from_secs(1);

/// Replicas are named by their place in the row, and described by the INFO fields that set them apart.
fn judge<T>(master: MasterState, row: &[&str], adjust: fn(&mut Candidate<'_>), read: fn(&Field<'_>) -> T) -> T {
    let usual = "role:slave master_link_status:up master_replid:ours master_repl_offset:100 db0:keys=1";
    let infos = row.iter().map(|own| Info::parse(format!("{usual} {own}").replace(' ', "\n").as_bytes()).unwrap());
    let infos: Vec<_> = (0..)
        .zip(infos)
        .map(|(port, info)| (Addr { host: "127.0.0.1".parse().map(crate::wire::Host::Ip).unwrap(), port }, info))
        .collect();
    let candidates = infos.iter().map(|(addr, info)| Candidate {
        addr,
        down: false,
        connected: true,
        priority: info.upstream.as_ref().map_or(100, |upstream| upstream.priority),
        ping_age: Duration::ZERO,
        info: Some(info),
        info_age: Duration::ZERO,
        is_the_master: false,
        follows_master: !info.is_master(),
        holds_lost_data: false,
        promoted_since_master_answered: false,
        failed_promotion: None,
    });
    let mut candidates: Vec<_> = candidates.collect();
    adjust(&mut candidates[0]);
    read(&Field {
        master,
        master_gone_for: Some(SECOND),
        history: Id::parse(b"ours"),
        down_after: SECOND,
        ping_period: SECOND,
        info_period: SECOND * 10,
        candidates,
    })
}

#[test]
fn the_second_of_each_pair_ranks_first() {
    use MasterState::{Down, Up};
    let lost = "master_link_status:down master_link_down_since_seconds:1";
    let promoted = "role:master master_replid:new master_replid2:ours";
    let table: [(&str, MasterState, &str, &str); 9] = [
        ("lowest priority", Down, "master_repl_offset:900", "slave_priority:10"),
        ("highest offset", Down, "run_id:a", "run_id:b master_repl_offset:101"),
        ("lowest run id", Down, "run_id:b", "run_id:a"),
        ("an heir", Down, "slave_priority:1", &format!("{promoted} second_repl_offset:101")),
        ("no heir from an old file", Down, &format!("{promoted} second_repl_offset:51"), ""),
        ("no heir to a live master", Up, &format!("{promoted} second_repl_offset:101"), ""),
        ("a link to a live master", Up, &format!("{lost} slave_priority:1"), ""),
        ("our history", Down, &format!("{lost} master_replid:other master_repl_offset:900"), lost),
        ("a finished sync", Down, "master_link_status:down slave_priority:1", "role:master master_replid:other"),
    ];
    for (rule, master, worse, better) in table {
        let ranking = judge(
            master,
            &[worse, better],
            |_| {},
            |field| field.ranking().iter().map(|addr| addr.port).collect::<Vec<_>>(),
        );
        assert_eq!(ranking, [1, 0], "{rule}");
    }
}

#[test]
fn each_reason_for_being_unfit() {
    use MasterState::{Down, Emptied, Up};
    type Row = (MasterState, &'static str, fn(&mut Candidate<'_>), Option<Unfit>);
    let table: [Row; 13] = [
        (Down, "", |_| {}, None),
        (Down, "", |replica| replica.down = true, Some(Unfit::Down)),
        (Down, "", |replica| replica.connected = false, Some(Unfit::Disconnected)),
        (Down, "", |replica| replica.ping_age = SECOND * 6, Some(Unfit::NoRecentPing)),
        (Down, "", |replica| replica.info_age = SECOND * 6, Some(Unfit::NoRecentInfo)),
        (Up, "", |replica| replica.info_age = SECOND * 6, None),
        (Down, "slave_priority:0", |_| {}, Some(Unfit::PriorityZero)),
        (Down, "loading:1", |_| {}, Some(Unfit::Loading)),
        (Down, "", |replica| replica.is_the_master = true, Some(Unfit::IsTheMaster)),
        (Emptied, "", |_| {}, Some(Unfit::DataLost)),
        (Emptied, "", |replica| replica.holds_lost_data = true, None),
        (Down, "master_link_status:down master_link_down_since_seconds:12", |_| {}, None),
        (Down, "master_link_status:down master_link_down_since_seconds:13", |_| {}, Some(Unfit::LinkDownTooLong)),
    ];
    for (row, (master, info, adjust, unfit)) in table.into_iter().enumerate() {
        assert_eq!(
            judge(master, &[info], adjust, |field| field.fitness(&field.candidates[0]).err()),
            unfit,
            "row {row}"
        );
    }
}
