//! Holds the modelled servers to real ones: both get the same role changes and restarts, and their INFO must agree.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::story::*;
use super::world::Node;
use crate::wire::{Id, Info, Point};

struct Real {
    folder: TempDir,
    port: u16,
    process: Option<Child>,
}

impl Real {
    fn new() -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        Self { folder: TempDir::new().unwrap(), port, process: None }
    }

    fn call(&self, command: &str) -> redis::RedisResult<redis::Value> {
        let mut words = command.split(' ');
        let mut connection = redis::Client::open(("127.0.0.1", self.port))?.get_connection()?;
        redis::cmd(words.next().unwrap()).arg(words.collect::<Vec<_>>()).query(&mut connection)
    }

    fn info(&self) -> Option<Info> {
        Info::parse(redis::from_redis_value::<String>(self.call("INFO").ok()?).ok()?.as_bytes())
    }

    fn start(&mut self, master: Option<u16>, append_only: bool) {
        let mut server = Command::new("redis-server");
        server.current_dir(self.folder.path()).stdout(Stdio::null());
        server.args(["--bind", "127.0.0.1", "--port", &self.port.to_string(), "--save", ""]);
        server.args(["--repl-diskless-sync", "no", "--repl-ping-replica-period", "3600"]);
        server.args(["--appendonly", if append_only { "yes" } else { "no" }]);
        server.args(master.iter().flat_map(|port| ["--replicaof".into(), "127.0.0.1".into(), port.to_string()]));
        self.process = Some(server.spawn().expect("redis-server should be installed"));
        eventually(|| self.info().filter(|info| !info.loading).map(drop).ok_or("the server does not start".into()));
    }

    fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().and_then(|()| process.wait()).unwrap();
        }
    }
}

impl Drop for Real {
    fn drop(&mut self) {
        self.kill();
    }
}

fn eventually(mut probe: impl FnMut() -> Result<(), String>) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while let Err(trouble) = probe() {
        assert!(Instant::now() < deadline, "{trouble}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// What a sentinel concludes from. Ids are numbered by first appearance, and offsets by their order.
fn digest(infos: &[Option<Info>], known_ids: &mut Vec<Id>) -> Vec<String> {
    let mut number = |id: Id| {
        known_ids.extend((!known_ids.contains(&id)).then_some(id));
        known_ids.iter().position(|&known| known == id)
    };
    let describe = |info: &Info| {
        let kin = |id| infos.iter().flatten().filter(move |other| other.replication_id == id);
        let behind = kin(info.replication_id).filter(|other| other.offset > info.offset).count();
        let link = info.upstream.as_ref().map(|upstream| (upstream.link_up, upstream.link_down_for.is_some()));
        let history = info.replication_id.and_then(&mut number);
        let fork = info.forked_from.map(|Point { history: parent, offset: fork }| {
            (number(parent), kin(Some(parent)).map(|other| other.offset.cmp(&fork)).collect::<Vec<_>>())
        });
        let keys = (info.has_keys, info.started_empty && info.is_master());
        let syncs = (info.has_synced(), info.has_served_a_sync());
        format!("link {link:?}, syncs {syncs:?}, keys {keys:?}, history {history:?}, fork {fork:?}, behind {behind}")
    };
    infos.iter().flatten().map(describe).collect()
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Write(Node),
    Save(Node),
    Stop(Node, Disk),
    Start(Node, Disk),
    Point(Node, Option<Node>),
}

#[test]
fn modelled_servers_report_what_real_ones_do() {
    use Disk::*;
    use Step::*;
    #[rustfmt::skip]
    let script = [
        Write(A), Save(A), Write(A), Stop(C, Everything), Write(A), Stop(A, OldSnapshot), Start(C, Everything),
        Point(B, None), Write(B), Point(C, Some(B)), Start(A, OldSnapshot), Point(A, Some(B)), Write(B),
        Stop(B, Everything), Start(B, Everything), Write(B), Stop(A, OldSnapshot), Stop(C, Nothing),
        Stop(B, AppendOnlyFile), Start(A, OldSnapshot), Start(C, Nothing), Point(A, Some(C)),
        Start(B, AppendOnlyFile), Write(B), Point(A, None), Point(B, Some(A)), Stop(A, Nothing), Start(A, Nothing),
    ];
    let mut model = cast(3, 0).without_clients().begin();
    let mut real = [(); 3].map(|()| Real::new());
    let ports = real.each_ref().map(|server| server.port);
    real.iter_mut().enumerate().for_each(|(index, server)| server.start((index > 0).then_some(ports[0]), false));
    let (mut model_ids, mut real_ids) = (Vec::new(), Vec::new());
    for step in script {
        let (Write(node) | Save(node) | Stop(node, _) | Start(node, _) | Point(node, _)) = step;
        let server = &mut real[node.index()];
        let call = |command: &str| drop(server.call(command).unwrap());
        match step {
            Write(_) => {
                call("INCR counter");
                model.world.write_to(node.index());
            }
            Save(_) => {
                call("SAVE");
                model.save(node);
            }
            Stop(_, disk) => {
                prepare_disk(server, disk);
                model.crash(node);
            }
            Start(_, disk) => {
                server.start(model.server(node).saved_master.map(|master| ports[master]), disk == AppendOnlyFile);
                model.restart(node, disk);
            }
            Point(_, master) => {
                call(&master.map_or("SLAVEOF NO ONE".into(), |to| format!("SLAVEOF 127.0.0.1 {}", ports[to.index()])));
                model.point(node, master).server(node).saved_master = master.map(Node::index);
            }
        }
        // The model's masters PING their replicas, and none of those may be on its way.
        let offsets = |model: &Story| model.world.servers.iter().map(|it| it.data.offset).collect::<Vec<_>>();
        while offsets(model.pass(5000)) != offsets(model.pass(50)) {}
        let world = &model.world;
        let running = (0..3).filter(|&index| world.servers[index].crashed_at.is_none());
        let expected =
            digest(&running.map(|index| Info::parse(world.info(index).as_bytes())).collect::<Vec<_>>(), &mut model_ids);
        eventually(|| {
            let mut ids = real_ids.clone();
            let found = digest(&real.each_ref().map(Real::info), &mut ids);
            if found != expected {
                return Err(format!("after {step:?} the model has {expected:#?}, and real servers {found:#?}"));
            }
            real_ids = ids;
            Ok(())
        });
    }
}

/// Kills the server, leaving it what `disk` says.
fn prepare_disk(server: &mut Real, disk: Disk) {
    match disk {
        Disk::Nothing => std::fs::remove_file(server.folder.path().join("dump.rdb")).unwrap(),
        Disk::OldSnapshot => {}
        Disk::Everything => drop(server.call("SAVE").unwrap()),
        Disk::AppendOnlyFile | Disk::ShortAppendOnlyFile => {
            server.call("CONFIG SET appendonly yes").unwrap();
            let manifest = server.folder.path().join("appendonlydir/appendonly.aof.manifest");
            let has_base = || std::fs::read_to_string(&manifest).is_ok_and(|text| text.contains("type b"));
            eventually(|| has_base().then_some(()).ok_or("no append-only file is written".into()));
        }
    }
    server.kill();
}
