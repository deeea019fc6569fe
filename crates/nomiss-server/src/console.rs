//! The console's files. They hold no data, so they need no key.

use axum::Router;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use axum::routing::get;

/// The content security policy. Even markup that slipped into the page could neither run nor reach
/// another site.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! files {
    ($($name:literal)*) => {
        [
            ("/", include_str!("../console/index.html")),
            $((concat!("/console/", $name), include_str!(concat!("../console/", $name)))),*
        ]
    };
}

pub(crate) fn router<State: Clone + Send + Sync + 'static>() -> Router<State> {
    let files = files!("answer.js" "api.js" "catalog.js" "dom.js" "duplicates.js" "main.js" "request.js" "style.css");
    files.into_iter().fold(Router::new(), |router, (path, text)| {
        let media_type = match path.rsplit_once('.') {
            Some((_, "js")) => "text/javascript; charset=utf-8",
            Some((_, "css")) => "text/css; charset=utf-8",
            _ => "text/html; charset=utf-8",
        };
        let headers = [
            (CONTENT_TYPE, media_type),
            (CONTENT_SECURITY_POLICY, POLICY),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (CACHE_CONTROL, "no-cache"),
        ];
        router.route(path, get((headers, text)))
    })
}
