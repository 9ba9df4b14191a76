//! Basic authentication, against the users of the RESP port.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bstr::ByteSlice;
use http::request::Parts;
use http::{StatusCode, header};

use super::{Reply, text, with_header};
use crate::wire::Secret;

pub struct Login {
    pub user: Vec<u8>,
    pub password: Secret,
}

impl Login {
    /// A malformed header counts as none.
    pub(super) fn of(request: &Parts) -> Option<Self> {
        let (scheme, token) = request.headers.get(header::AUTHORIZATION)?.as_bytes().split_once_str(" ")?;
        let pair = STANDARD.decode(token.trim_ascii()).ok().filter(|_| scheme.eq_ignore_ascii_case(b"basic"))?;
        let (user, password) = pair.split_once_str(":")?;
        let user = if user.is_empty() { b"default" } else { user };
        Some(Self { user: user.to_vec(), password: Secret::new(password) })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Granted,
    /// The login is missing or wrong.
    Unauthenticated,
    /// The user may not run `SENTINEL SNAPSHOT`, which tells what this port tells.
    Forbidden,
    /// Protected mode shuts the client's address out.
    Protected,
}

impl Access {
    pub(super) fn refusal(self) -> Option<Reply> {
        Some(match self {
            Self::Granted => return None,
            Self::Unauthenticated => with_header(
                text(
                    StatusCode::UNAUTHORIZED,
                    "Log in as a user of this sentinel. With requirepass, that is 'default'.",
                ),
                header::WWW_AUTHENTICATE,
                r#"Basic realm="redis-sentinel", charset="UTF-8""#,
            ),
            Self::Forbidden => text(StatusCode::FORBIDDEN, "This user lacks the permission +sentinel|snapshot."),
            Self::Protected => text(
                StatusCode::FORBIDDEN,
                "Protected mode is on and the default user has no password, so only loopback clients are served.",
            ),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn login(value: &str) -> Option<String> {
        let (request, ()) = http::Request::get("/").header("authorization", value).body(()).unwrap().into_parts();
        Login::of(&request).map(|login| format!("{} {}", login.user.as_bstr(), login.password.expose().as_bstr()))
    }

    #[test]
    fn the_first_colon_ends_the_user() {
        assert_eq!(login(&format!("Basic {}", STANDARD.encode("ops:a:b"))).unwrap(), "ops a:b");
        assert_eq!(login(&format!("basic  {}", STANDARD.encode(":secret"))).unwrap(), "default secret");
    }

    #[test]
    fn anything_else_is_no_login() {
        for value in ["", "Basic", "Basic !", "Basic b3Bz", "Bearer YTpi"] {
            assert_eq!(login(value), None, "{value}");
        }
    }
}
