//! What survives a restart, a kill in mid-write, and a disk that is full or stalled.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use crate::support::*;

/// Everything that a sentinel has learned about the group.
fn knowledge(sentinel: &Node) -> Vec<String> {
    let master = sentinel.master(GROUP);
    let mut facts = vec![sentinel.id(), format!("master {} at epoch {}", master["port"], master["config-epoch"])];
    facts.extend(sentinel.replicas(GROUP).iter().map(|replica| format!("replica {}", replica["name"])));
    facts.extend(sentinel.peers(GROUP).iter().map(|peer| format!("peer {} {}", peer["runid"], peer["port"])));
    facts.sort();
    facts
}

fn has_saved(sentinel: &Node, master: &Node) -> bool {
    sentinel.config().contains(&format!("sentinel monitor {GROUP} {} ", master.ip_port()))
}

/// Starts the sentinels with their files on `disk`, and their logs elsewhere.
fn start_on_disk(disk: &Path) -> Group {
    let mut group = Group::builder().failover_timeout(NEVER).prepare();
    for sentinel in &mut group.sentinels {
        let file = disk.join(format!("{}.conf", sentinel.port()));
        fs::write(&file, sentinel.config()).unwrap();
        fs::remove_file(sentinel.config_path()).unwrap();
        std::os::unix::fs::symlink(file, sentinel.config_path()).unwrap();
        sentinel.start();
    }
    group.wait_until_settled();
    group.tell_sentinels("SENTINEL FLUSHCONFIG");
    group
}

#[track_caller]
fn assert_fails_over_without_saving(group: &mut Group, cause: &str) {
    group.master.kill();
    group.wait_for_failover();
    for sentinel in &group.sentinels {
        assert!(sentinel.call("SENTINEL FLUSHCONFIG").error().contains("Failed to save config"));
        assert!(!sentinel.log().contains("+tilt"));
        sentinel.wait_for_log(&format!("not able to save the new configuration on disk: {cause}"));
    }
}

#[track_caller]
fn assert_saving_catches_up(group: &Group) {
    let master = group.wait_until_settled();
    wait_for("the new master to be saved", || group.sentinels.iter().all(|sentinel| has_saved(sentinel, master)));
}

#[test]
fn a_sentinel_killed_after_a_failover_remembers_it_all_unaided() {
    let mut group = Group::start();
    group.master.kill();
    group.wait_for_failover();
    assert_saving_catches_up(&group);
    let before = knowledge(&group.sentinels[0]);

    group.sentinels.iter_mut().chain(&mut group.replicas).for_each(Node::kill);
    group.sentinels[0].start();

    assert_eq!(knowledge(&group.sentinels[0]), before);
}

#[test]
fn sigterm_and_sigint_end_it_cleanly() {
    let mut group = Group::builder().sentinels(1).start();
    let sentinel = &mut group.sentinels[0];
    let before = knowledge(sentinel);

    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        sentinel.signal(signal);
        assert!(sentinel.wait_for_exit().success());
        sentinel.start();
        assert_eq!(knowledge(sentinel), before);
    }
}

#[test]
fn a_vote_is_not_given_again_after_a_kill() {
    let mut group = Group::builder().sentinels(1).replicas(0).start();
    let master = group.master.ip_port();
    let (first, second) = ("a".repeat(40), "b".repeat(40));
    let votes_for = |sentinel: &Node, epoch: u64, candidate: &str| {
        let reply = sentinel.call(&format!("SENTINEL IS-MASTER-DOWN-BY-ADDR {master} {epoch} {candidate}"));
        reply.items()[1].text() == candidate
    };
    let sentinel = &mut group.sentinels[0];

    for epoch in 1..=10 {
        assert!(votes_for(sentinel, epoch, &first));
        sentinel.restart();
        assert!(!votes_for(sentinel, epoch, &second), "two votes in epoch {epoch}");
    }
}

