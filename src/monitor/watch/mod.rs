//! Links to servers and peers, what has been heard on them, and the means to act. Nothing here decides.

mod announce;
mod inspection;
mod installation;
mod introduction;
mod link;
mod mandate;
mod order;
mod pause;
mod peer;
mod peer_link;
mod probe;
mod proxies;
mod refresh;
mod report;
mod role;
mod roster;
mod server;
mod subscription;

pub use announce::About;
pub use installation::Installation;
pub use link::{Link, LinkError, Request, Roll};
pub use order::{Manner, OrderState};
pub use pause::{Pause, PauseState};
pub use peer::{Activity, Answer, Description, Management, Peer, Question, Settings, field_of, fields};
pub use peer_link::{COPIED_ID_MEMORY, PeerLink, PeerLinks};
pub use probe::Probe;
pub use refresh::refresh_all;
pub use report::{Changes, Report};
pub use role::{Role, StepDown};
pub use roster::{Attention, Roster};
pub use server::{News, Server};
