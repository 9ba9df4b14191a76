use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::api::table;
use crate::config::UserLine;
use crate::wire::Secret;

fn parse(rules: &str) -> Result<User, BadRule> {
    User::new(b"u", false).with_rules(&rules.split(' ').collect::<Vec<_>>(), false)
}

fn check<'a>(user: &User, request: &'a str) -> Result<(), String> {
    let words: Vec<&'a [u8]> = request.split(' ').map(str::as_bytes).collect();
    let command = table::Names::new(&[]).find(&words).unwrap();
    user.check(command, command.arguments(&words)).map_err(|denial| match denial {
        Denial::Command => "command".to_owned(),
        Denial::Channel(channel) => channel.as_bstr().to_string(),
    })
}

fn settings(requirepass: &str, lines: &[&str]) -> AccessSettings {
    let user = |(index, line): (usize, &&str)| {
        let mut words = line.split(' ').map(BString::from);
        UserLine { name: words.next().unwrap(), rules: words.collect(), file: "s.conf".into(), line: index + 1 }
    };
    AccessSettings {
        requirepass: Some(Secret::new(requirepass)),
        users: lines.iter().enumerate().map(user).collect(),
        ..AccessSettings::default()
    }
}

#[test]
fn the_last_rule_that_covers_a_command_decides() {
    let user = parse("+@all -@admin +sentinel -sentinel|set +ping|x").unwrap();
    assert_eq!(check(&user, "sentinel masters"), Ok(()));
    assert_eq!(check(&user, "client id"), Ok(()));
    assert_eq!(check(&user, "sentinel set"), Err("command".into()));
    assert_eq!(check(&user, "client kill"), Err("command".into()));
    assert_eq!(check(&parse("+ping|x").unwrap(), "ping X"), Ok(()));
    assert_eq!(check(&parse("+ping|x").unwrap(), "ping y"), Err("command".into()));
}

#[test]
fn valkeys_spelling_gets_round_no_rule() {
    let user = parse("+@all -sentinel|is-master-down-by-addr").unwrap();
    assert_eq!(check(&user, "sentinel is-primary-down-by-addr"), Err("command".into()));
    assert_eq!(parse("+sentinel|primaries").unwrap().line(), b"user u off resetchannels -@all +sentinel|masters");
}

#[test]
fn channels_match_a_grant_and_patterns_equal_one() {
    let user = parse("+@pubsub &+s*").unwrap();
    assert_eq!(check(&user, "subscribe +sdown +slave"), Ok(()));
    assert_eq!(check(&user, "subscribe +sdown +odown"), Err("+odown".into()));
    assert_eq!(check(&user, "psubscribe +s*"), Ok(()));
    assert_eq!(check(&user, "psubscribe +sd*"), Err("+sd*".into()));
    assert_eq!(check(&user, "publish +sdown text"), Ok(()));
}

#[test]
fn one_selector_must_allow_the_whole_request() {
    let user = parse("&a (+subscribe &b)").unwrap();
    assert_eq!(check(&user, "subscribe b"), Ok(()));
    assert_eq!(check(&user, "subscribe a"), Err("a".into()));
}

#[test]
fn a_password_is_kept_as_its_sha256() {
    let user = parse("on >x >y <y").unwrap();
    let expected = "user u on #2d711642b726b04401627ca9fbac32f5c8530fb1903cc4db02258717921a4881 resetchannels -@all";
    assert_eq!(user.line().as_bstr(), expected);
    assert!(user.accepts(b"x") && !user.accepts(b"y"));
    assert!(!parse("off >x").unwrap().accepts(b"x"));
}

#[test]
fn errors_hold_no_password() {
    for rules in ["<hunter2", "#hunter2", "!hunter2", "(+ping >hunter2)", "(>hunter2"] {
        let error = parse(rules).unwrap_err().to_string();
        assert!(error.contains("******") && !error.contains("hunter2"), "{error}");
    }
}

#[test]
fn a_bad_rule_changes_nothing() {
    let mut users = Users::configured(&settings("", &[]), None).unwrap();
    assert!(users.set(DEFAULT_USER, &["off", "nonsense"]).is_err());
    assert!(users.set(b"new", &["nonsense"]).is_err());
    assert!(users.is_open() && users.get(b"new").is_none());
}

#[test]
fn a_user_cannot_grow_without_bound() {
    let rules: Vec<_> = (0..2000).map(|number| format!("&{number}")).collect();
    assert_eq!(parse(&rules.join(" ")).unwrap_err().cause, RuleError::TooManyRules);
    assert_eq!(parse(&format!("({})", rules.join(" "))).unwrap_err().cause, RuleError::TooManyRules);
    assert_eq!(parse(&"~".repeat(2000)).unwrap_err().cause, RuleError::TooLong);
}

