// The shape of /page.json, for the type checker. `Page` in report.rs produces it.

type Health = "ok" | "warning" | "failing-over" | "sdown" | "odown";
type Outcome =
  "promoted" | "observed" | "not-elected" | "no-good-replica" | "replica-timeout" | "master-timeout" | "abandoned";

/** The class that colours an element. */
type Tone = "good" | "warn" | "busy" | "bad" | "idle";

interface Page {
  id: string;
  version: string;
  taken_at_ms: number;
  current_epoch: number;
  tilt: boolean;
  save_error: string | null;
  /** Worst first. */
  rows: Row[];
  /** The one that was asked for, or without a name the worst. */
  group: Group | null;
  worst_groups: Group[];
  /** Since start-up. */
  failovers: number;
  history: Failover[];
  group_history: Failover[];
}

type Self = Pick<Page, "id" | "tilt">;

interface Row {
  name: string;
  health: Health;
  master: string;
  replicas: string[];
  concern: string | null;
  failovers: number;
}

interface Group {
  name: string;
  health: Health;
  can_fail_over: boolean;
  verdict: string;
  concerns: string[];
  notes: string[];
  /** By a member's address. */
  faults: Record<string, string>;
  paused_for_ms: number | null;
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
  version: string | null;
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
  lost_bytes: number;
  stages: { stage: string; ms: number }[];
}
