//! Finds the pairs of near items in an index, and clusters its items.

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use nomiss::{Clustering, Filter, Id, Mode, Pair, Search, Stats};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::spec::{self, FilterSchema};
use super::{IndexRequest, Shared, parse};
use crate::blocking;
use crate::error::ApiError;
use crate::extract::{InPath, Posted};
use crate::gate::within;

/// A request for all pairs of near items. It needs `radius` or `min_similarity`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with a radius or a minimum similarity")]
#[schema(examples(json!({"radius": 5}), json!({"radius": 5, "mode": "candidates"}), json!({"radius": 5, "groups": true})))]
pub(super) struct PairsRequest {
    /// Only pairs at this distance or less.
    radius: Option<f64>,
    /// Only pairs of this similarity or more, under `cosine`, `dot` or `tanimoto`.
    min_similarity: Option<f64>,
    /// The search mode. The default is `exact`.
    mode: Option<Mode>,
    /// Whether to answer with the groups that the pairs connect.
    groups: Option<bool>,
    /// Only items whose fields pass all of these conditions.
    #[serde(rename = "where")]
    #[schema(value_type = Option<FilterSchema>)]
    filter: Option<Filter>,
    /// Answer 409 unless the index is at this snapshot.
    snapshot: Option<String>,
    /// Give up after this many seconds.
    timeout_seconds: Option<f64>,
}

/// The pairs of near items, or the groups that they connect.
#[derive(Serialize, ToSchema)]
pub(super) struct Joined {
    /// The pairs, in the insertion order of `a` and then by distance. Absent if groups were asked
    /// for.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<spec::PairSchema>>)]
    pairs: Option<Vec<Pair>>,
    /// The ids in each group of two or more, if those were asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Vec<String>>>)]
    groups: Option<Vec<Vec<Id>>>,
    stats: Stats,
    /// The snapshot of the index that was joined.
    snapshot: String,
    /// Warnings, such as that no item has a field of the filter. Absent if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

/// Find every pair of near items, once.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/pairs",
    params(("name" = String, Path)),
    request_body = PairsRequest,
    responses((status = 200, description = "The whole answer.", body = Joined))
)]
pub(super) async fn pairs(
    State(service): Shared,
    InPath(name): InPath<String>,
    posted: Posted,
) -> Result<Response, ApiError> {
    let IndexRequest { served, asked } =
        parse::<PairsRequest>(service.clone(), name, posted).await?;
    let mut search = Search::default()
        .in_mode(asked.mode.unwrap_or_default())
        .filtered(asked.filter.unwrap_or_default());
    (search.radius, search.min_similarity, search.snapshot) =
        (asked.radius, asked.min_similarity, asked.snapshot);
    service.config.apply(&mut search);
    let work = move |cancel| {
        search.cancel = Some(cancel);
        let warnings = served.index.filter_warnings(&search.filter)?;
        if asked.groups == Some(true) {
            let found = served.index.groups(&search, drop)?;
            return Ok(Joined {
                pairs: None,
                groups: Some(found.groups),
                stats: found.stats,
                snapshot: found.snapshot,
                warnings,
            });
        }
        let found = served.index.pairs(&search)?;
        Ok(Joined {
            pairs: Some(found.pairs),
            groups: None,
            stats: found.stats,
            snapshot: found.snapshot,
            warnings,
        })
    };
    let join = service.scans.run_with(work, |joined| &joined.stats);
    let joined = within(&service.config.limits, asked.timeout_seconds, join).await?;
    blocking(move || Ok(Json(joined).into_response())).await
}

/// A request for a k-means clustering.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with k")]
#[schema(example = json!({"k": 2, "seed": 1}))]
pub(super) struct ClusterRequest {
    /// How many clusters to make.
    k: usize,
    /// The seed of k-means++. The default is 0.
    seed: Option<u64>,
    /// The ids of k items to start from, in the place of k-means++.
    starts: Option<Vec<String>>,
    /// The most steps of Lloyd's algorithm. The default is 100.
    max_steps: Option<usize>,
    /// Only items whose fields pass all of these conditions.
    #[serde(rename = "where")]
    #[schema(value_type = Option<FilterSchema>)]
    filter: Option<Filter>,
    /// Give up after this many seconds.
    timeout_seconds: Option<f64>,
}

/// An item, and the cluster that it is in.
#[derive(Serialize, ToSchema)]
#[schema(as = Member)]
struct ClusterMember {
    #[schema(value_type = String)]
    id: Id,
    /// Clusters count from 0, in the order of their first items.
    cluster: usize,
}

/// The result of a k-means clustering.
#[derive(Serialize, ToSchema)]
pub(super) struct Clustered {
    /// Each item with its cluster, in insertion order.
    items: Vec<ClusterMember>,
    /// The number of steps that Lloyd's algorithm took.
    steps: usize,
    /// Whether the last step moved at most one item in 10,000.
    converged: bool,
    stats: Stats,
    /// The snapshot of the index that was clustered.
    snapshot: String,
    /// Warnings, such as that no item has a field of the filter. Absent if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

/// Sort the items into k clusters, from their signatures alone.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/cluster",
    params(("name" = String, Path)),
    request_body = ClusterRequest,
    responses((status = 200, description = "Each item's cluster.", body = Clustered))
)]
pub(super) async fn cluster(
    State(service): Shared,
    InPath(name): InPath<String>,
    posted: Posted,
) -> Result<Response, ApiError> {
    let IndexRequest { served, asked } =
        parse::<ClusterRequest>(service.clone(), name, posted).await?;
    service.config.limits.check_batch(asked.k, "clusters")?;
    let mut options = Clustering::new(asked.k);
    (options.seed, options.max_steps) =
        (asked.seed.unwrap_or(0), asked.max_steps.unwrap_or(options.max_steps));
    (options.starts, options.filter) =
        (asked.starts.unwrap_or_default(), asked.filter.unwrap_or_default());
    options.max_items = Some(service.config.limits.max_hits);
    let work = move |cancel| {
        options.cancel = Some(cancel);
        Ok((served.index.cluster(&options, drop)?, served.index.filter_warnings(&options.filter)?))
    };
    let steps = service.scans.run_with(work, |(found, _)| &found.stats);
    let (found, warnings) = within(&service.config.limits, asked.timeout_seconds, steps).await?;
    blocking(move || {
        let items =
            found.items.into_iter().map(|(id, cluster)| ClusterMember { id, cluster }).collect();
        let (steps, converged) = (found.steps, found.converged);
        Ok(Json(Clustered {
            items,
            steps,
            converged,
            stats: found.stats,
            snapshot: found.snapshot,
            warnings,
        })
        .into_response())
    })
    .await
}
