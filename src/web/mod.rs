//! The HTTP port's routes: a request in, a reply out. Nothing here touches a socket or changes the sentinel.

mod access;
mod assets;
mod balancer;
mod metrics;
mod report;

use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{self, HeaderName, HeaderValue};
use http::request::Parts;
use http::{Method, Response, StatusCode};

pub use self::access::{Access, Login};
use self::balancer::Question;
pub use self::metrics::CONTENT_TYPE as METRICS_TYPE;
pub use self::metrics::{CERTIFICATE_EXPIRY, ProcessFigures};
pub use self::report::Report;
use crate::monitor::{GroupSnapshot, Pulse};

/// A timer this late counts as stopped. It is also the stall that begins TILT, by default.
pub const STALL_LIMIT: Duration = Duration::from_secs(2);

const JSON: &str = "application/json";
const NO_SUCH_PAGE: &str =
    "There is no such page. Try /, /metrics, /snapshot.json, /master, /replica, /healthz or /readyz.";

/// The page loads only its own files, and the browser refuses to parse any string as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

pub type Reply = Response<Bytes>;

/// The event loop is stuck, or has ended.
pub struct Stalled;

/// What the routes ask of the running sentinel.
pub trait Sentinel {
    async fn pulse(&self) -> Result<Pulse, Stalled>;
    async fn admit(&self, login: Option<Login>) -> Result<Access, Stalled>;
    /// As of now, unlike a report.
    async fn group(&self, name: String) -> Result<Option<GroupSnapshot>, Stalled>;
    async fn report(&self) -> Result<Rc<Report>, Stalled>;
}

pub async fn respond(request: &Parts, sentinel: &impl Sentinel) -> Reply {
    route(request, sentinel).await.unwrap_or_else(|Stalled| unavailable("The sentinel's event loop does not answer."))
}

async fn route(request: &Parts, sentinel: &impl Sentinel) -> Result<Reply, Stalled> {
    let path = request.uri.path();
    let for_balancers = matches!(path, "/master" | "/replica");
    match request.method {
        Method::GET | Method::HEAD => {}
        // HAProxy's checks use it unless told otherwise.
        Method::OPTIONS if for_balancers => {}
        _ => return Ok(read_only(if for_balancers { "GET, HEAD, OPTIONS" } else { "GET, HEAD" })),
    }
    if matches!(path, "/healthz" | "/readyz") {
        let fault = fault(sentinel.pulse().await?, path == "/readyz");
        return Ok(fault.map_or_else(|| text(StatusCode::OK, "ok"), unavailable));
    }
    if let Some(mut refusal) = sentinel.admit(Login::of(request)).await?.refusal() {
        // A browser would keep the page's own request waiting behind a prompt, so that it looked like an outage.
        if request.headers.contains_key("x-requested-with") {
            refusal.headers_mut().remove(header::WWW_AUTHENTICATE);
        }
        return Ok(refusal);
    }
    Ok(match path {
        "/metrics" => content(METRICS_TYPE, sentinel.report().await?.metrics()),
        "/snapshot.json" => content(JSON, sentinel.report().await?.json()),
        "/page.json" => content(JSON, sentinel.report().await?.page(parameter(request, "group").as_deref())),
        _ if for_balancers => match Question::of(request) {
            Ok(question) => question.answer(sentinel.group(question.group.clone()).await?.as_ref()),
            Err(mistake) => text(StatusCode::BAD_REQUEST, mistake),
        },
        _ => match assets::find(path) {
            Some((content_type, body)) => content(content_type, Bytes::from_static(body.as_bytes())),
            None => text(StatusCode::NOT_FOUND, NO_SUCH_PAGE),
        },
    })
}

/// These go to anyone who asks, so they name no file and no address.
fn fault(pulse: Pulse, must_be_ready: bool) -> Option<&'static str> {
    match pulse {
        Pulse { timer_late, .. } if timer_late > STALL_LIMIT => Some("The timer is not running."),
        Pulse { tilt: true, .. } if must_be_ready => Some("The sentinel is in TILT."),
        Pulse { can_save: false, .. } if must_be_ready => Some("The configuration cannot be saved."),
        _ => None,
    }
}

fn parameter(request: &Parts, name: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(request.uri.query()?.as_bytes());
    pairs.find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}

pub fn read_only(allowed: &'static str) -> Reply {
    with_header(text(StatusCode::METHOD_NOT_ALLOWED, "This port is read-only."), header::ALLOW, allowed)
}

pub fn unavailable(cause: &str) -> Reply {
    text(StatusCode::SERVICE_UNAVAILABLE, cause)
}

pub fn text(status: StatusCode, line: &str) -> Reply {
    let mut reply = content("text/plain; charset=utf-8", format!("{line}\n").into());
    *reply.status_mut() = status;
    reply
}

pub fn content(content_type: &'static str, body: Bytes) -> Reply {
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    headers.into_iter().fold(Response::new(body), |reply, (name, value)| with_header(reply, name, value))
}

fn with_header(mut reply: Reply, name: HeaderName, value: &'static str) -> Reply {
    reply.headers_mut().insert(name, HeaderValue::from_static(value));
    reply
}

#[cfg(test)]
mod tests {
    use super::*;

    const WELL: Pulse = Pulse { timer_late: Duration::ZERO, tilt: false, can_save: true };

    fn faults(pulse: Pulse) -> [bool; 2] {
        [false, true].map(|must_be_ready| fault(pulse, must_be_ready).is_some())
    }

    #[test]
    fn a_stopped_timer_fails_both_checks_but_tilt_and_the_disk_only_readiness() {
        assert_eq!(faults(WELL), [false, false]);
        assert_eq!(faults(Pulse { timer_late: STALL_LIMIT * 2, ..WELL }), [true, true]);
        assert_eq!(faults(Pulse { tilt: true, ..WELL }), [false, true]);
        assert_eq!(faults(Pulse { can_save: false, ..WELL }), [false, true]);
    }

    /// Its event loop is stuck.
    struct Stuck;

    impl Sentinel for Stuck {
        async fn pulse(&self) -> Result<Pulse, Stalled> {
            Err(Stalled)
        }

        async fn admit(&self, _: Option<Login>) -> Result<Access, Stalled> {
            Err(Stalled)
        }

        async fn group(&self, _: String) -> Result<Option<GroupSnapshot>, Stalled> {
            Err(Stalled)
        }

        async fn report(&self) -> Result<Rc<Report>, Stalled> {
            Err(Stalled)
        }
    }

    #[tokio::test]
    async fn a_stuck_event_loop_fails_every_route() {
        for path in ["/healthz", "/readyz", "/metrics", "/"] {
            let (request, ()) = http::Request::get(path).body(()).unwrap().into_parts();
            assert_eq!(respond(&request, &Stuck).await.status(), StatusCode::SERVICE_UNAVAILABLE, "{path}");
        }
    }
}