#[test]
fn our_own_options_are_saved_only_while_they_differ_from_the_default() {
    let mut group = Group::builder().sentinels(1).replicas(0).start();
    for (option, changed, default) in
        [("empty-restart-failover", "no", "yes"), ("refused-down-after-milliseconds", "100", "0")]
    {
        assert!(!group.sentinels[0].config().contains(option));

        group.set(option, changed);
        group.sentinels[0].restart();
        group.tell_sentinels("SENTINEL FLUSHCONFIG");
        assert!(group.sentinels[0].config().contains(&format!("sentinel {option} {GROUP} {changed}\n")));

        group.set(option, default);
        assert!(!group.sentinels[0].config().contains(option));
    }
}

#[test]
fn a_kill_in_mid_rewrite_leaves_a_whole_file_with_every_acknowledged_change() {
    // Long enough that writing it takes many system calls' worth of time.
    let notes: String = (0..5000).map(|line| format!("# note {line} of the operator\n")).collect();
    let mut group = Group::builder().sentinels(1).sentinel_line(notes.trim_end()).start();
    let sentinel = &mut group.sentinels[0];
    let before = knowledge(sentinel);
    let mut acknowledged: u64 = 1;

    for round in 0..30 {
        let mut client = sentinel.client();
        let changer = Worker::repeat(acknowledged, move |value| {
            if client.try_call(&format!("SENTINEL SET {GROUP} parallel-syncs {}", *value + 1)).is_ok() {
                *value += 1;
            }
        });
        wait_for("rewrites to begin", || sentinel.config().contains(&format!("parallel-syncs {GROUP} ")));
        // Not a wait: it moves the kill through the phases of a rewrite.
        std::thread::sleep(Duration::from_micros(round * 1700));
        sentinel.kill();
        acknowledged = changer.stop();

        assert!(sentinel.config().contains(&notes), "round {round} damaged the file");
        sentinel.start();
        assert_eq!(knowledge(sentinel), before);
        let kept: u64 = sentinel.master(GROUP)["parallel-syncs"].parse().unwrap();
        assert!(kept >= acknowledged, "round {round} kept {kept} but had acknowledged {acknowledged}");
    }
}

#[test]
fn a_full_disk_does_not_stop_a_failover() {
    isolated(|| {
        let disk = tempfile::tempdir().unwrap();
        run(Command::new("mount").args(["-t", "tmpfs", "-o", "size=256k", "tmpfs"]).arg(disk.path()));
        let mut group = start_on_disk(disk.path());
        let ballast = disk.path().join("ballast");
        let mut filler = fs::File::create(&ballast).unwrap();
        // A save that is under way frees the space of the file that it replaces.
        wait_for("the disk to stay full", || {
            assert_eq!(filler.write_all(&vec![1; 1 << 20]).unwrap_err().kind(), std::io::ErrorKind::StorageFull);
            group.sentinels.iter().all(|sentinel| sentinel.call("SENTINEL FLUSHCONFIG").is_error())
        });
        drop(filler);

        assert_fails_over_without_saving(&mut group, "No space left on device");

        assert!(group.sentinels.iter().all(|sentinel| has_saved(sentinel, &group.master)), "the old files should stay");
        fs::remove_file(ballast).unwrap();
        assert_saving_catches_up(&group);
    });
}

#[test]
fn a_stalled_disk_does_not_stop_a_failover() {
    isolated(|| {
        fs::File::options().read(true).write(true).open("/dev/fuse").expect("this test needs access to /dev/fuse");
        // Every call into a user-space file system blocks while its process is stopped.
        let (store, disk) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        fs::write(store.path().join("mounted"), "").unwrap();
        let driver =
            Process::spawn(Command::new("bindfs").args(["-f", "--no-allow-other"]).args([store.path(), disk.path()]));
        wait_for("bindfs to mount", || disk.path().join("mounted").exists());
        let mut group = start_on_disk(disk.path());
        // Dropped before the group from here on, so that no sentinel is left waiting for it.
        let driver = { driver };
        driver.signal(Signal::SIGSTOP);

        assert_fails_over_without_saving(&mut group, "a write has taken over");

        driver.signal(Signal::SIGCONT);
        assert_saving_catches_up(&group);
    });
}
