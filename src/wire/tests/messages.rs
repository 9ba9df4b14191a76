//! Hellos and INFO.

use std::net::IpAddr;
use std::time::Duration;

use super::*;
use crate::wire::{Addr, Epoch, GroupName, Hello, Host, Id, Info};

pub fn addr() -> impl Strategy<Value = Addr> {
    let name = "[a-z]{1,5}\\.test".prop_map(|name| Host::Name(name.into()));
    (prop_oneof![any::<IpAddr>().prop_map(Host::Ip), name], 1..=u16::MAX).prop_map(|(host, port)| Addr { host, port })
}

pub fn id() -> impl Strategy<Value = Id> {
    any::<[u8; Id::LENGTH]>().prop_map(|entropy| {
        let mut entropy = entropy.into_iter();
        Id::generate(|| entropy.next().unwrap())
    })
}

pub fn epoch() -> impl Strategy<Value = Epoch> {
    prop_oneof![4 => 0..3u64, 1 => Just(Epoch::MAX.get())].prop_map(|value| Epoch::new(value).unwrap())
}

#[test]
fn a_hello_is_refused_for_any_bad_field() {
    let good = ["127.0.0.1", "26379", "abc", "7", "a,b", "::1", "6379", "5"];
    let hello = Hello::parse(good.join(",").as_bytes()).unwrap();
    assert_eq!((hello.group.as_bytes(), hello.master.to_string().as_str()), (&b"a,b"[..], "[::1]:6379"));
    for (field, bad) in [(0, "a b"), (1, "65536"), (2, ""), (3, "-1"), (5, ""), (6, "x"), (7, "9223372036854775808")] {
        let mut fields = good;
        fields[field] = bad;
        assert_eq!(Hello::parse(fields.join(",").as_bytes()), None, "{fields:?}");
    }
}

#[test]
fn a_masters_info_lists_its_replicas_but_no_tools() {
    let text = "# Replication\r\nrole:master\r\nslave0:ip=::1,port=7001,state=online\r\nslave1:ip=127.0.0.1,port=0\r\n\
        slave_expires_tracked_keys:0\r\nmaster_replid:b\r\nmaster_replid2:a\r\nmaster_repl_offset:90\r\n\
        second_repl_offset:51\r\ndb0:keys=2,expires=0\r\n";
    let info = Info::parse(text.as_bytes()).unwrap();
    assert!(info.is_master() && info.has_keys);
    assert_eq!(info.replicas, [Addr::parse(b"::1", b"7001").unwrap()]);
    assert_eq!(
        (info.offset, info.forked_from.map(|fork| (fork.history, fork.offset))),
        (90, Some((Id::parse(b"a").unwrap(), 50)))
    );
}

#[test]
fn a_replicas_info_tells_a_lost_link_from_one_that_never_was() {
    let upstream = |seconds: &str| {
        let text = format!(
            "role:slave\r\nmaster_host:db.test\r\nmaster_port:1\r\nmaster_link_status:down\r\n\
             master_link_down_since_seconds:{seconds}\r\nslave_priority:0\r\nreplica_announced:0\r\n"
        );
        Info::parse(text.as_bytes()).unwrap().upstream.unwrap()
    };
    let lost = upstream("3");
    assert_eq!((lost.link_down_for, lost.priority, lost.announced), (Some(Duration::from_secs(3)), 0, false));
    assert!(upstream("-1").silence().is_none() && lost.silence().is_some());
    assert_eq!(Info::parse(b"redis_mode:sentinel\r\n"), None);
}

