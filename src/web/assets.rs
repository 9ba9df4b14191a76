//! The page's files, built into the binary.

const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLE: &str = "text/css; charset=utf-8";

/// The content type and the content.
pub fn find(path: &str) -> Option<(&'static str, &'static str)> {
    Some(match path {
        "/" => ("text/html; charset=utf-8", include_str!("page/index.html")),
        "/icon.svg" => ("image/svg+xml", include_str!("page/icon.svg")),
        "/page.css" => (STYLE, include_str!("page/page.css")),
        "/overview.css" => (STYLE, include_str!("page/overview.css")),
        "/group.css" => (STYLE, include_str!("page/group.css")),
        "/timeline.css" => (STYLE, include_str!("page/timeline.css")),
        "/page.js" => (SCRIPT, include_str!("page/page.js")),
        "/draw.js" => (SCRIPT, include_str!("page/draw.js")),
        "/redraw.js" => (SCRIPT, include_str!("page/redraw.js")),
        "/request.js" => (SCRIPT, include_str!("page/request.js")),
        "/overview.js" => (SCRIPT, include_str!("page/overview.js")),
        "/group.js" => (SCRIPT, include_str!("page/group.js")),
        "/topology.js" => (SCRIPT, include_str!("page/topology.js")),
        "/timeline.js" => (SCRIPT, include_str!("page/timeline.js")),
        _ => return None,
    })
}
