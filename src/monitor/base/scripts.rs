//! The queue of notification and client-reconfig scripts, with stock Sentinel's limits and retries.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use bstr::BString;

use super::agenda::Job;
use super::context::Context;
use super::{EventKind, Output, Time};

const MAX_RUNNING: usize = 16;
const MAX_QUEUED: usize = 256;
const MAX_RUNS: u32 = 10;
/// The exit code with which a script asks to be run again.
const RETRY_CODE: i32 = 1;
/// The exit code that stock Sentinel reports for a script that could not be started.
const NOT_STARTED_CODE: i32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScriptId(u64);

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
    pub queue: VecDeque<Script>,
    overflowing: bool,
}

impl Context {
    pub fn queue_script(&mut self, path: &Path, args: Vec<BString>) {
        let (id, state) = (ScriptId(self.serial()), ScriptState::Scheduled { at: self.now() });
        let queue = &mut self.scripts.queue;
        queue.push_back(Script { id, path: path.to_owned(), args, runs: 0, state });
        let full = queue.len() > MAX_QUEUED;
        if full {
            queue.iter().position(|script| !script.is_running()).and_then(|oldest| queue.remove(oldest));
        }
        if !std::mem::replace(&mut self.scripts.overflowing, full) && full {
            self.warn(format!("{MAX_QUEUED} scripts are queued; the oldest are being dropped."));
        }
        self.agenda.wake(Job::Scripts);
    }

    pub fn step_scripts(&mut self) {
        let mut queue = std::mem::take(&mut self.scripts.queue);
        let mut running = queue.iter().filter(|script| script.is_running()).count();
        for script in &mut queue {
            match script.state {
                ScriptState::Scheduled { at } if running < MAX_RUNNING && self.due(at) => {
                    running += 1;
                    script.runs += 1;
                    script.state = ScriptState::Running { pid: None, since: self.now(), killed: false };
                    let (path, args) = (script.path.clone(), script.args.clone());
                    self.output(Output::RunScript { script: script.id, path, args });
                }
                ScriptState::Running { pid: Some(pid), since, killed: false }
                    if self.overdue(since + self.tuning.script_max_runtime) =>
                {
                    script.state = ScriptState::Running { pid: Some(pid), since, killed: true };
                    self.emit(EventKind::ScriptTimeout, format!("{} {pid}", script.path.display()));
                    self.output(Output::KillScript { pid });
                }
                _ => {}
            }
        }
        self.scripts.queue = queue;
    }

    pub fn script_started(&mut self, id: ScriptId, result: Result<u32, String>) {
        let Some(index) = self.scripts.queue.iter().position(|script| script.id == id) else { return };
        let (now, script) = (self.now(), &mut self.scripts.queue[index]);
        match result {
            Ok(pid) => script.state = ScriptState::Running { pid: Some(pid), since: now, killed: false },
            Err(cause) => {
                let text = format!("The script {} cannot be run: {cause}.", script.path.display());
                self.warn(text);
                self.script_ended(index, ScriptExit::Code(NOT_STARTED_CODE));
            }
        }
        self.agenda.wake(Job::Scripts);
    }

    pub fn script_exited(&mut self, id: ScriptId, exit: ScriptExit) {
        if let Some(index) = self.scripts.queue.iter().position(|script| script.id == id) {
            self.script_ended(index, exit);
            self.agenda.wake(Job::Scripts);
        }
    }

    fn script_ended(&mut self, index: usize, exit: ScriptExit) {
        let (now, script) = (self.now(), &mut self.scripts.queue[index]);
        let (signal, code) = match exit {
            ScriptExit::Code(code) => (0, code),
            ScriptExit::Signal(signal) => (signal, 0),
        };
        if (signal != 0 || code == RETRY_CODE) && script.runs < MAX_RUNS {
            let delay = self.tuning.script_retry_delay.saturating_mul(1 << (script.runs - 1));
            script.state = ScriptState::Scheduled { at: now + delay };
        } else if let Some(script) = self.scripts.queue.remove(index)
            && exit != ScriptExit::Code(0)
        {
            self.emit(EventKind::ScriptError, format!("{} {signal} {code}", script.path.display()));
        }
    }
}
