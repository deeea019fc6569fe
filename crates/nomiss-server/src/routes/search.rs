//! Searches and verifies.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use nomiss::{Filter, Index, Items, Mode, Search};
use nomiss_formats::{JsonValue, JsonValues};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::results::{AnswerForm, Results};
use super::spec::{ArrowHits, Condition, Npy};
use super::{IndexRequest, Shared};
use crate::error::{ApiError, ErrorCode};
use crate::extract::{InPath, NpyRequest, Posted};
use crate::gate::within;
use crate::{Service, blocking};

/// Declares a struct with the options of a search. serde cannot flatten them in and still refuse
/// an unknown key.
macro_rules! with_options {
    ($(#[$attribute:meta])* struct $name:ident { $($own:tt)* }) => {
        $(#[$attribute])*
        pub(super) struct $name {
            $($own)*
            /// At most this many of the nearest items.
            k: Option<usize>,
            /// Only items at this distance or less.
            radius: Option<f64>,
            /// Only items of this similarity or more, under `cosine`, `dot` or `tanimoto`.
            min_similarity: Option<f64>,
            /// The search mode. The default is `exact`.
            mode: Option<Mode>,
            /// Whether hits carry their fields.
            with_fields: Option<bool>,
            /// Answer with a list for each key of the hits, which is far quicker to parse.
            columns: Option<bool>,
            /// Answer 409 unless the index is at this snapshot.
            snapshot: Option<String>,
            /// Give up after this many seconds.
            timeout_seconds: Option<f64>,
        }

        impl $name {
            fn ask(&self, queries: Items<'static>, filter: Option<Filter>) -> ParsedSearch {
                let mut search = Search::default().in_mode(self.mode.unwrap_or_default());
                search.k = self.k;
                search.radius = self.radius;
                search.min_similarity = self.min_similarity;
                search.snapshot = self.snapshot.clone();
                search.filter = filter.unwrap_or_default();
                search.with_fields = self.with_fields == Some(true);
                ParsedSearch {
                    form: AnswerForm::new(&search, self.columns == Some(true)),
                    queries,
                    search,
                    timeout_seconds: self.timeout_seconds,
                    candidates: Vec::new(),
                    warnings: Vec::new(),
                }
            }
        }
    };
}

with_options! {
    /// A batch of queries to search for. It needs `k`, `radius` or `min_similarity`.
    #[derive(Deserialize, ToSchema)]
    #[serde(deny_unknown_fields, expecting = "an object with queries, and k or a radius")]
    #[schema(examples(
        json!({"queries": [[0, 0]], "k": 10, "where": {"year": {"gte": 2020}}, "with_fields": true}),
        json!({"queries": [[0, 0]], "radius": 5, "mode": "candidates"}),
        json!({"queries": ["0f"], "k": 1, "mode": "estimate"}),
    ))]
    struct SearchRequest {
        queries: Vec<JsonValue>,
        /// Only items whose fields pass all of these conditions.
        #[serde(rename = "where")]
        #[schema(value_type = Option<BTreeMap<String, Condition>>)]
        filter: Option<Filter>,
    }
}

with_options! {
    /// A batch of queries, with the candidates to check for each.
    #[derive(Deserialize, ToSchema)]
    #[serde(deny_unknown_fields, expecting = "an object with queries, candidates, and k or a radius")]
    #[schema(example = json!({"queries": [[0, 0]], "candidates": [["0", "17"]], "radius": 5}))]
    struct VerifyRequest {
        queries: Vec<JsonValue>,
        /// A list of ids for each query.
        candidates: Vec<Vec<String>>,
        /// Only items whose fields pass all of these conditions.
        #[serde(rename = "where")]
        #[schema(value_type = Option<BTreeMap<String, Condition>>)]
        filter: Option<Filter>,
    }
}

with_options! {
    /// The options of a search with a `.npy` body, which come in the query string.
    #[derive(Deserialize, IntoParams)]
    #[serde(deny_unknown_fields)]
    #[into_params(parameter_in = Query)]
    struct NpyOptions {
        /// A filter, as JSON.
        #[serde(rename = "where")]
        filter: Option<String>,
    }
}

