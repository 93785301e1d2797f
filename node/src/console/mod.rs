//! The web console: static files that call the API from the browser.

use axum::{
    Router,
    extract::OriginalUri,
    http::header,
    response::{IntoResponse, Response},
    routing::get,
};

const PAGE: &str = include_str!("static/index.html");
const FOLDER: &str = "/console/";
/// Nothing inline and nothing from elsewhere, so text that slipped into the page could do nothing.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'self'; form-action 'none'; frame-ancestors 'none'";

macro_rules! files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("static/", $name)))),*] };
}

const FILES: [(&str, &str); 15] = files![
    "api.js",
    "app.js",
    "console.css",
    "diagram.js",
    "dom.js",
    "forms.js",
    "history.js",
    "icon.svg",
    "inbox.js",
    "instance.js",
    "instances.js",
    "models.js",
    "nodes.js",
    "replay.js",
    "timeline.js"
];

pub(crate) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.into_iter().fold(Router::new().route("/", get(page)), |routes, (name, content)| {
        routes.route(&format!("{FOLDER}{name}"), get(async move || file(name, content)))
    })
}

/// These hold no data, and a browser must load them before it can ask for a token.
pub(crate) fn serves(path: &str) -> bool {
    path == "/"
        || path.strip_prefix(FOLDER).is_some_and(|name| FILES.iter().any(|file| file.0 == name))
}

/// Under a prefix the page's address has no final slash, so relative ones would miss its last part.
async fn page(OriginalUri(uri): OriginalUri) -> Response {
    let last = uri.path().rsplit('/').next().unwrap_or_default();
    let escaped = last.replace('&', "&amp;").replace('"', "&quot;").replace('<', "&lt;");
    let base = if last.is_empty() { "./".into() } else { format!("./{escaped}/") };
    file("index.html", PAGE.replace("{base}", &base))
}

fn file(name: &str, content: impl IntoResponse) -> Response {
    let media_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    (headers, content).into_response()
}
