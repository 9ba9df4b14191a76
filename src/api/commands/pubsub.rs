//! Subscribing to events, and the one kind of message that may be published.

use crate::api::call::Call;
use crate::api::clients::Topic;
use crate::api::outcome::{Outcome, Stop};
use crate::wire::{HELLO_CHANNEL, Hello};

pub fn subscribe(call: &mut Call) -> Outcome {
    join(call, false)
}

pub fn psubscribe(call: &mut Call) -> Outcome {
    join(call, true)
}

pub fn unsubscribe(call: &mut Call) -> Outcome {
    leave(call, false)
}

pub fn punsubscribe(call: &mut Call) -> Outcome {
    leave(call, true)
}

fn named_topics(call: &Call, patterns: bool) -> Result<Vec<Topic>, Stop> {
    call.args.iter().map(|name| Topic::parse(name, patterns)).collect()
}

fn join(call: &mut Call, patterns: bool) -> Outcome {
    let topics = named_topics(call, patterns)?;
    call.api.pubsub.check_limits(&call.api.clients[call.key].subscriptions, &topics)?;
    for topic in &topics {
        call.api.pubsub.subscribe(&mut call.api.clients, call.key, topic);
        confirm(call, Some(topic));
    }
    Ok(())
}

fn leave(call: &mut Call, patterns: bool) -> Outcome {
    let mut topics = named_topics(call, patterns)?;
    if topics.is_empty() {
        topics.extend(call.client().subscriptions.iter().filter(|topic| topic.is_pattern() == patterns).cloned());
    }
    if topics.is_empty() {
        confirm(call, None);
    }
    for topic in &topics {
        call.api.pubsub.unsubscribe(&mut call.api.clients, call.key, topic);
        confirm(call, Some(topic));
    }
    Ok(())
}

fn confirm(call: &mut Call, topic: Option<&Topic>) {
    call.out.push(3);
    call.out.bulk(call.command.name);
    call.out.bulk_or_null(topic.map(Topic::name));
    call.out.integer(call.api.clients[call.key].subscriptions.len());
}

/// As in stock, a hello that cannot be read is ignored without complaint.
pub fn publish(call: &mut Call) -> Outcome {
    if call.args[0] != HELLO_CHANNEL.as_bytes() {
        return Err(Stop::fixed("ERR Only HELLO messages are accepted by Sentinel instances."));
    }
    if let Some(hello) = Hello::parse(call.args[1]) {
        call.monitor.handle_hello(&hello);
    }
    call.out.integer(1);
    Ok(())
}
