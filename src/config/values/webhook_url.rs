//! Where events are posted.

use std::fmt;

use http::Uri;

use super::parse::Expected;

/// Any part but the host may be a secret.
#[derive(Clone, PartialEq, Eq)]
pub struct WebhookUrl(Uri);

impl WebhookUrl {
    pub fn parse(text: &[u8]) -> Result<Self, Expected> {
        let is_valid = |uri: &Uri| {
            let has_bad_port = |authority: &http::uri::Authority| {
                authority.port().is_none() && !authority.as_str().ends_with(authority.host())
            };
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.authority().is_some_and(|it| !it.host().is_empty() && !has_bad_port(it))
        };
        Uri::try_from(text).ok().filter(is_valid).map(Self).ok_or_else(|| Expected::new("an http:// or https:// URL"))
    }

    pub fn expose(&self) -> &Uri {
        &self.0
    }
}

impl fmt::Debug for WebhookUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("******")
    }
}
