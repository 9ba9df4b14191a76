//! What a managed group's elections leave in the data.

use super::{Node, Reply};

/// As `FCALL_RO sentinel_marker 0` shows it.
#[derive(Debug, PartialEq, Eq)]
pub struct Marker(pub String);

impl Node {
    #[track_caller]
    pub fn marker(&self) -> Option<Marker> {
        match self.query("FCALL_RO sentinel_marker 0") {
            Reply::Error(_) => None,
            reply => Some(Marker(reply.text().to_owned())),
        }
    }
}

impl Marker {
    fn values(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.0.split(',').filter_map(move |field| field.strip_prefix(name)?.strip_prefix('='))
    }

    pub fn group_id(&self) -> &str {
        self.values("group").next().unwrap()
    }

    pub fn epoch(&self) -> u64 {
        self.values("epoch").next().unwrap().parse().unwrap()
    }

    pub fn members(&self) -> usize {
        self.values("member").count()
    }

    pub fn has_master(&self, server: &Node) -> bool {
        self.values("master").any(|master| master == format!("{}/{}", server.ip(), server.port()))
    }

    /// Whether the server has run without a break since that election.
    #[track_caller]
    pub fn names_process_of(&self, server: &Node) -> bool {
        let run_id = &server.info()["run_id"];
        self.values("member").any(|member| member.ends_with(run_id.as_str()))
    }
}
