//! Which of a sentinel's events matter, and what they mean.

/// A leader that does not wait for the proxies gives no earlier notice than its choice.
const HANDOVERS: [&str; 2] = ["+handover", "+selected-slave"];
/// Stock's leader names the new master from `+promoted-slave` on, long before its `+switch-master`.
const CHANGES: [&str; 7] =
    ["+promoted-slave", "+switch-master", "+odown", "-odown", "+sdown", "-sdown", "+slave-reconf-done"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
    /// The sentinel should be asked again.
    Change,
    Handover,
}

pub fn subscription() -> Vec<&'static str> {
    [&["SUBSCRIBE"][..], &HANDOVERS, &CHANGES].concat()
}

/// Another group's event may pass for a change, which costs one question, but never for a handover.
pub fn meaning(channel: &str, payload: &str, group: &str) -> Option<Notice> {
    let owner = || {
        let subject = payload.rsplitn(3, ' ').nth(2)?;
        subject.strip_prefix("master ").or_else(|| subject.split_once(" @ ").map(|(_, name)| name))
    };
    match HANDOVERS.contains(&channel) {
        true => (owner() == Some(group)).then_some(Notice::Handover),
        false => payload.contains(group).then_some(Notice::Change),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_groups_own_event_is_a_handover() {
        for (channel, payload) in HANDOVERS.into_iter().zip(["master a b ::1 1", "slave [::1]:2 ::1 2 @ a b ::1 1"]) {
            assert_eq!(meaning(channel, payload, "a b"), Some(Notice::Handover));
            assert_eq!(meaning(channel, payload, "b"), None);
            assert_eq!(meaning(channel, "", "b"), None);
        }
        assert_eq!(meaning("+switch-master", "a b ::1 1 ::1 2", "a b"), Some(Notice::Change));
        assert_eq!(meaning("+switch-master", "a b ::1 1 ::1 2", "c"), None);
    }
}
