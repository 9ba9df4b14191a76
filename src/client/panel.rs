//! All the sentinels of a group, asked side by side.

use std::{io, thread};

use super::{Access, Connection, Endpoint, Error, View};

pub struct Panel<'a> {
    group: &'a str,
    access: &'a Access,
    members: Vec<Member>,
}

struct Member {
    endpoint: Endpoint,
    connection: Option<Connection>,
}

#[derive(Default)]
pub struct Answers {
    /// One for each sentinel, at however many addresses it was asked.
    pub views: Vec<View>,
    pub failures: Vec<(Endpoint, Error)>,
}

impl<'a> Panel<'a> {
    pub fn new(group: &'a str, access: &'a Access, endpoints: impl IntoIterator<Item = Endpoint>) -> Self {
        let mut panel = Self { group, access, members: Vec::new() };
        endpoints.into_iter().for_each(|endpoint| panel.add(endpoint));
        panel
    }

    fn add(&mut self, endpoint: Endpoint) {
        if self.members.iter().all(|member| member.endpoint != endpoint) {
            self.members.push(Member { endpoint, connection: None });
        }
    }

    /// Asks that sentinel no more.
    pub fn dismiss(&mut self, endpoint: &Endpoint) {
        self.members.retain(|member| member.endpoint != *endpoint);
    }

    pub fn ask(&mut self) -> Answers {
        let mut answers = Answers::default();
        self.ask_from(0, &mut answers);
        answers
    }

    /// Also asks the live peers of those who answer, and keeps them for the next time.
    pub fn ask_with_peers(&mut self) -> Answers {
        let (mut answers, asked) = (self.ask(), self.members.len());
        let peers = answers.views.iter().flat_map(|view| &view.peers);
        let unasked = peers.filter(|peer| peer.is_up() && answers.views.iter().all(|view| view.id != peer.id()));
        unasked.for_each(|peer| self.add((&peer.addr).into()));
        self.ask_from(asked, &mut answers);
        answers
    }

    /// Runs `talk` on the connection to one sentinel, and closes that if it fails.
    pub fn with<T>(
        &mut self,
        endpoint: &Endpoint,
        talk: impl FnOnce(&mut Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let member = self.members.iter_mut().find(|member| member.endpoint == *endpoint);
        member.ok_or_else(|| io::Error::other("it no longer answers"))?.with(self.access, talk)
    }

    fn ask_from(&mut self, first: usize, answers: &mut Answers) {
        let (group, access) = (self.group, self.access);
        thread::scope(|scope| {
            let start = |member: &'_ mut Member| {
                let endpoint = member.endpoint.clone();
                member.with(access, |connection| View::fetch(connection, &endpoint, group))
            };
            let threads: Vec<_> = self.members[first..]
                .iter_mut()
                .map(|member| {
                    (member.endpoint.clone(), thread::Builder::new().spawn_scoped(scope, move || start(member)))
                })
                .collect();
            for (endpoint, thread) in threads {
                let joined = thread.and_then(|thread| thread.join().map_err(|_| io::Error::other("a thread failed")));
                match joined.map_err(Error::from).flatten() {
                    Ok(view) if answers.views.iter().any(|known| known.id == view.id) => {}
                    Ok(view) if answers.views.first().is_some_and(|first| first.is_mapped() != view.is_mapped()) => {
                        answers.failures.push((endpoint, Error::OtherAddresses));
                    }
                    Ok(view) => answers.views.push(view),
                    Err(error) => answers.failures.push((endpoint, error)),
                }
            }
        });
    }
}

impl Member {
    fn with<T>(&mut self, access: &Access, talk: impl FnOnce(&mut Connection) -> Result<T, Error>) -> Result<T, Error> {
        let mut connection =
            self.connection.take().map_or_else(|| Connection::open_as_operator(&self.endpoint, access), Ok)?;
        let outcome = talk(&mut connection)?;
        self.connection = Some(connection);
        Ok(outcome)
    }
}
