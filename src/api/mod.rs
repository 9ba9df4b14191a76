//! The RESP port without its sockets: a request in, a reply out.
//!
//! `serve` is the face it shows to a connection's task, `dispatch` takes one request through the `table`, and
//! `commands` holds what each does. Imports go one way: `serve`, `dispatch`, `commands`, `reload`, `call`, `pubsub`, `clients`,
//! `acl`, `table`, `mistakes`, and last `arguments`, `outcome` and `reply`.

mod acl;
mod arguments;
mod call;
mod clients;
mod commands;
mod dispatch;
mod mistakes;
mod outcome;
mod pubsub;
mod reload;
mod reply;
mod serve;
mod stats;
mod table;

use std::hash::{BuildHasher, RandomState};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Instant;

pub use acl::AccessError;
use acl::{DEFAULT_USER, Reason, Users};
use bstr::BString;
use clients::Clients;
pub use clients::{ClientKey, Origin};
pub use dispatch::Next;
pub use mistakes::Mistake;
use mistakes::Mistakes;
pub use outcome::{Errand, ErrandResult};
use pubsub::PubSub;
use reply::Reply;
pub use serve::Readiness;
use stats::Stats;
use table::Names;

use crate::config::{AddressMap, PasswordFiles, Settings};
use crate::monitor::Monitor;
use crate::wire::Id;

/// The Redis whose behaviour clients may count on. They decide by it which commands to send.
pub const REDIS_VERSION: &str = "7.4.0";
/// A kilobyte for each of the most users there can be.
const MAX_ACLFILE_BYTES: u64 = 10 << 20;

/// What only the daemon knows.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    pub config_file: PathBuf,
    pub executable: PathBuf,
    /// The service manager that is being kept informed, such as `systemd`.
    pub supervisor: Option<&'static str>,
    /// Certificates have been loaded, so a group can be given `tls yes`.
    pub has_tls: bool,
}

/// What the limit on open files allows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Capacity {
    /// `maxclients`, or fewer.
    pub clients: usize,
    /// Further connections, for peers and operators.
    pub reserve: usize,
    pub new_groups: usize,
    /// The limit itself.
    pub open_files: usize,
}

/// The answer to [`Api::authorize`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Granted,
    /// A user and password are needed, or those given are wrong.
    Unauthenticated,
    Forbidden,
}

pub struct Api {
    settings: Settings,
    facts: Facts,
    /// Unlike the sentinel's id, it changes with every start.
    run_id: Id,
    capacity: Capacity,
    names: Names,
    users: Users,
    users_changed: bool,
    /// As it was last read for a start or a reload.
    aclfile: Option<Vec<u8>>,
    passwords: PasswordFiles,
    acl_log: acl::Log,
    clients: Clients,
    next_client_id: u64,
    pubsub: PubSub,
    stats: Stats,
    /// The buffer in which every reply is made.
    reply: Reply,
    started_at: Instant,
    now: Instant,
    slice_ends: Instant,
    mistakes: Mistakes,
    shutdown_requested: bool,
}

impl Api {
    /// Reads the aclfile, if there is one, and has no other effect.
    pub fn new(settings: &Settings, facts: Facts) -> Result<Self, AccessError> {
        let read =
            |file: &Path| read_aclfile(file).map_err(|cause| AccessError::Unreadable { file: file.into(), cause });
        let aclfile = settings.access.aclfile.as_deref().map(read).transpose()?;
        let now = Instant::now();
        Ok(Self {
            settings: settings.clone(),
            facts,
            // The standard library keys every hasher from the system's random source.
            run_id: Id::generate(|| RandomState::new().hash_one(()) as u8),
            capacity: Capacity::default(),
            names: Names::new(&settings.renamed_commands),
            users: Users::configured(&settings.access, aclfile.as_deref())?,
            users_changed: false,
            aclfile,
            passwords: PasswordFiles::default(),
            acl_log: acl::Log::new(settings.access.acllog_max_len),
            clients: Clients::new(settings.max_clients, settings.client_timeout),
            next_client_id: 1,
            pubsub: PubSub::default(),
            stats: Stats::default(),
            reply: Reply::default(),
            started_at: now,
            now,
            slice_ends: now,
            mistakes: Mistakes::default(),
            shutdown_requested: false,
        })
    }

    /// What the operator should hear at start-up about the users and the renamed commands.
    pub fn warning(&self) -> Option<String> {
        let strangers = self.settings.access.password_files.keys().filter(|name| self.users.get(name).is_none());
        let strangers =
            strangers.map(|name| format!("user-pass-file is ignored for {name}, since there is no such user."));
        let sentences = self.requirepass_warning().into_iter().chain(strangers).chain(self.names.warnings.clone());
        let sentences: Vec<_> = sentences.collect();
        (!sentences.is_empty()).then(|| sentences.join(" "))
    }