/// A request to search or to verify, parsed from either kind of body.
struct ParsedSearch {
    queries: Items<'static>,
    search: Search,
    form: AnswerForm,
    timeout_seconds: Option<f64>,
    candidates: Vec<Vec<String>>,
    warnings: Vec<String>,
}

/// Opens the index, and parses the request for it.
async fn prepare(
    service: Arc<Service>,
    name: String,
    parse: impl FnOnce(&Service, &Index) -> Result<ParsedSearch, ApiError> + Send + 'static,
) -> Result<IndexRequest<ParsedSearch>, ApiError> {
    blocking(move || {
        let served = service.catalog.get(&name)?;
        let mut asked = parse(&service, &served.index)?;
        asked.warnings.extend(served.index.filter_warnings(&asked.search.filter)?);
        service.config.apply(&mut asked.search);
        Ok(IndexRequest { served, asked })
    })
    .await
}

fn queries(
    service: &Service,
    index: &Index,
    values: &mut Vec<JsonValue>,
) -> Result<Items<'static>, ApiError> {
    service.config.limits.check_batch(values.len(), "queries")?;
    Ok(JsonValues::collect(&index.schema(), index.bits_from(), std::mem::take(values))?.0)
}

/// Search for the items near each query.
///
/// The options in the query string go with a `.npy` body only.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/search",
    params(("name" = String, Path), NpyOptions),
    request_body(content((SearchRequest = "application/json"), (Npy = "application/x-npy"))),
    responses((status = 200, description = "The whole answer.", content(
        (Results = "application/json"),
        (ArrowHits = "application/vnd.apache.arrow.stream"),
    )))
)]
pub(super) async fn search(
    State(service): Shared,
    InPath(name): InPath<String>,
    posted: Posted,
) -> Result<Response, ApiError> {
    let prefers_arrow = posted.prefers_arrow;
    let parse = move |service: &Service, index: &Index| {
        if !posted.is_npy() {
            let mut request: SearchRequest = posted.json()?;
            let (queries, filter) =
                (queries(service, index, &mut request.queries)?, request.filter.take());
            return Ok(request.ask(queries, filter));
        }
        let NpyRequest { items, warnings, options, .. } =
            posted.npy::<NpyOptions>(index, &service.config.limits)?;
        let filter = options.filter.as_deref().map(serde_json::from_str).transpose();
        let wrong = |error| ApiError::new(ErrorCode::InvalidOption, format!("in `where`: {error}"));
        Ok(ParsedSearch { warnings, ..options.ask(items, filter.map_err(wrong)?) })
    };
    let IndexRequest { served, asked } = prepare(service.clone(), name, parse).await?;
    let scan = service.scans.search(served, asked.queries, asked.search);
    asked
        .form
        .in_arrow(prefers_arrow)
        .respond(
            within(&service.config.limits, asked.timeout_seconds, scan).await?,
            asked.warnings,
            false,
        )
        .await
}

/// Find the exact hits among given ids.
///
/// Pass the `snapshot` of the search that gave them, so that an outdated replica cannot hide a
/// match.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/verify",
    params(("name" = String, Path)),
    request_body = VerifyRequest,
    responses((status = 200, description = "The whole answer.", content(
        (Results = "application/json"),
        (ArrowHits = "application/vnd.apache.arrow.stream"),
    )))
)]
pub(super) async fn verify(
    State(service): Shared,
    InPath(name): InPath<String>,
    posted: Posted,
) -> Result<Response, ApiError> {
    let prefers_arrow = posted.prefers_arrow;
    let parse = move |service: &Service, index: &Index| {
        let mut request: VerifyRequest = posted.json()?;
        let (queries, filter) =
            (queries(service, index, &mut request.queries)?, request.filter.take());
        let asked = request.ask(queries, filter);
        Ok(ParsedSearch { candidates: request.candidates, ..asked })
    };
    let IndexRequest { served, asked } = prepare(service.clone(), name, parse).await?;
    let ParsedSearch { queries, search, form, timeout_seconds, candidates, warnings } = asked;
    let scan =
        service.scans.run(search, move |search| served.index.verify(&queries, &candidates, search));
    form.in_arrow(prefers_arrow)
        .respond(within(&service.config.limits, timeout_seconds, scan).await?, warnings, true)
        .await
}
