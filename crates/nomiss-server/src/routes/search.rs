//! Searches and verifies.

use std::fmt;
use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use nomiss::{Index, Items, Mode, Search};
use nomiss_formats::{JsonValue, JsonValues, JsonWhere};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::results::{AnswerForm, Results};
use super::spec::{ArrowHits, Npy, WhereSchema};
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
            /// Only the nearest item of each group that agrees in this field. `k` counts groups.
            group_by: Option<String>,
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
            fn ask(&self, queries: Items<'static>, filter: Option<JsonWhere>) -> ParsedSearch {
                let mut search = Search::default().in_mode(self.mode.unwrap_or_default());
                search.k = self.k;
                search.radius = self.radius;
                search.min_similarity = self.min_similarity;
                search.snapshot = self.snapshot.clone();
                search.group_by = self.group_by.clone();
                filter.into_iter().for_each(|filter| filter.apply(&mut search));
                search.with_fields = self.with_fields == Some(true);
                ParsedSearch {
                    form: AnswerForm::new(&search, self.columns == Some(true)),
                    queries,
                    search,
                    timeout_seconds: self.timeout_seconds,
                    ids: None,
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
        json!({"ids": ["0"], "k": 3, "group_by": "year"}),
        json!({"queries": ["0f"], "k": 1, "mode": "estimate"}),
    ))]
    struct SearchRequest {
        /// The queries, unless `ids` are given.
        queries: Option<Vec<JsonValue>>,
        /// Stored items as the queries. An item is not its own hit.
        ids: Option<Vec<GivenId>>,
        /// Only items that pass are hits.
        #[serde(rename = "where")]
        #[schema(value_type = Option<WhereSchema>)]
        filter: Option<JsonWhere>,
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
        /// Only items that pass are hits.
        #[serde(rename = "where")]
        #[schema(value_type = Option<WhereSchema>)]
        filter: Option<JsonWhere>,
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

/// An id, or a whole number that stands for its digits.
#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "an id is text or a whole number")]
#[schema(as = Id)]
pub(super) enum GivenId {
    Text(String),
    Number(i64),
}

impl GivenId {
    /// Whether it is anything but the −1 with which tools pad their lists.
    pub(super) fn is_hit(&self) -> bool {
        !matches!(self, Self::Number(-1))
    }
}

impl fmt::Display for GivenId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Text(text) => text.fmt(out),
            Self::Number(number) => number.fmt(out),
        }
    }
}

/// A request to search or to verify, parsed from either kind of body.
struct ParsedSearch {
    queries: Items<'static>,
    /// The stored items that take the place of the queries.
    ids: Option<Vec<GivenId>>,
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
        asked.warnings.extend(served.index.search_warnings(&asked.search)?);
        service.config.apply(&mut asked.search);
        Ok(IndexRequest { served, asked })
    })
    .await
}

pub(super) fn queries(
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
            let queries = match (&mut request.queries, &request.ids) {
                (Some(values), None) => queries(service, index, values)?,
                (None, Some(ids)) => service
                    .config
                    .limits
                    .check_batch(ids.len(), "ids")
                    .map(|()| Items::none(&index.schema()))?,
                (None, None) => {
                    return Err(ApiError::new(
                        ErrorCode::InvalidRequest,
                        "in the body: missing field `queries`, or `ids` in its place",
                    ));
                }
                (Some(_), Some(_)) => {
                    return Err(ApiError::new(
                        ErrorCode::InvalidRequest,
                        "in the body: give `queries` or `ids`, not both",
                    ));
                }
            };
            let (ids, filter) = (request.ids.take(), request.filter.take());
            return Ok(ParsedSearch { ids, ..request.ask(queries, filter) });
        }
        let NpyRequest { items, warnings, options, .. } =
            posted.npy::<NpyOptions>(index, &service.config.limits)?;
        let filter = options.filter.as_deref().map(serde_json::from_str).transpose();
        let wrong = |error| ApiError::new(ErrorCode::InvalidOption, format!("in `where`: {error}"));
        Ok(ParsedSearch { warnings, ..options.ask(items, filter.map_err(wrong)?) })
    };
    let IndexRequest { served, asked } = prepare(service.clone(), name, parse).await?;
    let (scans, queries, ids, search) = (&service.scans, asked.queries, asked.ids, asked.search);
    let scan = async move {
        match ids {
            Some(ids) => {
                scans.run(search, move |search| served.index.search_ids(&ids, search)).await
            }
            None => scans.search(served, queries, search).await,
        }
    };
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
    let ParsedSearch { queries, search, form, timeout_seconds, candidates, warnings, .. } = asked;
    let scan =
        service.scans.run(search, move |search| served.index.verify(&queries, &candidates, search));
    form.in_arrow(prefers_arrow)
        .respond(within(&service.config.limits, timeout_seconds, scan).await?, warnings, true)
        .await
}
