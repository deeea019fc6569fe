//! Deduplicates an index, lists each item's neighbours, and measures another tool's recall.

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use nomiss::{Duplicate, Error, Filter, Hit, Id, Keep, Miss, Mode, Search, Stats};
use nomiss_formats::{JsonValue, JsonWhere};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::search::{GivenId, queries};
use super::spec::{self, FilterSchema, WhereSchema};
use super::{IndexRequest, Shared, parse};
use crate::access::Need;
use crate::blocking;
use crate::error::ApiError;
use crate::extract::{InPath, Posted};
use crate::gate::within;

/// A request for the items to drop. It needs `radius` or `min_similarity`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with a radius or a minimum similarity")]
#[schema(examples(json!({"radius": 5}), json!({"radius": 5, "keep": "max:year", "kept": true})))]
pub(super) struct DedupRequest {
    /// An item is dropped if a kept one is at this distance or less.
    radius: Option<f64>,
    /// The same by similarity, under `cosine`, `dot` or `tanimoto`.
    min_similarity: Option<f64>,
    /// The order of the items: `first`, which is the default, `last`, `max:FIELD` or `min:FIELD`.
    keep: Option<String>,
    /// Whether to list the items that are kept, too.
    kept: Option<bool>,
    /// Whether to delete the dropped items. That needs the key that writes.
    apply: Option<bool>,
    /// Only items that pass take part.
    #[serde(rename = "where")]
    #[schema(value_type = Option<FilterSchema>)]
    filter: Option<Filter>,
    /// Answer 409 unless the index is at this snapshot.
    snapshot: Option<String>,
    /// Give up after this many seconds.
    timeout_seconds: Option<f64>,
}

/// The items that are dropped.
#[derive(Serialize, ToSchema)]
pub(super) struct Deduplicated {
    /// The dropped items, in insertion order.
    duplicates: Vec<Duplicate>,
    /// The ids of the others, if those were asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<String>>)]
    kept: Option<Vec<Id>>,
    /// How many items were deleted, if that was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    deleted: Option<u64>,
    stats: Stats,
    /// The snapshot that it ran on, or with `apply` the one right after the delete.
    snapshot: String,
    /// Warnings, such as that no item has a field of the filter. Absent if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

/// Find the items that are near one that is kept, and delete them if asked.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/dedup",
    params(("name" = String, Path)),
    request_body = DedupRequest,
    responses((status = 200, description = "The whole answer.", body = Deduplicated))
)]
pub(super) async fn dedup(
    State(service): Shared,
    InPath(name): InPath<String>,
    headers: HeaderMap,
    posted: Posted,
) -> Result<Response, ApiError> {
    let IndexRequest { served, asked } =
        parse::<DedupRequest>(service.clone(), name, posted).await?;
    let applies = asked.apply == Some(true);
    if applies {
        service.config.access.check(&headers, Need::Write)?;
    }
    let keep: Keep = asked.keep.map(|it| it.parse()).transpose()?.unwrap_or_default();
    let mut search = Search::default().filtered(asked.filter.unwrap_or_default());
    (search.radius, search.min_similarity, search.snapshot) =
        (asked.radius, asked.min_similarity, asked.snapshot);
    service.config.apply(&mut search);
    let (own, max_hits) = (served.clone(), service.config.limits.max_hits);
    let work = move |cancel| {
        search.cancel = Some(cancel);
        let found = own.index.dedup(&search, &keep, drop)?;
        let kept = match asked.kept {
            Some(true) if found.kept().len() + found.duplicates.len() > max_hits => {
                return Err(Error::TooManyHits(max_hits));
            }
            Some(true) => Some(found.kept().collect::<Result<Vec<_>, _>>()?),
            _ => None,
        };
        Ok((found, kept, own.index.search_warnings(&search)?))
    };
    let job = service.scans.run_with(work, |(found, ..)| &found.stats);
    let (found, kept, warnings) =
        within(&service.config.limits, asked.timeout_seconds, job).await?;
    let turn = if applies { Some(served.writes.clone().lock_owned().await) } else { None };
    blocking(move || {
        let deleted = turn.map(|_turn| served.index.delete_duplicates(&found)).transpose()?;
        deleted.as_ref().map(|it| service.metrics.deleted.inc_by(it.deleted));
        let (deleted, snapshot) =
            deleted.map_or((None, found.snapshot), |it| (Some(it.deleted), it.snapshot));
        let (duplicates, stats) = (found.duplicates, found.stats);
        Ok(Json(Deduplicated { duplicates, kept, deleted, stats, snapshot, warnings })
            .into_response())
    })
    .await
}

/// A request for each item's nearest others. It needs `k`, `radius` or `min_similarity`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with k or a radius")]
#[schema(example = json!({"k": 2}))]
pub(super) struct GraphRequest {
    /// At most this many neighbours of each item.
    k: Option<usize>,
    /// Only neighbours at this distance or less.
    radius: Option<f64>,
    /// Only neighbours of this similarity or more, under `cosine`, `dot` or `tanimoto`.
    min_similarity: Option<f64>,
    /// The search mode. The default is `exact`.
    mode: Option<Mode>,
    /// Whether hits carry their fields.
    with_fields: Option<bool>,
    /// Only items that pass take part.
    #[serde(rename = "where")]
    #[schema(value_type = Option<FilterSchema>)]
    filter: Option<Filter>,
    /// Answer 409 unless the index is at this snapshot.
    snapshot: Option<String>,
    /// Give up after this many seconds.
    timeout_seconds: Option<f64>,
}