const INFO_LINES: &[&str] = &[
    "role:slave\n",
    "role:master\n",
    "slave0:ip=a,port=",
    "master_link_down_since_seconds:",
    "second_repl_offset:",
    "db0:keys=",
    "0",
    "18446744073709551615",
    "\n",
];

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn hellos_read_back(
        (sender, master, id) in (addr(), addr(), id()),
        (current_epoch, config_epoch) in (epoch(), epoch()),
        group in awkward_word().prop_map(GroupName::new),
    ) {
        let hello = Hello { sender, id, current_epoch, group, master, config_epoch };
        prop_assert_eq!(Hello::parse(&hello.to_bytes()), Some(hello));
    }

    #[test]
    fn whatever_passes_for_a_hello_can_be_passed_on(text in soup(&["1,", "1,1,", "::1,1,", "+1,", "a,", "1"], 9)) {
        if let Some(hello) = Hello::parse(&text) {
            prop_assert_eq!(Hello::parse(&hello.to_bytes()), Some(hello));
        }
    }

    #[test]
    fn any_info_reads_the_same_after_unknown_fields(text in soup(INFO_LINES, 12)) {
        prop_assert_eq!(Info::parse(&[b"# New\r\nslave_x:ip=a,port=1\r\n", &text[..]].concat()), Info::parse(&text));
    }
}

/// Valkey's versions start with a `v`.
fn server(release: &str) -> Info {
    let (redis, valkey) = release.strip_prefix('v').map_or((release, ""), |valkey| ("7.2.4", valkey));
    Info::parse(format!("role:master\r\nredis_version:{redis}\r\nvalkey_version:{valkey}\r\n").as_bytes()).unwrap()
}

#[test]
fn a_release_is_said_to_refuse_a_snapshot_only_across_a_known_change_of_format() {
    for (from, to, expected) in [
        ("7.0.15", "6.2.14", true),
        ("8.8.0", "7.2.4", true),
        ("v9.1.0", "7.0.15", true),
        ("6.2.14", "6.0.20", false),
        ("6.2.14", "7.0.15", false),
        ("8.0.0", "7.4.0", false),
        ("v8.0.1", "7.2.4", false),
        ("7.4.0", "v9.1.0", false),
    ] {
        let [source, replica] = [from, to].map(|it| server(it).release().unwrap());
        assert_eq!(replica.refuses_snapshots_of(source), expected, "{from} to {to}");
    }
}

#[test]
fn a_release_is_named_by_its_product_and_numbers() {
    let names = ["7.0.15", "v9.1.2", "8.0.0-rc1"].map(|it| server(it).release().unwrap().to_string());
    assert_eq!(names, ["Redis 7.0.15", "Valkey 9.1.2", "Redis 8.0"]);
}

#[test]
fn a_snapshot_is_sent_only_to_a_release_that_is_sure_to_load_it() {
    for (from, to, expected) in [
        ("7.0.15", "7.0.2", true),
        ("7.0.15", "8.8.0", true),
        ("7.2.4", "v9.1.0", true),
        ("v8.0.1", "v9.1.0", true),
        ("unknown", "7.0.15", true),
        ("8.10.0", "8.8.0", false),
        ("7.4.0", "v9.1.0", false),
        ("v8.0.1", "8.8.0", false),
    ] {
        assert_eq!(server(from).can_feed(&server(to)), expected, "{from} to {to}");
    }
}

fn info(role: &str, fields: &str) -> Info {
    Info::parse(format!("role:{role} {fields}").replace(' ', "\r\n").as_bytes()).unwrap()
}

#[test]
fn a_start_is_empty_only_if_the_counts_prove_it() {
    let (seven, changes) = ("rdb_last_load_keys_loaded", "rdb_changes_since_last_save");
    for (what, fields, is_empty) in [
        ("no file", format!("{seven}:0 {changes}:9 db0:keys=9"), true),
        ("a snapshot", format!("{seven}:9 {changes}:0 db0:keys=9"), false),
        ("a full file without a preamble", format!("{seven}:0 aof_base_size:0 {changes}:9 db0:keys=9"), false),
        ("a file with only a preamble", format!("{seven}:0 aof_base_size:88 {changes}:0"), true),
        ("a file that ends in FLUSHALL", format!("{seven}:0 aof_base_size:88 {changes}:18"), false),
        ("6.2, no file", format!("{changes}:0"), true),
        ("6.2, one key and many writes", format!("{changes}:9 db0:keys=1"), false),
        ("6.2, a new file", format!("aof_base_size:0 {changes}:9 db0:keys=9"), true),
        ("6.2, a file with only a preamble", format!("aof_base_size:92 {changes}:0"), true),
    ] {
        assert_eq!(info("master", &fields).started_empty, is_empty, "{what}");
    }
}

