// The shape of /page.json, for the type checker. `Page` in report.rs produces it.

type Health = "ok" | "warning" | "failing-over" | "sdown" | "odown";
type Outcome =
  "promoted" | "observed" | "not-elected" | "no-good-replica" | "replica-timeout" | "master-timeout" | "abandoned";

/** The class that colours an element. */
type Tone = "good" | "warn" | "busy" | "bad" | "idle";

interface Page {
  id: string;
  version: string;
  current_epoch: number;
  tilt: boolean;
  save_error: string | null;
  /** Worst first. */
  rows: Row[];
  group: Group | null;
  history: Failover[];
  group_history: Failover[];
}

interface Row {
  name: string;
  health: Health;
  master: string;
  concern: string | null;
}

interface Group {
  name: string;
  health: Health;
  can_fail_over: boolean;
  verdict: string;
  waiting_for: string | null;
  problems: string[];
  quorum: number;
  votes_needed: number;
  votes_reachable: number;
  config_epoch: number;
  master: Server;
  replicas: Replica[];
  peers: Peer[];
}

interface Server {
  addr: string;
  down: boolean;
  connected: boolean;
  link_error: string | null;
}

interface Replica extends Server {
  priority: number;
  replicating: boolean;
  lag_bytes: number | null;
  rank: number | null;
  unfit: string | null;
}

interface Peer extends Server {
  id: string;
  sees_master_down: boolean;
  other_master: string | null;
}

interface Failover {
  group: string;
  started_at_ms: number;
  cause: string;
  leader: string;
  epoch: number;
  old_master: string;
  new_master: string | null;
  outcome: Outcome;
  detail: string | null;
  stages: { stage: string; ms: number }[];
}
