//! What the log has been told about a group. A problem has to outlast one review to be worth a line.

use super::context::{Cadence, Context};
use crate::wire::GroupName;

#[derive(Default)]
pub struct Review {
    cadence: Cadence,
    /// Each problem of the last review, and whether it has been logged.
    known: Vec<(String, bool)>,
    /// Outlasts the logged problems, which may give way to passing ones before all is well.
    owes_all_clear: bool,
}

impl Review {
    pub fn is_due(&mut self, ctx: &mut Context, phase: u64) -> bool {
        // The first review comes before anything has been dialled, and the next may follow it at once.
        let first = !self.cadence.has_run();
        self.cadence.fire(ctx, ctx.tuning.publish_period, phase) && !first
    }

    pub fn log(&mut self, ctx: &mut Context, group: &GroupName, problems: Vec<String>) {
        let previous = std::mem::take(&mut self.known);
        for problem in problems {
            let logged = previous.iter().find(|(known, _)| *known == problem).map(|&(_, logged)| logged);
            if logged == Some(false) {
                ctx.warn(format!("{group}: {problem}"));
                self.owes_all_clear = true;
            }
            self.known.push((problem, logged.is_some()));
        }
        if self.known.is_empty() && std::mem::take(&mut self.owes_all_clear) {
            ctx.notice(format!("{group}: No problem is left."));
        }
    }
}