#[test]
fn the_info_before_shows_an_empty_start_that_writes_have_hidden() {
    let file = |size| format!("rdb_last_load_keys_loaded:0 aof_base_size:0 aof_current_size:{size} db0:keys=1");
    let old = |keys, changes| format!("rdb_changes_since_last_save:{changes} db0:keys={keys}");
    for (before, after, is_empty) in [
        (format!("run_id:a {}", file(5000)), file(60), true),
        (format!("run_id:a {}", file(5000)), file(5000), false),
        (format!("run_id:a {}", file(5000)), format!("total_net_input_bytes:200 {}", file(4500)), false),
        (format!("run_id:a {}", file(5000)), format!("total_net_input_bytes:900 {}", file(800)), true),
        (format!("run_id:a {}", old(100, 0)), old(2, 2), true),
        (format!("run_id:a {}", old(1, 0)), old(1, 9), false),
        (format!("run_id:a {}", old(100, 0)), old(50, 2), false),
        (format!("run_id:b {}", old(0, 0)), old(1, 9), true),
        (format!("run_id:b loading:1 {}", old(0, 0)), old(1, 9), false),
    ] {
        let mut now = info("master", &format!("run_id:b {after}"));
        now.read_after(&info("master", &before));
        assert_eq!(now.started_empty, is_empty, "{before}, then {after}");
    }
}

#[test]
fn a_redis_6_replica_that_awaits_a_full_sync_keeps_its_offset() {
    assert_eq!(info("slave", "slave_repl_offset:1 master_repl_offset:900 db0:keys=1").offset, 900);
    assert_eq!(info("slave", "slave_repl_offset:1 master_repl_offset:900").offset, 1);
    let interrupted = "slave_repl_offset:1 master_repl_offset:900 rdb_last_load_keys_loaded:0 repl_backlog_active:0";
    let interrupted = info("slave", &format!("{interrupted} run_id:own master_replid:theirs db0:keys=1"));
    assert_eq!(interrupted.replication_id, interrupted.run_id);
    let paused = "slave_repl_offset:1 master_repl_offset:900 rdb_last_load_keys_loaded:0 repl_backlog_active:1";
    assert_eq!(info("slave", paused).offset, 900);
}

#[test]
fn an_rdb_channel_is_no_replica() {
    let listed = |kind| info("master", &format!("slave0:ip=127.0.0.1,port=1,state=wait_bgsave,type={kind}")).replicas;
    assert_eq!([listed("main-channel").len(), listed("rdb-channel").len()], [1, 0]);
}

#[test]
fn a_configuration_reads_back_as_it_was_written_and_a_damaged_one_is_refused() {
    use crate::wire::Configuration;
    let text = "group=g,epoch=7,master=::1/6379,start=900/h,last-removal=3,online=1,synced=1,own-fence=0/10,\
                member=::1/6379/a,member=redis-1.svc/6380/b,member=127.0.0.1/6381";
    let configuration = Configuration::parse(text.as_bytes()).unwrap();
    assert_eq!(configuration.to_string(), text);
    assert_eq!(Configuration::parse(format!("{text},later=field").as_bytes()), Some(configuration));

    let too_many = ",member=h/1".repeat(30);
    for (good, bad) in [("epoch=7", "epoch=-1"), ("6379/a", "6379"), ("group=g", "group='"), (",online=1", "")] {
        assert_eq!(Configuration::parse(text.replace(good, bad).as_bytes()), None, "{bad}");
    }
    assert_eq!(Configuration::parse(format!("{text}{too_many}").as_bytes()), None);
}
