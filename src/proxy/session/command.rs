//! What a request means for moving its connection.

use super::cursors::Scan;
use super::framing::{Fault, Words};
use super::state::{Change, Channels};
use crate::wire::number;

/// No name that is looked for is longer.
const LONGEST_NAME: usize = 16;

pub enum Command<'a> {
    Read,
    /// Or anything else that is not known to be a read.
    Write,
    Block(Blocking<'a>),
    Scan(Scan),
    /// With its body.
    Script(&'a [u8]),
    EvalSha {
        sha: &'a [u8],
        is_read_only: bool,
    },
    FlushScripts,
    Multi,
    Exec,
    Discard,
    Watch,
    Unwatch,
    Change(Change),
    /// If it succeeds, the connection has state that cannot be made again.
    Pin,
    /// Requests and replies no longer pair up.
    Unfollowable,
}

pub struct Blocking<'a> {
    pub name: &'a [u8],
    pub arguments: Vec<&'a [u8]>,
    /// Its index among the arguments.
    pub timeout: usize,
    pub awaits: Awaited,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    /// Its timeout is in seconds, and the others' in milliseconds.
    Element,
    /// Of a stream, without a consumer group. It may miss what is added while it is away.
    Entry,
    GroupEntry,
    /// So many.
    Replicas(u32),
}

impl<'a> Command<'a> {
    pub fn may_write(&self) -> bool {
        !matches!(self, Self::Read | Self::Scan(_) | Self::Change(_))
    }

    /// Takes as many more words as it needs.
    #[inline(always)]
    pub fn parse(name: &'a [u8], words: &mut Words<'a>) -> Result<Self, Fault> {
        let block = |arguments: Vec<&'a [u8]>, timeout: Option<usize>, awaits| match timeout {
            Some(timeout) if timeout < arguments.len() => Self::Block(Blocking { name, arguments, timeout, awaits }),
            _ => Self::Write,
        };
        Ok(match lower_case(name, &mut [0; LONGEST_NAME]) {
            b"get" | b"mget" | b"exists" | b"ttl" | b"pttl" | b"type" | b"strlen" | b"getrange" | b"getbit"
            | b"bitcount" | b"bitpos" | b"dump" | b"object" | b"keys" | b"randomkey" | b"dbsize" | b"expiretime"
            | b"pexpiretime" | b"hget" | b"hmget" | b"hgetall" | b"hkeys" | b"hvals" | b"hlen" | b"hexists"
            | b"hstrlen" | b"hrandfield" | b"lrange" | b"lindex" | b"llen" | b"lpos" | b"smembers" | b"sismember"
            | b"smismember" | b"scard" | b"srandmember" | b"sinter" | b"sunion" | b"sdiff" | b"sintercard"
            | b"zrange" | b"zrevrange" | b"zrangebyscore" | b"zrevrangebyscore" | b"zrangebylex"
            | b"zrevrangebylex" | b"zscore" | b"zmscore" | b"zrank" | b"zrevrank" | b"zcard" | b"zcount"
            | b"zlexcount" | b"zunion" | b"zinter" | b"zdiff" | b"zrandmember" | b"xrange" | b"xrevrange" | b"xlen"
            | b"xinfo" | b"xpending" | b"geopos" | b"geodist" | b"geohash" | b"geosearch" | b"sort_ro"
            | b"bitfield_ro" | b"fcall_ro" | b"ping" | b"echo" | b"time" | b"info" | b"role" | b"command"
            | b"pubsub" => Self::Read,
            b"blpop" | b"brpop" | b"brpoplpush" | b"blmove" | b"bzpopmin" | b"bzpopmax" => {
                let arguments = words.take_all()?;
                let last = arguments.len().checked_sub(1);
                block(arguments, last, Awaited::Element)
            }
            b"blmpop" | b"bzmpop" => block(words.take_all()?, Some(0), Awaited::Element),
            name @ (b"xread" | b"xreadgroup") => {
                let arguments = words.take_all()?;
                match (name, block_option(&arguments)) {
                    (b"xread", None) => Self::Read,
                    (b"xread", timeout) => block(arguments, timeout, Awaited::Entry),
                    (_, timeout) => block(arguments, timeout, Awaited::GroupEntry),
                }
            }
            name @ (b"wait" | b"waitaof") => {
                let arguments = words.take_all()?;
                let wanted = arguments.first().and_then(|count| number(count)).filter(|_| name == b"wait");
                block(arguments, Some(if name == b"wait" { 1 } else { 2 }), Awaited::Replicas(wanted.unwrap_or(0)))
            }
            b"scan" => Scan::of(None, words.take()?).map_or(Self::Read, Self::Scan),
            b"hscan" | b"sscan" | b"zscan" => Scan::of(words.take()?, words.take()?).map_or(Self::Read, Self::Scan),
            b"eval" | b"eval_ro" => words.take()?.map_or(Self::Write, Self::Script),
            name @ (b"evalsha" | b"evalsha_ro") => {
                words.take()?.map_or(Self::Write, |sha| Self::EvalSha { sha, is_read_only: name == b"evalsha_ro" })
            }
            b"script" => match lower_case(words.take()?.unwrap_or_default(), &mut [0; LONGEST_NAME]) {
                b"load" => words.take()?.map_or(Self::Write, Self::Script),
                b"flush" => Self::FlushScripts,
                b"debug" => Self::Unfollowable,
                _ => Self::Write,
            },
            b"multi" => Self::Multi,
            b"exec" if words.left() == 0 => Self::Exec,
            b"discard" => Self::Discard,
            b"watch" => Self::Watch,
            b"unwatch" if words.left() == 0 => Self::Unwatch,
            b"auth" => Self::Change(Change::login(&words.take_all()?)),
            b"hello" => Change::hello(&words.take_all()?).map_or(Self::Pin, Self::Change),
            b"select" => Self::Change(Change::setting("select", name, &words.take_all()?)),
            b"readonly" | b"readwrite" => Self::Change(Change::setting("readonly", name, &words.take_all()?)),
            b"reset" => Self::Change(Change::Reset),
            b"client" => client(name, &words.take_all()?),
            b"subscribe" => subscribe(Channels::Named, &words.take_all()?),
            b"psubscribe" => subscribe(Channels::Patterns, &words.take_all()?),
            b"ssubscribe" => subscribe(Channels::Sharded, &words.take_all()?),
            b"unsubscribe" => Self::Change(Change::unsubscribe(Channels::Named, &words.take_all()?)),
            b"punsubscribe" => Self::Change(Change::unsubscribe(Channels::Patterns, &words.take_all()?)),
            b"sunsubscribe" => Self::Change(Change::unsubscribe(Channels::Sharded, &words.take_all()?)),
            b"quit" => Self::Pin,
            b"monitor" | b"sync" | b"psync" | b"replconf" | b"exec" => Self::Unfollowable,
            _ => Self::Write,
        })
    }
}

