use std::time::Duration;

use super::*;
use crate::wire::Secret;

const CLEAN: &str = "port 5000\nrequirepass #x\nsentinel monitor m 127.0.0.1 7000 2\nsentinel auth-pass m \"a b\"\n\
    sentinel known-replica m ::1 7001\nsentinel leader-epoch m 4\nsentinel master-reboot-down-after-period m 9\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn a_file_as_people_save_it_reads_like_a_clean_one() {
    let spaced = |space: &str| CLEAN.replace(' ', space).replace(&format!("a{space}b"), "a b");
    let variants = [
        format!("\u{feff}{CLEAN}").into_bytes(),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.trim_end().into(),
        CLEAN.replace('\n', " # it's \"fine\n").into(),
        CLEAN.replace('\n', "\u{a0}\n\u{200b} ").into(),
        [b"# caf\xe9\n", CLEAN.as_bytes()].concat(),
        spaced("\t").into(),
        spaced("\u{a0}").into(),
        spaced("\u{a0}").chars().map(|c| c as u8).collect(),
        CLEAN.replace("sentinel monitor", "SENTINEL Monitor").replace("port", "PORT").into(),
        CLEAN.replace("replica", "slave").replace("master-reboot", "primary-reboot").into(),
        CLEAN.lines().rev().collect::<Vec<_>>().join("\n").into(),
        format!("{CLEAN}{CLEAN}sentinel leader-epoch m 3\n").into(),
    ];
    let clean = Site::new(CLEAN).load();
    assert_eq!(clean.settings.access.requirepass, Some(Secret::new("#x")));
    assert_eq!(clean.state.groups[0].options.auth_pass, Some(Secret::new("a b")));
    assert_eq!(clean.state.current_epoch.get(), 4);
    for variant in variants {
        let site = Site::new(variant);
        for _ in ["as saved", "after a rewrite"] {
            let loaded = site.load();
            assert_eq!((&loaded.settings, &loaded.state), (&clean.settings, &clean.state), "{}", site.read(MAIN));
            site.run(|_| {});
        }
    }
}

#[test]
fn letters_that_end_like_a_no_break_space_stay_whole() {
    let loaded = Site::new("requirepass voilà\n").load();
    assert_eq!(loaded.settings.access.requirepass, Some(Secret::new("voilà")));
}

#[test]
fn a_hash_in_a_user_line_is_no_comment() {
    let users = Site::new("user u on #abc +ping # the probe\n").load().settings.access.users;
    assert_eq!(users[0].rules, ["on", "#abc", "+ping"]);
}

#[test]
fn fixed_settings_take_their_values() {
    let site = Site::new(
        "bind 127.0.0.1 -::* # both\nunixsocketperm 770\ntimeout 0\ntcp-keepalive 60\nhttp-listen [::1]:9355\n\
         log-format JSON\nsyslog-facility local3\ntls-protocols \"TLSv1.2 tlsv1.3\"\ndir $DIR\ndir sub\nlogfile \"\"\n",
    );
    fs::create_dir(site.path("sub")).unwrap();
    let settings = site.load().settings;
    let bound: Vec<_> = settings.bind.iter().map(|bind| (bind.host.to_string(), bind.optional)).collect();
    assert_eq!(bound, [("127.0.0.1".into(), false), ("::".into(), true)]);
    assert_eq!((settings.unix_socket_mode, settings.client_timeout), (Some(0o770), None));
    assert_eq!(settings.tcp_keepalive, Some(Duration::from_secs(60)));
    assert_eq!(settings.http_listen, Addr::parse(b"::1", b"9355"));
    assert_eq!((settings.log.format, settings.log.syslog_facility, settings.log.file), (LogFormat::Json, 19, None));
    assert_eq!(settings.tls.protocols, [TlsVersion::V1_2, TlsVersion::V1_3]);
    assert_eq!(settings.dir, Some(site.path("sub")));
}

#[test]
fn every_error_is_reported_with_its_place_and_cause() {
    let mut site = Site::new("sentinel auth-user typo 2\nport 70000\nsave 60 1\nSAVE \"\"\nrequirepas hunter2\n");
    site.flags = vec!["--sentinel", "--daemonize maybe"];
    assert_eq!(
        site.report(),
        "warning: $DIR/sentinel.conf: ignoring directives meant for a Redis server: save\n\
         error: $DIR/sentinel.conf:1: 'sentinel auth-user typo 2': no `sentinel monitor` line declares this group\n\
         error: $DIR/sentinel.conf:2: 'port 70000': invalid value; expected a port from 0 to 65535\n\
         error: $DIR/sentinel.conf:5: 'requirepas ******': unknown directive; did you mean `requirepass`?\n\
         error: command line:2: 'daemonize maybe': invalid value; expected one of: yes, no"
    );
}

