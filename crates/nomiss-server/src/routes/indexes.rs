//! Lists, describes, creates, compacts and drops indexes.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use nomiss::Info;
use nomiss_formats::NewIndex;
use serde::Serialize;
use utoipa::ToSchema;

use super::Shared;
use crate::error::{ApiError, ErrorCode};
use crate::extract::{InPath, Posted};
use crate::{Service, blocking};

/// An index's name, and what the index holds.
#[derive(Serialize, ToSchema)]
pub(super) struct Described {
    name: String,
    #[serde(flatten)]
    info: Info,
}

/// An index, or why it cannot be opened.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = Listed)]
pub(super) enum ListedIndex {
    Sound(Box<Described>),
    Unsound { name: String, error: ApiError },
}

impl ListedIndex {
    fn of(service: &Service, name: String) -> Self {
        match service.catalog.get(&name) {
            Ok(served) => Self::Sound(Described { name, info: served.index.info() }.into()),
            Err(error) => Self::Unsound { name, error },
        }
    }
}

/// The served indexes, and what scans run on.
#[derive(Serialize, ToSchema)]
#[schema(as = Listing)]
pub(super) struct IndexListing {
    indexes: Vec<ListedIndex>,
    /// Where scans run: `cpu`, `gpu`, or under `auto` whichever is faster.
    backend: &'static str,
    /// The name of the CPU kernels.
    kernel: &'static str,
}

/// List the indexes.
#[utoipa::path(
    get,
    path = "/v1/indexes",
    responses((status = 200, description = "The indexes, in order of name.", body = IndexListing))
)]
pub(super) async fn list(State(service): Shared) -> Result<Json<IndexListing>, ApiError> {
    blocking(move || {
        let names =
            service.catalog.names().map_err(|error| ApiError::new(ErrorCode::Internal, error))?;
        let indexes = names.into_iter().map(|name| ListedIndex::of(&service, name)).collect();
        let (backend, kernel) = (service.config.backend.name(), service.config.kernels.name());
        Ok(Json(IndexListing { indexes, backend, kernel }))
    })
    .await
}

/// Describe an index.
#[utoipa::path(
    get,
    path = "/v1/indexes/{name}",
    params(("name" = String, Path)),
    responses((status = 200, description = "What the index holds.", body = Described))
)]
pub(super) async fn describe(
    State(service): Shared,
    InPath(name): InPath<String>,
) -> Result<Json<Described>, ApiError> {
    blocking(move || Ok(Json(Described { info: service.catalog.get(&name)?.index.info(), name })))
        .await
}

/// Create an empty index.
#[utoipa::path(
    put,
    path = "/v1/indexes/{name}",
    params(("name" = String, Path)),
    request_body = NewIndex,
    responses((status = 201, description = "The index exists, durably.", body = Described))
)]
pub(super) async fn create(
    State(service): Shared,
    InPath(name): InPath<String>,
    posted: Posted,
) -> Result<(StatusCode, Json<Described>), ApiError> {
    blocking(move || {
        let (new, most) = (posted.json::<NewIndex>()?, service.config.limits.max_length);
        if new.length > Some(most) {
            let message = format!("the length is over {most}, which --max-length sets");
            return Err(ApiError::new(ErrorCode::ItemTooLong, message));
        }
        let schema = new.expected().schema()?;
        let info = service.catalog.create(&name, schema, new.build_options())?.info();
        tracing::info!(index = name, "created");
        Ok((StatusCode::CREATED, Json(Described { name, info })))
    })
    .await
}

/// Drop an index, sound or not.
#[utoipa::path(
    delete,
    path = "/v1/indexes/{name}",
    params(("name" = String, Path)),
    responses((status = 200, description = "What the index held.", body = ListedIndex))
)]
pub(super) async fn remove(
    State(service): Shared,
    InPath(name): InPath<String>,
) -> Result<Json<ListedIndex>, ApiError> {
    blocking(move || {
        let listed = ListedIndex::of(&service, name.clone());
        service.catalog.remove(&name)?;
        tracing::info!(index = name, "dropped");
        Ok(Json(listed))
    })
    .await
}

/// Drop deleted items from the files, merge segments and train again.
///
/// Searches and writes go on meanwhile. The work goes on if the caller leaves.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/compact",
    params(("name" = String, Path)),
    responses((status = 200, description = "What the index holds afterwards.", body = Described))
)]
pub(super) async fn compact(
    State(service): Shared,
    InPath(name): InPath<String>,
) -> Result<Json<Described>, ApiError> {
    let (served, name) = blocking(move || Ok((service.catalog.get(&name)?, name))).await?;
    let turn = served.compactions.clone().lock_owned().await;
    blocking(move || {
        let _turn = turn;
        served.index.compact()?;
        Ok(Json(Described { name, info: served.index.info() }))
    })
    .await
}
