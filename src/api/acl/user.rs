//! One user: passwords and permissions, built from rules and described as rules.

use bstr::{BString, ByteSlice};

use super::{BadRule, Denial, RuleError, Selector};
use crate::api::table::{Spec, Traits};
use crate::config::hash_password;
use crate::wire::Secret;

/// Ten for each command there is. It bounds a user's memory and the time a check takes.
pub const MAX_RULES: usize = 1024;
/// Enough for the longest channel pattern. Passwords are exempt, as only their hashes are kept.
pub const MAX_RULE_BYTES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PasswordHash([u8; 64]);

impl PasswordHash {
    fn of(password: &[u8]) -> Self {
        Self(hash_password(password))
    }

    fn parse(text: &[u8]) -> Result<Self, RuleError> {
        let is_hex = text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        text.try_into().ok().filter(|_| is_hex).map(Self).ok_or(RuleError::BadHash)
    }
}

impl AsRef<[u8]> for PasswordHash {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    pub name: BString,
    pub enabled: bool,
    /// `nopass`: any password will do.
    pub passwordless: bool,
    pub passwords: Vec<PasswordHash>,
    /// Means nothing to a sentinel; kept to be listed and saved.
    payload_flag: Option<&'static str>,
    pub root: Selector,
    /// Further sets of permissions, written in parentheses. One set must allow all of a request.
    pub selectors: Vec<Selector>,
}

impl User {
    /// A user who may do nothing yet. `all_channels` is `acl-pubsub-default`, here and below.
    pub fn new(name: &[u8], all_channels: bool) -> Self {
        Self {
            name: name.into(),
            enabled: false,
            passwordless: false,
            passwords: Vec::new(),
            payload_flag: None,
            root: Selector::new(all_channels),
            selectors: Vec::new(),
        }
    }

    pub fn unrestricted(name: &[u8], password: Option<&[u8]>) -> Self {
        Self {
            enabled: true,
            passwordless: password.is_none(),
            passwords: password.map(PasswordHash::of).into_iter().collect(),
            root: Selector::unrestricted(),
            ..Self::new(name, true)
        }
    }

    pub fn with_rules(mut self, rules: &[impl AsRef<[u8]>], all_channels: bool) -> Result<Self, BadRule> {
        let mut rules = rules.iter().map(AsRef::as_ref);
        while let Some(first) = rules.next() {
            let mut rule = first.to_vec();
            while rule.starts_with(b"(") && !rule.ends_with(b")") {
                rule.push(b' ');
                rule.extend(rules.next().ok_or_else(|| BadRule::new(first, RuleError::UnmatchedParenthesis))?);
            }
            self.apply(&rule, all_channels).map_err(|cause| BadRule::new(&rule, cause))?;
        }
        Ok(self)
    }

    fn apply(&mut self, rule: &[u8], all_channels: bool) -> Result<(), RuleError> {
        match &rule.to_ascii_lowercase()[..] {
            b"" => {}
            b"on" => self.enabled = true,
            b"off" => self.enabled = false,
            b"nopass" => (self.passwordless, self.passwords) = (true, Vec::new()),
            b"resetpass" => (self.passwordless, self.passwords) = (false, Vec::new()),
            b"sanitize-payload" => self.payload_flag = Some("sanitize-payload"),
            b"skip-sanitize-payload" => self.payload_flag = Some("skip-sanitize-payload"),
            b"clearselectors" => self.selectors.clear(),
            b"reset" => *self = Self { payload_flag: Some("sanitize-payload"), ..Self::new(&self.name, all_channels) },
            [b'>', ..] => self.add_password(PasswordHash::of(&rule[1..])),
            [b'#', ..] => self.add_password(PasswordHash::parse(&rule[1..])?),
            [b'<', ..] => self.remove_password(PasswordHash::of(&rule[1..]))?,
            [b'!', ..] => self.remove_password(PasswordHash::parse(&rule[1..])?)?,
            [b'(', .., b')'] => self.selectors.push(parse_selector(&rule[1..rule.len() - 1], all_channels)?),
            _ => apply_bounded(&mut self.root, rule)?,
        }
        let count = self.passwords.len() + self.permissions().map(|set| 1 + set.rule_count()).sum::<usize>();
        if count > MAX_RULES { Err(RuleError::TooManyRules) } else { Ok(()) }
    }

    fn add_password(&mut self, hash: PasswordHash) {
        self.passwordless = false;
        if !self.passwords.contains(&hash) {
            self.passwords.push(hash);
        }
    }

    fn remove_password(&mut self, hash: PasswordHash) -> Result<(), RuleError> {
        let index = self.passwords.iter().position(|known| *known == hash).ok_or(RuleError::NoSuchPassword)?;
        self.passwords.remove(index);
        Ok(())
    }

    pub fn with_only(&self, passwords: &[Secret]) -> Self {
        let passwords = passwords.iter().map(|password| PasswordHash::of(password.expose())).collect();
        Self { passwordless: false, passwords, ..self.clone() }
    }

    /// How long it takes says nothing about how close the guess was.
    pub fn accepts(&self, password: &[u8]) -> bool {
        let given = PasswordHash::of(password);
        let known = self.passwords.iter().fold(false, |known, hash| known | openssl::memcmp::eq(&hash.0, &given.0));
        self.enabled && (self.passwordless || known)
    }

    pub fn check<'a>(&self, command: &Spec, arguments: &[&'a [u8]]) -> Result<(), Denial<'a>> {
        if command.is(Traits::NO_AUTH) {
            return Ok(());
        }
        let mut closest = Denial::Command;
        for selector in self.permissions() {
            match selector.check(command, arguments) {
                Ok(()) => return Ok(()),
                Err(Denial::Command) => {}
                Err(channel) => closest = channel,
            }
        }
        Err(closest)
    }

    pub fn permissions(&self) -> impl Iterator<Item = &Selector> {
        std::iter::once(&self.root).chain(&self.selectors)
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let state = if self.enabled { "on" } else { "off" };
        [Some(state), self.passwordless.then_some("nopass"), self.payload_flag].into_iter().flatten().collect()
    }

    /// The name, then rules that rebuild this user: what follows `user` on a line of configuration.
    pub fn words(&self) -> Vec<BString> {
        let mut words = vec![self.name.clone()];
        words.extend(self.flags().into_iter().map(BString::from));
        words.extend(self.passwords.iter().map(|hash| [b"#", hash.as_ref()].concat().into()));
        words.extend(self.root.rules());
        for selector in &self.selectors {
            let text = [b"(", &bstr::join(" ", selector.rules())[..], b")"].concat();
            words.extend(text.split_str(" ").map(BString::from));
        }
        words
    }

    pub fn line(&self) -> Vec<u8> {
        [b"user ", &bstr::join(" ", self.words())[..]].concat()
    }
}

fn parse_selector(rules: &[u8], all_channels: bool) -> Result<Selector, RuleError> {
    let mut selector = Selector::new(all_channels);
    for rule in rules.split_str(" ").filter(|rule| !rule.is_empty()) {
        // Once saved and split into words, such a rule would end the selector early.
        if rule.ends_with(b")") {
            return Err(RuleError::Syntax);
        }
        apply_bounded(&mut selector, rule)?;
    }
    Ok(selector)
}

fn apply_bounded(selector: &mut Selector, rule: &[u8]) -> Result<(), RuleError> {
    if rule.len() > MAX_RULE_BYTES {
        return Err(RuleError::TooLong);
    }
    if selector.rule_count() > MAX_RULES {
        return Err(RuleError::TooManyRules);
    }
    selector.apply(rule)
}
