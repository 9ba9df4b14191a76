//! Every query of the Grafana dashboard, asked of a real Prometheus.

use std::fs;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::*;

/// What Grafana would put in.
const VARIABLES: [(&str, &str); 4] = [("$job", ".+"), ("$group", ".+"), ("$__rate_interval", "1m"), ("$__range", "6h")];

fn queries() -> Vec<String> {
    let text = fs::read_to_string(repository().join("packaging/dashboard.json")).unwrap();
    let text = VARIABLES.iter().fold(text, |text, (name, value)| text.replace(name, value));
    let dashboard: Value = serde_json::from_str(&text).unwrap();
    let targets = dashboard["panels"].as_array().unwrap().iter().flat_map(|it| it["targets"].as_array().unwrap());
    let label_values = dashboard["templating"]["list"].as_array().unwrap().iter().filter_map(|variable| {
        let arguments = variable["query"].as_str()?.strip_prefix("label_values(")?.strip_suffix(')')?;
        arguments.rsplit_once(", ").map(|(series, label)| format!(r#"{series} unless on ({label}) vector(1)"#))
    });
    targets.map(|target| target["expr"].as_str().unwrap().to_owned()).chain(label_values).collect()
}

/// Waits for the query to give numbers, and returns the first.
#[track_caller]
fn ask(prometheus: Http, query: &str) -> f64 {
    let parameters = form_urlencoded::Serializer::new(String::new()).append_pair("query", query).finish();
    wait_for_ok(query, || {
        let body = prometheus.exchange(&format!("GET /api/v1/query?{parameters} HTTP/1.0\r\n\r\n")).body;
        let reply: Value = serde_json::from_str(&body).unwrap_or_default();
        let value = reply["data"]["result"][0]["value"][1].as_str().and_then(|it| it.parse::<f64>().ok());
        value.filter(|value| value.is_finite()).ok_or(body)
    })
}

#[test]
fn every_query_has_data_after_a_failover() {
    let (ports @ [.., of_proxy], server, authority) =
        ([(); 4].map(|()| Http::reserve()), Http::reserve(), Authority::new());
    let tls = authority.lines();
    let with_ports = move |index: usize, node: NodeBuilder| {
        node.line(ports[index].line()).line(format!("{tls}tls-port {}", free_port()))
    };
    let mut group = Group::builder().each_sentinel(with_ports).start();
    let (listen, sentinel) = (std::net::SocketAddr::from(([127, 0, 0, 1], free_port())), group.sentinels[0].addr());
    let proxy = format!("proxy {GROUP} --listen {listen} --sentinels {sentinel} --http-listen {}", of_proxy.0);
    let _proxy = Process::spawn(subcommand(&proxy).stdout(Stdio::null()));
    let folder = tempfile::tempdir().unwrap();
    let job = json!({"job_name": "redis-sentinel", "static_configs": [{"targets": ports.map(|it| it.0.to_string())}]});
    let config = json!({"global": {"scrape_interval": "500ms"}, "scrape_configs": [job]});
    fs::write(folder.path().join("config.yml"), config.to_string()).unwrap();
    let flags = ["--config.file=config.yml", "--storage.tsdb.path=data", "--log.level=error", "--web.listen-address"];
    let _prometheus = Process::spawn(prometheus().args(flags).arg(server.0.to_string()).current_dir(folder.path()));
    wait_for("every target to be scraped", || ask(server, "sum(up)") == 4.0);
    wait_for("the proxy", || of_proxy.get("/readyz").status == 200);

    group.master.kill();
    Client::connect(listen).unwrap().ok("SET key value");

    let queries = queries();
    assert!(queries.len() > 15);
    queries.iter().for_each(|query| _ = ask(server, query));
    let (masters_down, with_problems) = (&queries[0], &queries[2]);
    wait_for("the dead server to show", || [masters_down, with_problems].map(|it| ask(server, it)) == [0.0, 1.0]);
}
