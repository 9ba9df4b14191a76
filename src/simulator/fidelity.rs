//! Holds the modelled servers to real ones: both get the same role changes and restarts, and their INFO must agree.
//!
//! `SERVER_BINARY` names another release than the system's.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::story::*;
use super::world::Node;
use crate::wire::{Id, Info, Point};

fn server_program() -> Command {
    Command::new(std::env::var_os("SERVER_BINARY").unwrap_or_else(|| "redis-server".into()))
}

fn is_redis(major: u8) -> bool {
    let version = server_program().arg("--version").output().expect("redis-server should be installed");
    version.stdout.starts_with(format!("Redis server v={major}.").as_bytes())
}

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
        let mut server = server_program();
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
    // The model has two kinds of server: as Redis 8, and as 7.0.
    let (is_6, is_8) = (is_redis(6), is_redis(8));
    let mut model = cast(3, 0).recent(if is_8 { &[A, B, C] } else { &[] }).without_clients().begin();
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
                // A 6.2 master takes no position from its snapshot, as if that were an append-only file.
                let forgets = is_6 && disk != Nothing && model.server(node).saved_master.is_none();
                model.restart(node, if forgets { AppendOnlyFile } else { disk });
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
        let is_reported = |line: &&str| !(is_6 && line.starts_with("total_net_repl_input_bytes:"));
        let info = |index| world.info(index).split_inclusive('\n').filter(is_reported).collect::<String>();
        let modelled: Vec<_> = running.map(|index| Info::parse(info(index).as_bytes())).collect();
        let expected = digest(&modelled, &mut model_ids);
        eventually(|| {
            let mut ids = real_ids.clone();
            let mut infos = real.each_ref().map(Real::info);
            // 6.2 does not say what a start has loaded. It may hide an empty start, but must not report a false one.
            for (info, modelled) in infos.iter_mut().flatten().zip(modelled.iter().flatten()) {
                info.started_empty |= is_6 && modelled.started_empty;
            }
            let found = digest(&infos, &mut ids);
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
            eventually(|| {
                let info: String = redis::from_redis_value(server.call("INFO persistence").unwrap()).unwrap();
                let signs = ["aof_enabled:1", "aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0"];
                let is_written = signs.iter().all(|sign| info.contains(sign));
                is_written.then_some(()).ok_or("no append-only file is written".into())
            });
        }
    }
    server.kill();
}
