//! `requirepass` beside a `user default` line.

use bstr::BString;

use super::merge::Merged;
use super::reader::Layer;
use super::sources::Sources;
use crate::config::saving::Baseline;
use crate::config::syntax::state_directive::Kind;
use crate::config::syntax::state_line::{Key, Value};
use crate::config::values::default_user::{DEFAULT_USER, passwords, replace_password, rule_for};
use crate::config::{AccessSettings, Cause};

/// Carries an edit of `requirepass` into the line's copy of it. `written` is the layer that a save writes.
pub fn reconcile(
    facts: &Merged<'_>,
    written: Layer,
    access: &mut AccessSettings,
    baseline: &mut Baseline,
    sources: &mut Sources,
) {
    let now = rule_for(access.requirepass.as_ref());
    let before = match facts.value(&Key::global(Kind::CopiedPassword)) {
        Some(Value::Words(words)) => words.first().filter(|&rule| *rule != now),
        _ => None,
    };
    baseline.requirepass = [&now].into_iter().chain(before).cloned().collect();

    let key = Key::user(&DEFAULT_USER.into());
    let user = access.users.iter_mut().find(|user| user.name == DEFAULT_USER);
    let (Some(user), Some(line)) = (user, facts.get(&key)) else { return };
    if let Some(rules) = before.and_then(|before| replace_password(&user.rules, before, &now)) {
        user.rules = rules;
        sources.warn(line.place, Cause::RequirepassEdited);
        // A copy of another file's line would win over later edits there.
        if line.layer == written {
            baseline.users.retain(|(other, _)| *other != key);
            baseline.users.push((key, Value::Words([std::slice::from_ref(&user.name), &user.rules].concat())));
            baseline.default_user_is_edited = true;
        }
    }
    // Clients that work with stock must work here, so any other line wins here too, but not silently.
    if let Some(password) = &access.requirepass {
        let in_clear = BString::from([b">", password.expose()].concat());
        if !passwords(&user.rules).iter().any(|&rule| *rule == now || *rule == in_clear) {
            sources.warn(line.place, Cause::RequirepassOverridden);
        }
    }
}
