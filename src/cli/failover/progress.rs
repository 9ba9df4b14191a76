//! Following an accepted failover until the group has settled, or it is clear that it will not.

use super::stages::Stages;
use super::{Failure, present};
use crate::cli::waiting::Waiting;
use crate::client::{Panel, View, newest};
use crate::wire::Addr;

/// Returns a view that names the new master.
pub fn see_through(
    panel: &mut Panel,
    waiting: &mut Waiting,
    before: &View,
    mut stages: Stages,
) -> Result<View, Failure> {
    let mut has_switched = false;
    loop {
        let answers = panel.ask();
        let views = present(panel, answers).map_err(|failure| Failure::Unfinished(failure.to_string()))?;
        stages.catch_up();
        let leader = views.iter().find(|view| view.sentinel == stages.leader);
        let obstacle = match newest(&views) {
            None => "the sentinels to agree on the master".to_owned(),
            Some(after) if after.config_epoch > before.config_epoch => match switch_obstacle(&views, &after.master) {
                Some(obstacle) => obstacle,
                None => {
                    if !std::mem::replace(&mut has_switched, true) {
                        let known = after.peers.len() + 1;
                        stages.show(format_args!("{} of {known} sentinels name {}", views.len(), after.master));
                    }
                    match follower_obstacle(before, leader.unwrap_or(after))? {
                        Some(obstacle) => obstacle,
                        None => return Ok(after.clone()),
                    }
                }
            },
            Some(_) if leader.is_none() => "another sentinel to take over".to_owned(),
            Some(_) if views.iter().any(View::is_failing_over) => "the promotion".to_owned(),
            Some(_) => return Err(Failure::NotDone(format!("{} gave up: {}", stages.leader, why(panel, &stages)))),
        };
        waiting.pause(obstacle).map_err(|timeout| Failure::Unfinished(timeout.to_string()))?;
    }
}

fn switch_obstacle(views: &[View], master: &Addr) -> Option<String> {
    let late = views.iter().find(|view| !view.names(master) || view.watched.addr != view.master)?;
    Some(format!("sentinel {} to switch to {master}", late.sentinel))
}

/// The other replicas count too: the leader moves them, and in a preStop hook the leader is about to be stopped.
fn follower_obstacle(before: &View, after: &View) -> Result<Option<String>, Failure> {
    let (old, new) = (&before.master, &after.master);
    // With `--force` it may have been gone from the start.
    if before.watched.is_up() && after.replica(old).is_some_and(|replica| replica.is_down()) {
        return Err(Failure::Unfinished(format!("{new} is the master, but {old} went down before it followed")));
    }
    let healthy = before.replicas.iter().filter(|replica| replica.is_up() && replica.follows(old));
    let mut followers = healthy
        .map(|replica| &replica.addr)
        .chain(before.watched.is_up().then_some(old))
        .filter_map(|addr| after.replica(addr));
    let late = followers.find(|replica| !replica.is_down() && !replica.follows(new));
    Ok(late.map(|replica| format!("{} to follow {new}", replica.addr)))
}

/// Our sentinels keep the exact reason. Stock has only the name of its event.
fn why(panel: &mut Panel, stages: &Stages) -> String {
    let history =
        panel.with(&stages.leader, |connection| connection.call(&["SENTINEL", "HISTORY", &stages.group])?.accepted());
    let detail = history.ok().and_then(|history| Some(history.items().first()?.field("detail").to_owned()));
    detail.filter(|detail| !detail.is_empty()).unwrap_or_else(|| stages.abort.unwrap_or("its log says why").to_owned())
}