/// An item, and its nearest others.
#[derive(Serialize, ToSchema)]
struct Node {
    /// The item's id.
    #[schema(value_type = String)]
    query: Id,
    #[schema(value_type = Vec<spec::HitSchema>)]
    hits: Vec<Hit>,
}

/// Each item's nearest others.
#[derive(Serialize, ToSchema)]
pub(super) struct Neighbours {
    /// The items, in insertion order.
    results: Vec<Node>,
    stats: Stats,
    /// The snapshot of the index that was searched.
    snapshot: String,
    /// Warnings, such as that no item has a field of the filter. Absent if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

/// Find each item's nearest other items.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/graph",
    params(("name" = String, Path)),
    request_body = GraphRequest,
    responses((status = 200, description = "The whole answer.", body = Neighbours))
)]
pub(super) async fn graph(
    State(service): Shared,
    InPath(name): InPath<String>,
    posted: Posted,
) -> Result<Response, ApiError> {
    let IndexRequest { served, asked } =
        parse::<GraphRequest>(service.clone(), name, posted).await?;
    let mut search = Search::default()
        .in_mode(asked.mode.unwrap_or_default())
        .filtered(asked.filter.unwrap_or_default());
    (search.k, search.radius, search.min_similarity) =
        (asked.k, asked.radius, asked.min_similarity);
    (search.with_fields, search.snapshot) = (asked.with_fields == Some(true), asked.snapshot);
    service.config.apply(&mut search);
    let work = move |cancel| {
        search.cancel = Some(cancel);
        let (found, warnings) =
            (served.index.graph(&search)?, served.index.search_warnings(&search)?);
        let nodes =
            found.ids.into_iter().zip(found.results).map(|(query, hits)| Node { query, hits });
        Ok(Neighbours {
            results: nodes.collect(),
            stats: found.stats,
            snapshot: found.snapshot,
            warnings,
        })
    };
    let job = service.scans.run_with(work, |found| &found.stats);
    let found = within(&service.config.limits, asked.timeout_seconds, job).await?;
    blocking(move || Ok(Json(found).into_response())).await
}

/// A batch of queries, with the ids that another tool found for each.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with queries, found and k")]
#[schema(example = json!({"queries": [[0, 0]], "found": [[0, 17, -1]], "k": 3}))]
pub(super) struct RecallRequest {
    queries: Vec<JsonValue>,
    /// A list of ids for each query. The number −1 is no hit.
    found: Vec<Vec<GivenId>>,
    /// Compare with this many of the nearest items.
    k: usize,
    /// Only items that pass are true neighbours.
    #[serde(rename = "where")]
    #[schema(value_type = Option<WhereSchema>)]
    filter: Option<JsonWhere>,
    /// Give up after this many seconds.
    timeout_seconds: Option<f64>,
}

/// How much of the truth was found.
#[derive(Serialize, ToSchema)]
pub(super) struct Recalled {
    k: usize,
    queries: u64,
    /// The share of all true neighbours that were found.
    recall: f64,
    /// The lowest recall of any query.
    worst: f64,
    /// The true neighbours that were missed.
    misses: Vec<Miss>,
    /// The ids in `found` that name no item.
    unknown_ids: Vec<String>,
    stats: Stats,
    /// The snapshot of the index that was searched.
    snapshot: String,
    /// Warnings, such as that no item has a field of the filter. Absent if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

/// Measure how many of the true neighbours another tool found.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/recall",
    params(("name" = String, Path)),
    request_body = RecallRequest,
    responses((status = 200, description = "The recall, and what was missed.", body = Recalled))
)]
pub(super) async fn recall(
    State(service): Shared,
    InPath(name): InPath<String>,
    posted: Posted,
) -> Result<Response, ApiError> {
    let IndexRequest { served, asked } =
        parse::<RecallRequest>(service.clone(), name, posted).await?;
    let RecallRequest { queries: mut values, found, k, filter, timeout_seconds } = asked;
    let (own_service, own) = (service.clone(), served.clone());
    let items = blocking(move || queries(&own_service, &own.index, &mut values)).await?;
    let mut search = Search::nearest(k);
    filter.into_iter().for_each(|filter| filter.apply(&mut search));
    service.config.apply(&mut search);
    let work = move |cancel| {
        search.cancel = Some(cancel);
        let hits = |ids: Vec<GivenId>| Vec::from_iter(ids.into_iter().filter(GivenId::is_hit));
        let found =
            served.index.recall(&items, &Vec::from_iter(found.into_iter().map(hits)), &search)?;
        Ok(Recalled {
            k,
            queries: found.stats.queries,
            recall: found.share(),
            worst: found.worst,
            misses: found.misses,
            unknown_ids: found.unknown_ids,
            stats: found.stats,
            snapshot: found.snapshot,
            warnings: served.index.search_warnings(&search)?,
        })
    };
    let job = service.scans.run_with(work, |found| &found.stats);
    let found = within(&service.config.limits, timeout_seconds, job).await?;
    blocking(move || Ok(Json(found).into_response())).await
}
