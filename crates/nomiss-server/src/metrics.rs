//! What the server counts for Prometheus, and the log line of each request.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::middleware::Next;
use axum::response::Response;
use nomiss::{Error, Info, Stats};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::Service;

/// The names and values of a metric's labels.
type Labels<const COUNT: usize> = [(&'static str, String); COUNT];

/// The counters and histograms of a server.
pub(crate) struct Metrics {
    requests: Family<Labels<3>, Counter>,
    seconds: Family<Labels<1>, Histogram>,
    pub(crate) added: Counter,
    pub(crate) deleted: Counter,
    pub(crate) scans: ScanMetrics,
}

/// The counters of scans, and of the work that they do.
#[derive(Clone, Default)]
pub(crate) struct ScanMetrics {
    running: Gauge,
    started: Counter,
    cancelled: Counter,
    queries: Counter,
    candidates: Counter,
    verified: Counter,
}

impl ScanMetrics {
    pub(crate) fn observe<T>(
        &self,
        scan: impl FnOnce() -> Result<T, Error>,
        stats: fn(&T) -> &Stats,
    ) -> Result<T, Error> {
        self.started.inc();
        self.running.inc();
        let outcome = scan();
        if let Ok(stats) = outcome.as_ref().map(stats) {
            self.queries.inc_by(stats.queries);
            self.candidates.inc_by(stats.candidates);
            self.verified.inc_by(stats.verified);
        }
        self.cancelled.inc_by(matches!(outcome, Err(Error::Cancelled)).into());
        self.running.dec();
        outcome
    }
}

impl Default for Metrics {
    fn default() -> Self {
        let histogram: fn() -> Histogram = || Histogram::new(exponential_buckets(0.00025, 2.0, 20));
        Self {
            requests: Family::default(),
            seconds: Family::new_with_constructor(histogram),
            added: Counter::default(),
            deleted: Counter::default(),
            scans: ScanMetrics::default(),
        }
    }
}

/// Writes the text for a Prometheus scrape. The gauges are made anew, so that a dropped index
/// leaves none behind.
pub(crate) fn report(service: &Service) -> Result<String, std::fmt::Error> {
    let Metrics { requests, seconds, added, deleted, scans } = &service.metrics;
    let mut all = Registry::with_prefix("nomiss");
    all.register("requests", "Requests answered", requests.clone());
    all.register("request_seconds", "Time to answer", seconds.clone());
    all.register("scans_running", "Scans under way", scans.running.clone());
    for (name, help, counter) in [
        ("scans", "Scans started, each for one or more requests", &scans.started),
        ("scans_cancelled", "Scans ended by a deadline or a dropped connection", &scans.cancelled),
        ("queries", "Queries answered", &scans.queries),
        ("candidates", "Pairs that the signatures did not rule out", &scans.candidates),
        ("verified", "Pairs whose original was read", &scans.verified),
        ("items_added", "Items inserted or replaced", added),
        ("items_deleted", "Items deleted", deleted),
    ] {
        all.register(name, help, counter.clone());
    }
    for (name, help, count) in [
        ("queued_requests", "Requests in hand, this one included", &service.queue.requests),
        ("queued_bytes", "Bytes in their bodies", &service.queue.bytes),
    ] {
        let gauge: Gauge = Gauge::default();
        gauge.set(count.load(Relaxed) as i64);
        all.register(name, help, gauge);
    }

    let opened = service.catalog.opened().into_iter();
    let infos: Vec<_> = opened.map(|(name, served)| (name, served.index.info())).collect();
    let mut by_index = |name, help, of: fn(&Info) -> u64| {
        let family = Family::<Labels<1>, Gauge>::default();
        for (index, info) in &infos {
            // The library leaves escaping to its caller. A name has no backslash or line break.
            family.get_or_create(&[("index", index.replace('"', "\\\""))]).set(of(info) as i64);
        }
        all.register(name, help, family);
    };
    by_index("index_items", "Items in an index", |info| info.items);
    by_index("index_deleted", "Deleted items that still take space", |info| info.deleted);
    by_index("index_segments", "Segments of an index", |info| info.segments as u64);
    by_index("index_signature_bytes", "Size of its signatures", |info| info.signature_bytes);
    by_index("index_original_bytes", "Size of its originals", |info| info.original_bytes);

    let mut text = String::new();
    encode(&mut text, &all).map(|()| text)
}

/// Counts, times and logs a request.
pub(crate) async fn observe(
    State(service): State<Arc<Service>>,
    request: Request,
    next: Next,
) -> Response {
    // Labels come from fixed sets, so that no caller can make the metrics grow.
    let route = request.extensions().get::<MatchedPath>().map_or("other", MatchedPath::as_str);
    let route = ("route", route.to_owned());
    let known = ["GET", "POST", "PUT", "DELETE"].into_iter().find(|name| request.method() == name);
    let (method, uri, started) = (known.unwrap_or("other"), request.uri().clone(), Instant::now());

    let response = next.run(request).await;
    let (status, seconds) = (response.status().as_u16(), started.elapsed().as_secs_f64());
    let labels = [route.clone(), ("method", method.into()), ("status", status.to_string())];
    service.metrics.requests.get_or_create(&labels).inc();
    service.metrics.seconds.get_or_create(&[route]).observe(seconds);
    tracing::debug!(method, path = uri.path(), status, seconds, "answered");
    response
}
