//! Which groups are served, and where: from the command line, or from a file with a line of the same words for each.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use clap::Parser;

use super::Proxy;
use crate::client::parse_address;
use crate::config::{read_text, words_of};
use crate::wire::Addr;

#[derive(Clone, Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
pub struct GroupLine {
    pub name: String,
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    pub listen: Addr,
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    pub read_listen: Option<Addr>,
    #[arg(long, value_name = "HOST:PORT,...", value_parser = parse_address, value_delimiter = ',')]
    pub sentinels: Vec<Addr>,
}

pub enum GroupList {
    Given(Vec<GroupLine>),
    /// With the sentinels of a line that names none.
    File(PathBuf, Vec<Addr>),
}

impl GroupList {
    pub fn of(proxy: &Proxy) -> Self {
        let (read_listen, sentinels) = (proxy.read_listen.clone(), proxy.sentinels.clone());
        match (proxy.groups.clone(), proxy.name.clone().zip(proxy.listen.clone())) {
            (Some(path), _) => Self::File(path, sentinels),
            (None, given) => Self::Given(Vec::from_iter(given.map(|(name, listen)| GroupLine {
                name,
                listen,
                read_listen,
                sentinels,
            }))),
        }
    }

    pub fn is_a_file(&self) -> bool {
        matches!(self, Self::File(..))
    }

    pub fn read(&self) -> Result<Vec<GroupLine>, String> {
        match self {
            Self::Given(lines) => Ok(lines.clone()),
            Self::File(path, sentinels) => {
                read_file(path, sentinels).map_err(|why| format!("{}: {why}", path.display()))
            }
        }
    }
}

fn read_file(path: &Path, sentinels: &[Addr]) -> Result<Vec<GroupLine>, String> {
    let text = read_text(path).map_err(|error| error.to_string())?;
    let (mut groups, mut addresses) = (Vec::<GroupLine>::new(), BTreeSet::new());
    for (number, line) in (1..).zip(text.split(|&byte| byte == b'\n')) {
        let blame = |cause: String| format!("line {number}: {cause}");
        let words = words_of(line).map_err(|cause| blame(cause.to_string()))?;
        if words.is_empty() {
            continue;
        }
        let group = parse(words, sentinels).map_err(blame)?;
        if groups.iter().any(|earlier| earlier.name == group.name) {
            return Err(blame(format!("{} is listed twice", group.name)));
        }
        if let Some(addr) = group.read_listen.iter().chain([&group.listen]).find(|&it| !addresses.insert(it.clone())) {
            return Err(blame(format!("{addr} is used twice")));
        }
        groups.push(group);
    }
    // A file that is being rewritten is empty for a moment.
    if groups.is_empty() { Err("it lists no group".into()) } else { Ok(groups) }
}

fn parse(words: Vec<Vec<u8>>, sentinels: &[Addr]) -> Result<GroupLine, String> {
    let words: Vec<_> =
        words.into_iter().map(String::from_utf8).collect::<Result<_, _>>().map_err(|_| "it is not UTF-8")?;
    // The parser's errors would quote it, password and all.
    if words.iter().any(|word| word.contains("://")) {
        return Err("it has a URL where HOST:PORT is expected".into());
    }
    let mut group = GroupLine::try_parse_from(words).map_err(|error| {
        let text = error.to_string();
        let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
        cause.split_whitespace().collect::<Vec<_>>().join(" ")
    })?;
    if group.sentinels.is_empty() {
        group.sentinels = sentinels.to_vec();
    }
    if group.sentinels.is_empty() {
        Err("--sentinels is missing, here and on the command line".into())
    } else {
        Ok(group)
    }
}