#[test]
fn bad_lines_name_their_cause() {
    let cases = [
        ("sentinel down-after m 5", "did you mean `sentinel down-after-milliseconds`?"),
        ("sentinel failover-timout m 5", "did you mean `sentinel failover-timeout`?"),
        ("client-reconfig-script m /x", "did you mean `sentinel client-reconfig-script`?"),
        ("sentinel port 1", "did you mean `port`?"),
        ("sentinal myid x", "did you mean `sentinel`?"),
        ("colour blue", "unknown directive"),
        ("sentinel monitor x 127.0.0.1 1", "expected `sentinel monitor <group> <host> <port> <quorum>`"),
        ("sentinel monitor x 127.0.0.1 1 0", "as the quorum"),
        ("sentinel monitor m 127.0.0.1 7001 2", "already declared differently at $DIR/sentinel.conf:1"),
        ("sentinel monitor x db.test 1 1", "needs `sentinel resolve-hostnames yes`"),
        ("sentinel down-after-milliseconds m 5s", "a whole number from 1"),
        ("sentinel current-epoch 9223372036854775808", "an epoch from 0 to 9223372036854775807"),
        ("sentinel myid abc", "an id of 40 characters"),
        ("sentinel notification-script m $DIR/sentinel.conf", "not executable"),
        ("sentinel quorum m 3", "state file only"),
        ("logfile \"a", "unbalanced quotes"),
        ("dir $DIR/none", "a folder that exists"),
        ("http-listen ::1:80", "host:port"),
        ("port 0", "nothing to listen on"),
        ("sentinel mapped-port 26379", "a port of its own"),
        ("tls-port 1", "needs `tls-cert-file`"),
        ("tls-expected-peer-name \" \"", "expected host names"),
        ("user a on\naclfile x", "cannot be combined"),
        ("include $DIR/sentinel.conf", "includes itself"),
        ("include $DIR/none", "cannot read $DIR/none: No such file"),
        ("include $DIR", "not a regular file"),
    ];
    for (line, cause) in cases {
        let report = Site::new(format!("{MONITOR}{line}\n")).report();
        assert!(report.starts_with("error: $DIR/sentinel.conf:2: ") && report.contains(cause), "{report}");
    }
}

#[test]
fn no_report_shows_a_password() {
    let lines = [
        "requirepass hunter2 hunter2",
        "requirepass=hunter2",
        "sentinel webhok http://app:hunter2@127.0.0.1/",
        "masterauth=hunter2",
        "reqirepas hunter2",
        "password hunter2",
        "sentinel auth-pass hunter2",
        "sentinel auth-pass hunter2 m",
        "sentinel auth_pas m hunter2",
        "sentinl auth-pass m hunter2",
        "sentinel sentinel-pass \"hunter2",
        "port 1 requirepass hunter2",
        "user u >hunter2 \"",
        "usr u >hunter2",
        "rename-command shutdown \"hunter2",
    ];
    for line in lines {
        let report = Site::new(format!("{MONITOR}{line}\n")).report();
        assert!(report.contains(" ******'") && !report.contains("hunter2"), "{report}");
    }
}

#[test]
fn what_stock_starts_with_is_at_worst_a_warning() {
    let cases = [
        ("sentinel parallel-syncs m 0", Cause::Clamped(1)),
        ("sentinel failover-timeout m 9999999999", Cause::Clamped(MAX_OPTION_NUMBER)),
        ("sentinel known-sentinel m 127.0.0.1 1", Cause::PeerWithoutId),
        ("requirepass x\nuser default on nopass +@all", Cause::RequirepassOverridden),
        ("requirepass x\nuser default on >y +@all", Cause::RequirepassOverridden),
        ("rename-command m CONFIG x", Cause::NoRenaming),
        ("hz 10\nsearch.workers 1", Cause::Ignored(vec!["hz".into(), "search.workers".into()])),
    ];
    for (lines, warning) in cases {
        assert_eq!(Site::new(format!("{MONITOR}{lines}\n")).warnings(), [warning]);
    }
}

#[test]
fn includes_are_read_in_place_and_in_alphabetical_order() {
    let site = Site::new("maxclients 1\ndir $DIR\ninclude *.inc\ninclude none/*.inc\ntimeout 3\n");
    site.write("b.inc", "maxclients 3\ntimeout 2\n");
    site.write("a.inc", "maxclients 2\n");
    site.write(".swap.inc", "garbage\n");
    let settings = site.load().settings;
    assert_eq!((settings.max_clients, settings.client_timeout), (3, Some(Duration::from_secs(3))));
}

#[test]
fn limits_are_refused_by_name() {
    let site = Site::new("include $DIR/0\n");
    (0..20).for_each(|level| site.write(&level.to_string(), format!("include $DIR/{}\n", level + 1)));
    assert!(site.report().ends_with("more than 16 levels of includes"));

    let replicas = (1..300).map(|port| format!("sentinel known-replica m ::1 {port}\n"));
    site.write(MAIN, replicas.collect::<String>() + MONITOR);
    assert!(site.report().ends_with("::1 257': more than 256 replicas in a group"));

    let peers = (1..300).map(|port| format!("sentinel known-sentinel m ::1 {port} {port}\n"));
    site.write(MAIN, peers.collect::<String>() + MONITOR);
    assert!(site.report().ends_with("129 129': more than 128 peers in a group"));

    fs::File::create(site.path(MAIN)).unwrap().set_len(1 << 30).unwrap();
    assert!(site.report().ends_with("larger than 64 MB"));
}

#[test]
fn a_refused_option_changes_nothing_and_names_the_value() {
    let mut options = GroupOptions::new(2);
    assert_eq!(options.set(GroupOption::RenameCommand, &["config", ""]).unwrap_err().index, 1);
    assert_eq!(options.set(GroupOption::DownAfter, &["2147483648"]).unwrap_err().index, 0);
    options.set(GroupOption::RenameCommand, &["config", "x"]).unwrap();
    options.set(GroupOption::RenameCommand, &["CONFIG", "config"]).unwrap();
    assert_eq!(options, GroupOptions::new(2));
}

#[test]
fn the_example_loads_cleanly_and_listens_on_loopback_only() {
    let loaded = Site::new(include_str!("../../../sentinel.conf.example")).load();
    assert_eq!(loaded.warnings, []);
    assert_eq!(loaded.settings.bind.iter().map(|bind| bind.host.to_string()).collect::<Vec<_>>(), ["127.0.0.1", "::1"]);
}
