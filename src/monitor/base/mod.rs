//! What every module of the monitor uses: time, the agenda, the disk, names, scripts, and the way out.

mod agenda;
mod clock;
mod context;
mod disk;
mod event;
mod history;
mod logins;
mod names;
mod output;
mod packing;
mod placement;
mod policy;
mod review;
mod scripts;
mod time;
mod tuning;

pub use agenda::{GroupId, Job, PeerLinkId};
pub use context::{Cadence, Context, Setup};
pub use disk::{Durability, Ticket};
pub use event::{Event, EventKind};
pub use history::{FailoverRecord, FailoverTotals, Outcome, StageTime};
pub use logins::Logins;
pub use names::Names;
pub use output::{LinkId, Output, ScriptId};
pub use packing::Packed;
pub use placement::Preference;
pub use policy::Policy;
pub use review::Review;
pub use scripts::{Script, ScriptExit, ScriptState, Scripts};
pub use time::{Clocks, TICK, Time, next_try};
pub use tuning::{SimulatedFailures, Tuning};