#[test]
fn a_default_user_line_wins_over_requirepass() {
    let users = Users::configured(&settings("secret", &["other on"]), None).unwrap();
    assert!(!users.is_open() && users.authenticate(DEFAULT_USER, b"secret").is_some());
    assert!(users.authenticate(b"nobody", b"secret").is_none());
    assert!(Users::configured(&settings("secret", &["default on nopass +@all"]), None).unwrap().is_open());
}

#[test]
fn a_bad_line_is_named_by_file_and_number() {
    let error = Users::configured(&settings("", &["a on", "a off"]), None).unwrap_err();
    assert_eq!(error.to_string(), "s.conf:2: the user 'a' is defined twice");
    let error = Users::from_file(Path::new("u.acl"), b"# who\r\n\r\nuser a +get\r\n", false).unwrap_err();
    assert_eq!(error.to_string(), "u.acl:3: bad rule '+get': Unknown command or category name in ACL");
}

fn any_rule() -> impl Strategy<Value = Vec<u8>> {
    let mut targets: Vec<_> = table::all().map(|command| command.name.to_owned()).collect();
    targets.extend(table::Category::all().map(|category| format!("@{}", category.name())));
    let command = ("[-+]", prop::sample::select(targets)).prop_map(|(sign, target)| sign + &target);
    let keyword = "on|off|reset(pass|keys|channels)?|no(pass|commands)|all(keys|channels|commands)|clearselectors\
                   |(all|reset)dbs|db=[0-9,]{0,4}";
    let pattern = r#"([&~<>]|%[RW]{1,2}~|\+ping\|)[ab*?()'"\\ \té]{0,3}"#;
    let simple = prop_oneof![3 => command, 1 => keyword, 3 => pattern].boxed();
    let selector = prop::collection::vec(simple.clone(), 0..4).prop_map(|rules| format!("({})", rules.join(" ")));
    prop_oneof![
        8 => simple.prop_map(String::into_bytes),
        2 => selector.prop_map(String::into_bytes),
        1 => prop::collection::vec(any::<u8>(), 0..6),
    ]
}

/// The users that result from applying each rule that is accepted.
fn users_after(rules: &[Vec<u8>], all_channels: bool) -> Users {
    let mut users = Users::from_file(Path::new(""), b"user u", all_channels).unwrap();
    for rule in rules {
        let before = users.to_file();
        assert!(users.set(b"u", &[rule]).is_ok() || users.to_file() == before);
    }
    users
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn saved_users_read_back_equal(rules in prop::collection::vec(any_rule(), 0..24), defaults: [bool; 2]) {
        let users = users_after(&rules, defaults[0]);
        let user = users.get(b"u").unwrap();
        let from_file = Users::from_file(Path::new(""), &users.to_file(), defaults[1]).unwrap();
        prop_assert_eq!(from_file.get(b"u"), Some(user));
        let from_words = User::new(b"u", defaults[1]).with_rules(&user.words()[1..], defaults[1]).unwrap();
        prop_assert_eq!(&from_words, &**user);
    }

    #[test]
    fn a_last_rule_changes_its_own_command_alone(
        rules in prop::collection::vec(any_rule(), 0..24),
        name in prop::sample::select(vec!["ping", "client|kill", "sentinel", "sentinel|master", "acl"]),
        allow: bool,
    ) {
        let before = users_after(&rules, false).get(b"u").unwrap().root.clone();
        let mut after = before.clone();
        after.apply(format!("{}{name}", if allow { '+' } else { '-' }).as_bytes()).unwrap();
        for command in table::all() {
            let named = command.permission == name || command.family == name;
            let expected = if named { allow } else { before.check(command, &[]).is_ok() };
            prop_assert_eq!(after.check(command, &[]).is_ok(), expected, "{}", command.name);
        }
    }

    #[test]
    fn any_aclfile_loads_or_names_its_line(lines in prop::collection::vec(prop::collection::vec(any_rule(), 0..5), 0..4)) {
        let line = |rules| [b"user ", &bstr::join(" ", rules)[..]].concat();
        let text = bstr::join("\n", lines.iter().map(line));
        match Users::from_file(Path::new("f"), &text, false) {
            Ok(users) => prop_assert!(users.get(DEFAULT_USER).is_some()),
            Err(AccessError::Line { line, .. }) => prop_assert!(line <= text.lines().count()),
            Err(other) => panic!("{other}"),
        }
    }
}
