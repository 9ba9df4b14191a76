//! The queue of notification and client-reconfig scripts, with stock Sentinel's limits and retries.

use std::collections::VecDeque;
use std::path::PathBuf;

use bstr::BString;

use super::agenda::Job;
use super::context::Context;
use super::event::EventKind;
use super::output::{Output, ScriptId};
use super::time::Time;

const MAX_RUNNING: usize = 16;
const MAX_QUEUED: usize = 256;
const MAX_RUNS: u32 = 10;
/// The exit code with which a script asks to be run again.
const RETRY_CODE: i32 = 1;
/// The exit code that stock Sentinel reports for a script that could not be started.
const NOT_STARTED_CODE: i32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptExit {
    Code(i32),
    Signal(i32),
}

pub struct Script {
    id: ScriptId,
    pub path: PathBuf,
    pub args: Vec<BString>,
    pub runs: u32,
    pub state: ScriptState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptState {
    Scheduled { at: Time },
    Running { pid: Option<u32>, since: Time, killed: bool },
}

impl Script {
    pub fn is_running(&self) -> bool {
        matches!(self.state, ScriptState::Running { .. })
    }
}

#[derive(Default)]
pub struct Scripts {
    queue: VecDeque<Script>,
    overflowing: bool,
}

impl Scripts {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Script> {
        self.queue.iter()
    }

    fn enqueue(&mut self, ctx: &mut Context, path: PathBuf, args: Vec<BString>) {
        let (id, state) = (ScriptId(ctx.serial()), ScriptState::Scheduled { at: ctx.now() });
        let queue = &mut self.queue;
        queue.push_back(Script { id, path, args, runs: 0, state });
        let full = queue.len() > MAX_QUEUED;
        if full {
            queue.iter().position(|script| !script.is_running()).and_then(|oldest| queue.remove(oldest));
        }
        if !std::mem::replace(&mut self.overflowing, full) && full {
            ctx.warn(format!("{MAX_QUEUED} scripts are queued; the oldest are being dropped."));
        }
    }

    pub fn step(&mut self, ctx: &mut Context) {
        for (path, args) in std::mem::take(&mut ctx.requested_scripts) {
            self.enqueue(ctx, path, args);
        }
        let mut running = self.queue.iter().filter(|script| script.is_running()).count();
        for script in &mut self.queue {
            match script.state {
                ScriptState::Scheduled { at } if running < MAX_RUNNING && ctx.due(at) => {
                    running += 1;
                    script.runs += 1;
                    script.state = ScriptState::Running { pid: None, since: ctx.now(), killed: false };
                    let (path, args) = (script.path.clone(), script.args.clone());
                    ctx.output(Output::RunScript { script: script.id, path, args });
                }
                ScriptState::Running { pid: Some(pid), since, killed: false }
                    if ctx.overdue(since + ctx.tuning.script_max_runtime) =>
                {
                    script.state = ScriptState::Running { pid: Some(pid), since, killed: true };
                    ctx.emit(EventKind::ScriptTimeout, format!("{} {pid}", script.path.display()));
                    ctx.output(Output::KillScript { pid });
                }
                _ => {}
            }
        }
    }

    pub fn handle_started(&mut self, ctx: &mut Context, id: ScriptId, result: Result<u32, String>) {
        let Some(index) = self.queue.iter().position(|script| script.id == id) else { return };
        let (now, script) = (ctx.now(), &mut self.queue[index]);
        match result {
            Ok(pid) => script.state = ScriptState::Running { pid: Some(pid), since: now, killed: false },
            Err(cause) => {
                let text = format!("The script {} cannot be run: {cause}.", script.path.display());
                ctx.warn(text);
                self.end(ctx, index, ScriptExit::Code(NOT_STARTED_CODE));
            }
        }
        ctx.agenda.wake(Job::Scripts);
    }

    pub fn handle_exit(&mut self, ctx: &mut Context, id: ScriptId, exit: ScriptExit) {
        if let Some(index) = self.queue.iter().position(|script| script.id == id) {
            self.end(ctx, index, exit);
            ctx.agenda.wake(Job::Scripts);
        }
    }

    fn end(&mut self, ctx: &mut Context, index: usize, exit: ScriptExit) {
        let (now, script) = (ctx.now(), &mut self.queue[index]);
        let (signal, code) = match exit {
            ScriptExit::Code(code) => (0, code),
            ScriptExit::Signal(signal) => (signal, 0),
        };
        if (signal != 0 || code == RETRY_CODE) && script.runs < MAX_RUNS {
            let delay = ctx.tuning.script_retry_delay.saturating_mul(1 << (script.runs - 1));
            script.state = ScriptState::Scheduled { at: now + delay };
        } else if let Some(script) = self.queue.remove(index)
            && exit != ScriptExit::Code(0)
        {
            ctx.emit(EventKind::ScriptError, format!("{} {signal} {code}", script.path.display()));
        }
    }
}
