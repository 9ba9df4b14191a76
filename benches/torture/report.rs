//! What is printed before a run and after it.

use std::time::Duration;

use crate::deployment::{DOWN_AFTER, FAILOVER_TIMEOUT};
use crate::options::Options;
use crate::schedule::{Episode, Schedule};
use crate::trial::Outcome;

type Figure = fn(&Outcome) -> String;

const ROWS: [(&str, Figure); 10] = [
    ("Writes acknowledged", |outcome| outcome.ledger.acknowledged().to_string()),
    ("Confirmed by WAIT", |outcome| outcome.ledger.confirmed().to_string()),
    ("Lost", |outcome| outcome.ledger.lost().to_string()),
    ("Lost although confirmed", |outcome| outcome.ledger.lost_although_confirmed().to_string()),
    ("Without a writable master", |outcome| seconds(outcome.ledger.time_without_master())),
    ("Without confirmed writes", |outcome| seconds(outcome.ledger.time_without_confirmation())),
    ("Servers erased", |outcome| outcome.erasures.to_string()),
    ("Operator needed, as documented", |outcome| outcome.calls.documented.to_string()),
    ("Operator needed otherwise", |outcome| outcome.calls.undocumented.to_string()),
    ("Converged after", |outcome| outcome.convergence.as_ref().map_or("never".into(), |&took| seconds(took))),
];

pub fn print_plan(options: &Options, schedule: &Schedule) {
    let Options { seed, hosts, .. } = options;
    let (length, confirmations) = (options.length(), options.confirmations());
    println!("Seed {seed}, {length:?}, {hosts} hosts, WAIT {confirmations}.");
    println!("Sentinels have down-after {DOWN_AFTER:?} and failover-timeout {FAILOVER_TIMEOUT:?}.");
    for host in 0..*hosts {
        let stop =
            if options.has_aof(host) { "SIGKILL, and restarts from its AOF" } else { "SIGTERM, and saves an RDB" };
        println!("The server on host {host} is stopped by {stop}.");
    }
    println!("\nFaults, where M is the master's host as each begins, and M+1 the next:");
    for Episode { span, fault } in &schedule.0 {
        let what = fault.describe(|place| if place == 0 { "M".into() } else { format!("M+{place}") });
        println!("{}  {what}", from_to(span.start, span.end));
    }
}

pub fn print_outcomes(outcomes: &[&Outcome]) {
    outcomes.iter().copied().for_each(print_troubles);
    print_table(outcomes);
    for outcome in outcomes {
        if let Some(failure) = outcome.failure() {
            println!("\nFAILED: {}: {failure}", outcome.contender);
        }
    }
}

fn print_troubles(outcome: &Outcome) {
    let Outcome { contender, ledger, convergence, timeline, .. } = outcome;
    if outcome.failure().is_some() {
        return print!("\n{contender}: what happened\n{timeline}");
    }
    if ledger.lost_although_confirmed() > 0 {
        println!("\n{contender}: lost although confirmed");
    }
    for loss in ledger.confirmed_losses() {
        println!("{}  {loss}", from_to(*loss.span.start(), *loss.span.end()));
    }
    if let Err(obstacle) = convergence {
        println!("\n{contender} did not converge, so its newest master's writes count as kept: {obstacle}");
    }
}

/// In Markdown.
fn print_table(outcomes: &[&Outcome]) {
    let label_width = ROWS.iter().map(|(label, _)| label.len()).max().unwrap();
    let width = |outcome: &Outcome| outcome.contender.to_string().len().max("3600.0 s".len());
    let print_row = |label: &str, cell: &dyn Fn(&Outcome) -> String| {
        let cells: String = outcomes.iter().map(|each| format!(" {:>1$} |", cell(each), width(each))).collect();
        println!("| {label:label_width$} |{cells}");
    };
    println!();
    print_row("", &|outcome| outcome.contender.to_string());
    print_row(&"-".repeat(label_width), &|outcome| "-".repeat(width(outcome) - 1) + ":");
    for (label, figure) in ROWS {
        print_row(label, &figure);
    }
}

fn from_to(start: Duration, end: Duration) -> String {
    format!("{:8.2} to {:6.2} s", start.as_secs_f64(), end.as_secs_f64())
}

fn seconds(duration: Duration) -> String {
    format!("{:.1} s", duration.as_secs_f64())
}
