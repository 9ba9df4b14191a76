//! The subcommands that change the sentinel as a whole.

use std::time::Duration;

use super::{check_lengths, millis};
use crate::api::arguments::{choose, is, pattern, shown};
use crate::api::call::Call;
use crate::api::outcome::{Outcome, Stop, refusal};
use crate::config::{GlobalOption, MAX_OPTION_NUMBER};
use crate::monitor::{SimulatedFailures, Tuning};
use crate::wire::number;

type Period = fn(&mut Tuning) -> &mut Duration;

const PERIODS: [(&str, Period); 13] = [
    ("INFO-PERIOD", |tuning| &mut tuning.info_period),
    ("PING-PERIOD", |tuning| &mut tuning.ping_period),
    ("ASK-PERIOD", |tuning| &mut tuning.ask_period),
    ("PUBLISH-PERIOD", |tuning| &mut tuning.publish_period),
    ("DEFAULT-DOWN-AFTER", |tuning| &mut tuning.default_down_after),
    ("DEFAULT-FAILOVER-TIMEOUT", |tuning| &mut tuning.default_failover_timeout),
    ("TILT-TRIGGER", |tuning| &mut tuning.tilt_trigger),
    ("TILT-PERIOD", |tuning| &mut tuning.tilt_period),
    ("SLAVE-RECONF-TIMEOUT", |tuning| &mut tuning.replica_reconf_timeout),
    ("MIN-LINK-RECONNECT-PERIOD", |tuning| &mut tuning.min_link_reconnect_period),
    ("ELECTION-TIMEOUT", |tuning| &mut tuning.election_timeout),
    ("SCRIPT-MAX-RUNTIME", |tuning| &mut tuning.script_max_runtime),
    ("SCRIPT-RETRY-DELAY", |tuning| &mut tuning.script_retry_delay),
];

pub fn config(call: &mut Call) -> Outcome {
    match call.args {
        [verb, patterns @ ..] if is(verb, "get") && !patterns.is_empty() => get_options(call, patterns),
        [verb, pairs @ ..] if is(verb, "set") && pairs.len() > 1 => set_options(call, pairs),
        _ => Err(Stop::fixed("ERR Only SENTINEL CONFIG GET <option> / SET <option> <value> are supported.")),
    }
}

fn get_options(call: &mut Call, patterns: &[&[u8]]) -> Outcome {
    let patterns = patterns.iter().map(|word| pattern(word, true)).collect::<Result<Vec<_>, _>>()?;
    let is_wanted = |option: &GlobalOption| patterns.iter().any(|pattern| pattern.matches(option.name().as_bytes()));
    let wanted: Vec<_> = GlobalOption::all().filter(is_wanted).collect();
    call.out.map(wanted.len());
    for option in wanted {
        call.out.bulk(option.name());
        call.out.bulk(call.monitor.options().get(option));
    }
    Ok(())
}

fn set_options(call: &mut Call, pairs: &[&[u8]]) -> Outcome {
    check_lengths(pairs)?;
    let (mut options, mut seen) = (call.monitor.options().clone(), Vec::new());
    for pair in pairs.chunks(2) {
        let name = shown(pair[0]);
        let option = GlobalOption::from_name(pair[0])
            .ok_or_else(|| refusal!("ERR Invalid argument '{name}' to SENTINEL CONFIG SET"))?;
        if seen.contains(&option) {
            return Err(refusal!("ERR Duplicate argument '{name}' to SENTINEL CONFIG SET"));
        }
        seen.push(option);
        let value = pair.get(1).ok_or_else(|| refusal!("ERR Missing argument '{name}' value"))?;
        if option == GlobalOption::SentinelPass
            && !value.is_empty()
            && call.api.settings.access.sentinel_pass_file.is_some()
        {
            return Err(Stop::fixed("ERR The peers' password comes from sentinel-pass-file. Change it there"));
        }
        // Any bytes are a valid password, so none is ever shown here.
        options
            .set(option, value)
            .map_err(|_| refusal!("ERR Invalid value '{}' to SENTINEL CONFIG SET '{name}'", shown(value)))?;
    }
    let ticket = call.monitor.set_global_options(options);
    call.ok_when_saved(ticket)
}

pub fn debug(call: &mut Call) -> Outcome {
    let mut tuning = call.monitor.tuning().clone();
    if call.args.is_empty() {
        call.out.map(PERIODS.len());
        for (name, period) in PERIODS {
            call.out.bulk(name);
            call.out.digits(millis(*period(&mut tuning)));
        }
        return Ok(());
    }
    for pair in call.args.chunks(2) {
        let name = shown(pair[0]);
        let (period, value) = choose(pair[0], &PERIODS)
            .zip(pair.get(1))
            .ok_or_else(|| refusal!("ERR Unknown option or number of arguments for SENTINEL DEBUG '{name}'"))?;
        // The two defaults end up in the file, so the file's limit applies.
        let millis = number(value)
            .filter(|millis| (1..=MAX_OPTION_NUMBER).contains(millis))
            .ok_or_else(|| refusal!("ERR Invalid argument '{}' for SENTINEL DEBUG '{name}'", shown(value)))?;
        *period(&mut tuning) = Duration::from_millis(millis.into());
    }
    call.monitor.set_tuning(tuning);
    call.ok()
}

/// Each call replaces what the last one armed, so `help` alone disarms.
pub fn simulate_failure(call: &mut Call) -> Outcome {
    const FAILURES: [&str; 2] = ["crash-after-election", "crash-after-promotion"];
    let has = |keyword| call.args.iter().any(|word| is(word, keyword));
    if !call.args.iter().all(|word| is(word, "help") || FAILURES.iter().any(|failure| is(word, failure))) {
        return Err(Stop::fixed("ERR Unknown failure simulation specified"));
    }
    let [crash_after_election, crash_after_promotion] = FAILURES.map(has);
    call.monitor.simulate_failures(SimulatedFailures { crash_after_election, crash_after_promotion });
    for failure in FAILURES.into_iter().filter(|failure| has(failure)) {
        tracing::warn!("Failure simulation: {failure} is armed.");
    }
    if has("help") {
        call.out.bulks(FAILURES);
        return Ok(());
    }
    call.ok()
}
