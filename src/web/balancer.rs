//! `/master` and `/replica`: whether a load balancer should send clients to a server.

use http::StatusCode;
use http::request::Parts;

use super::{Reply, text, unavailable};
use crate::monitor::{GroupSnapshot, ServerSnapshot};
use crate::wire::Addr;

pub struct Question {
    pub group: String,
    server: Addr,
    role: Role,
}

enum Role {
    Master,
    Replica { max_lag_bytes: Option<u64> },
}

impl Question {
    /// An unknown parameter is a mistake, or a misspelt limit would let every replica through.
    pub fn of(request: &Parts) -> Result<Self, &'static str> {
        let (mut group, mut server) = (None, None);
        let mut role =
            if request.uri.path() == "/master" { Role::Master } else { Role::Replica { max_lag_bytes: None } };
        for (name, value) in form_urlencoded::parse(request.uri.query().unwrap_or_default().as_bytes()) {
            match (&*name, &mut role) {
                ("group", _) => group = Some(value.into_owned()),
                ("server", _) => server = Some(parse_server(&value).ok_or("The server must be HOST:PORT.")?),
                ("max-lag-bytes", Role::Replica { max_lag_bytes }) => {
                    *max_lag_bytes = Some(value.parse().map_err(|_| "max-lag-bytes must be a whole number.")?);
                }
                _ => return Err("The parameters are group, server and, for /replica, max-lag-bytes."),
            }
        }
        let (group, server) = group.zip(server).ok_or("Name the group and the server: ?group=NAME&server=HOST:PORT")?;
        Ok(Self { group, server, role })
    }

    pub fn answer(&self, group: Option<&GroupSnapshot>) -> Reply {
        let Some(group) = group else { return unavailable("This sentinel watches no group of that name.") };
        self.objection(group).map_or_else(|| text(StatusCode::OK, "ok"), |objection| unavailable(&objection))
    }

    fn objection(&self, group: &GroupSnapshot) -> Option<String> {
        let addr = self.server.to_string();
        let is_meant = |server: &ServerSnapshot| server.addr.eq_ignore_ascii_case(&addr);
        let replica = group.replicas.iter().find(|replica| is_meant(&replica.server));
        match (&self.role, replica) {
            (Role::Master, _) if !is_meant(&group.master) => Some(format!("The master is {}.", group.master.addr)),
            // A broken link alone is no verdict: every change of role drops the sentinels' links.
            (Role::Master, _) => group.master.down.then(|| "It is the master, but it is down.".into()),
            (_, None) if is_meant(&group.master) => Some("It is the master.".into()),
            (_, None) => Some("The group has no replica at that address.".into()),
            (_, Some(replica)) if replica.server.down => Some("It is down.".into()),
            (_, Some(replica)) if !replica.replicating => Some("It does not replicate from the master.".into()),
            (Role::Replica { max_lag_bytes }, Some(replica)) => match (replica.lag_bytes, (*max_lag_bytes)?) {
                (Some(lag), limit) => (lag > limit).then(|| format!("It is {lag} bytes behind.")),
                (None, _) => Some("Its lag is not known.".into()),
            },
        }
    }
}

fn parse_server(text: &str) -> Option<Addr> {
    let (host, port) = text.rsplit_once(':')?;
    let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
    Addr::parse(host.as_bytes(), port.as_bytes())
}