/// Empty if it does not fit.
#[inline]
fn lower_case<'a>(word: &[u8], buffer: &'a mut [u8; LONGEST_NAME]) -> &'a [u8] {
    let length = if word.len() <= LONGEST_NAME { word.len() } else { 0 };
    buffer.iter_mut().zip(word).for_each(|(lower, byte)| *lower = byte.to_ascii_lowercase());
    &buffer[..length]
}

/// The index of BLOCK's value.
fn block_option(arguments: &[&[u8]]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += match lower_case(arguments.get(at)?, &mut [0; LONGEST_NAME]) {
            b"block" => return Some(at + 1),
            b"group" => 3,
            b"count" | b"claim" => 2,
            b"noack" => 1,
            _ => return None,
        };
    }
}

fn subscribe<'a>(channels: Channels, names: &[&[u8]]) -> Command<'a> {
    // Another connection's CLIENT TRACKING names this one by its id.
    let is_tracking = names.contains(&&b"__redis__:invalidate"[..]);
    if is_tracking { Command::Pin } else { Command::Change(Change::subscribe(channels, names)) }
}

fn client<'a>(name: &[u8], arguments: &[&[u8]]) -> Command<'a> {
    let [mut first, mut second] = [[0; LONGEST_NAME]; 2];
    let word = |index: usize| arguments.get(index).copied().unwrap_or_default();
    let setting = |slot| Command::Change(Change::setting(slot, name, arguments));
    match (lower_case(word(0), &mut first), lower_case(word(1), &mut second)) {
        (b"setname", _) => Command::Change(Change::name(word(1))),
        (b"setinfo", b"lib-name") => setting("lib-name"),
        (b"setinfo", b"lib-ver") => setting("lib-ver"),
        (b"no-evict", _) => setting("no-evict"),
        (b"no-touch", _) => setting("no-touch"),
        (b"id" | b"info" | b"list" | b"getname" | b"getredir" | b"trackinginfo" | b"help", _) => Command::Read,
        (b"kill" | b"pause" | b"unpause" | b"unblock", _) | (b"reply", b"on") | (b"tracking", b"off") => Command::Write,
        (b"reply", _) => Command::Unfollowable,
        _ => Command::Pin,
    }
}