    fn requirepass_warning(&self) -> Option<String> {
        let password = self.settings.access.requirepass.as_ref().filter(|password| !password.expose().is_empty())?;
        let user = self.users.default_user();

        let effect = if self.users.is_open() { "Clients need no password." } else { "Its password is refused." };
        // A `user default` line that does the same is reported with the file's other warnings.
        let ignored = self.settings.access.aclfile.is_some() && (user.passwordless || !user.accepts(password.expose()));
        ignored.then(|| format!("requirepass is ignored for clients, because the aclfile overrides it. {effect}"))
    }

    pub fn set_capacity(&mut self, capacity: Capacity) {
        self.capacity = capacity;
        self.clients.set_capacity(capacity.clients, capacity.reserve);
    }

    /// Call every 100 ms.
    pub fn tick(&mut self, monitor: &Monitor) {
        self.now = Instant::now();
        self.stats.sample(self.now);
        self.clients.tick(self.now);
        self.release_held(monitor);
    }

    /// Call whenever a write has ended or stalled.
    pub fn release_held(&mut self, monitor: &Monitor) {
        self.clients.release_held(|ticket| monitor.durability(ticket));
    }

    /// Only queues the message. The writes are paced, so that a crowd of subscribers delays nothing else.
    pub fn publish(&mut self, channel: impl AsRef<[u8]>, payload: impl AsRef<[u8]>) {
        let (payload, map) = (payload.as_ref(), &self.settings.address_map);
        let outer = (!map.is_empty()).then(|| map.outer_payload(payload));
        self.pubsub.publish(&mut self.clients, channel.as_ref(), [payload, outer.as_deref().unwrap_or(payload)]);
    }

    #[inline]
    fn address_map(&self, key: ClientKey) -> &AddressMap {
        if self.clients[key].origin.is_mapped { &self.settings.address_map } else { AddressMap::EMPTY }
    }

    /// The `user` lines for the configuration file, once they differ from those it was loaded with.
    pub fn saved_users(&self) -> Option<Vec<Vec<BString>>> {
        self.users_changed.then(|| self.users.to_save().map(|user| user.words()).collect())
    }

    pub fn shutdown_requested(&self) -> bool {
        self.shutdown_requested
    }

    /// Whether protected mode turns away a client, given whether it is on this machine.
    pub fn protects_from(&self, is_local: bool) -> bool {
        self.settings.protected_mode && !is_local && self.users.is_default_passwordless()
    }

    /// Whether a user and password, or nobody, may run a command such as `sentinel|masters`.
    /// A refusal goes to ACL LOG under the name `client`. An empty user is the default one.
    pub fn authorize(&mut self, login: Option<(&[u8], &[u8])>, command: &str, client: &str) -> Access {
        let name = login.map(|(name, _)| name).filter(|name| !name.is_empty()).unwrap_or(DEFAULT_USER);
        let user = match login {
            Some((_, password)) => self.users.authenticate(name, password),
            None if self.users.is_open() => Some(self.users.default_user()),
            None => return Access::Unauthenticated,
        };
        let allowed = |user: &acl::User| table::named(command.as_bytes()).is_some_and(|it| user.check(it, &[]).is_ok());
        let (reason, object, access) = match user {
            Some(user) if allowed(user) => return Access::Granted,
            // Another user may be allowed what the default one is not.
            Some(_) if login.is_none() => return Access::Unauthenticated,
            Some(_) => (Reason::Command, command, Access::Forbidden),
            None => (Reason::Auth, "AUTH", Access::Unauthenticated),
        };
        self.acl_log.record(reason, object.as_bytes(), name, client.to_owned(), Instant::now());
        access
    }

    pub fn note_mistake(&mut self, key: ClientKey, mistake: Mistake) {
        self.mistakes.report(mistake, &self.clients[key].origin.peer, self.now);
    }

    pub fn client_count(&self) -> usize {
        self.clients.count()
    }
}

/// Blocks. After start-up, it is the daemon that calls this, on another thread.
pub fn read_aclfile(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut text = Vec::new();
    if std::fs::File::open(path)?.take(MAX_ACLFILE_BYTES + 1).read_to_end(&mut text)? as u64 > MAX_ACLFILE_BYTES {
        return Err(std::io::Error::other(format!("it is larger than {} MB", MAX_ACLFILE_BYTES >> 20)));
    }
    Ok(text)
}
