use super::*;

const STATE: &str = "state.conf";

fn main_file(lines: &str) -> String {
    format!("sentinel state-config-file {STATE}\ndir $DIR\n{lines}")
}

fn site_after_discovery(lines: &str) -> Site {
    let site = Site::new(main_file(lines));
    site.run(discover);
    assert_eq!(site.read(MAIN), main_file(lines));
    site
}

#[test]
fn what_changed_at_run_time_wins_and_other_edits_take_effect() {
    let site = site_after_discovery(&format!("{MONITOR}sentinel auth-pass m hunter2\nsentinel parallel-syncs m 2\n"));
    site.run(|state| {
        fail_over(state);
        set(state, "parallel-syncs 1");
    });
    assert!(!site.read(STATE).contains("hunter2"));

    site.write(MAIN, main_file("sentinel monitor m 127.0.0.1 7000 3\nsentinel parallel-syncs m 5\n"));
    let group = site.load().state.groups.remove(0);
    assert_eq!((group.master, group.replicas), (local(7001), vec![local(7000)]));
    assert_eq!(*group.options, GroupOptions::new(3));
}

#[test]
fn setting_an_option_back_hands_it_back_to_the_main_file() {
    let site = site_after_discovery(&format!("{MONITOR}sentinel parallel-syncs m 2\n"));
    let Loaded { mut state, mut store, .. } = site.load();
    for option in ["parallel-syncs 3", "parallel-syncs 2"] {
        set(&mut state, option);
        site.save(&mut store, &state);
    }
    assert!(!site.read(STATE).contains("parallel-syncs"));
}

#[test]
fn an_edit_made_while_running_is_not_overruled_by_the_next_save() {
    let site = site_after_discovery(&format!("{MONITOR}sentinel parallel-syncs m 2\n"));
    let Loaded { state, mut store, .. } = site.load();
    site.write(MAIN, main_file(&format!("{MONITOR}sentinel parallel-syncs m 5\n")));
    site.write(STATE, store.render(&state).unwrap());
    assert_eq!(site.load().state.groups[0].options.parallel_syncs, 5);
}

#[test]
fn a_group_removed_from_the_main_file_goes_and_one_added_by_command_stays() {
    let site = site_after_discovery(MONITOR);
    site.run(|state| {
        fail_over(state);
        set(state, "quorum 3");
        state.groups.push(GroupState::new(GroupName::new("added"), local(8000), GroupOptions::new(1)));
    });
    site.write(MAIN, main_file(""));
    assert_eq!(site.warnings(), [Cause::GroupGone]);
    site.run(|state| assert_eq!(state.groups.iter().map(|group| &group.master).collect::<Vec<_>>(), [&local(8000)]));
    assert_eq!(site.warnings(), []);
}

#[test]
fn a_group_removed_by_command_stays_away_until_the_main_file_has_dropped_it() {
    let site = site_after_discovery(&format!("{MONITOR}sentinel parallel-syncs m 2\n"));
    site.run(|state| state.groups.clear());
    assert!(site.read(STATE).ends_with("\nunset sentinel monitor m\n"));
    site.write(MAIN, main_file(""));
    site.run(|_| {});
    site.write(MAIN, main_file(MONITOR));
    assert_eq!(site.load().state.groups.len(), 1);
}

#[test]
fn pointing_a_group_at_another_master_forgets_the_old_ones_replicas() {
    let site = site_after_discovery(MONITOR);
    site.write(MAIN, main_file("sentinel monitor m 127.0.0.1 9000 2\n"));
    let group = site.load().state.groups.remove(0);
    assert_eq!((group.master, group.replicas, group.peers), (local(9000), vec![], vec![]));
    assert_eq!(site.warnings(), [Cause::MasterEdited]);
}

#[test]
fn state_lines_left_in_the_main_file_move_over() {
    let site = Site::new(MONITOR);
    site.run(discover);
    site.run(fail_over);
    let before = site.load().state;
    site.write(MAIN, main_file(&site.read(MAIN)));
    site.run(|_| {});
    site.write(MAIN, main_file(MONITOR));
    assert_eq!(site.load().state, before);
}

#[test]
fn the_state_file_must_be_a_file_of_its_own() {
    for lines in ["sentinel state-config-file ./sentinel.conf", "sentinel state-config-file link", "include s*e.conf"] {
        let site = Site::new(main_file(lines));
        std::os::unix::fs::symlink(MAIN, site.path("link")).unwrap();
        assert!(site.report().contains("must be a file of its own"), "{lines}");
    }
    assert!(Site::new(main_file("sentinel state-config-file none/x")).report().contains("a folder that exists"));
}
