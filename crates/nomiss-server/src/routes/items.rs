//! Inserts, replaces, fetches and deletes items.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use nomiss::{Added, Conventions, Deleted, Filter, Index, Items, Label};
use nomiss_formats::{JsonItem, JsonValues};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Shared;
use super::spec::{FilterSchema, Npy};
use crate::error::{ApiError, ErrorCode};
use crate::extract::{InPath, NpyRequest, Posted};
use crate::{Service, blocking};

/// Parses a request, waits for the writes before it, and writes. A caller that leaves while it
/// waits has written nothing. A write that has begun runs to its end.
async fn write<Parsed: Send + 'static, Done: Send + 'static>(
    service: Arc<Service>,
    name: String,
    parse: impl FnOnce(&Service, &Index) -> Result<Parsed, ApiError> + Send + 'static,
    write: impl FnOnce(&Service, &Index, Parsed) -> Result<Done, ApiError> + Send + 'static,
) -> Result<Json<Done>, ApiError> {
    let (service, served, parsed) = blocking(move || {
        let served = service.catalog.get(&name)?;
        let parsed = parse(&service, &served.index)?;
        Ok((service, served, parsed))
    })
    .await?;
    let turn = served.writes.clone().lock_owned().await;
    blocking(move || {
        let _turn = turn;
        write(&service, &served.index, parsed).map(Json)
    })
    .await
}

/// The items to insert or replace.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with items")]
#[schema(example = json!({"items": [{"id": "a", "value": [3, 4], "fields": {"year": 2020}}]}))]
pub(super) struct NewItems {
    items: Vec<JsonItem>,
}

/// The query string of an insert, which must be empty.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoOptions {}

/// The items of an insert, from either kind of body.
struct ParsedItems {
    items: Items<'static>,
    labels: Option<Vec<Label>>,
    conventions: Conventions,
}

/// Insert items, or replace them by id.
///
/// A batch is all or nothing. The rows of a `.npy` body take default ids.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/items",
    params(("name" = String, Path)),
    request_body(content((NewItems = "application/json"), (Npy = "application/x-npy"))),
    responses((status = 200, description = "The items are durable and searchable.", body = Added))
)]
pub(super) async fn add(
    State(service): Shared,
    InPath(name): InPath<String>,
    posted: Posted,
) -> Result<Json<Added>, ApiError> {
    let parse = move |service: &Service, index: &Index| {
        let limits = &service.config.limits;
        if posted.is_npy() {
            let NpyRequest { items, conventions, options: NoOptions {}, .. } =
                posted.npy(index, limits)?;
            return Ok(ParsedItems { items, labels: None, conventions });
        }
        let NewItems { items } = posted.json()?;
        limits.check_batch(items.len(), "items")?;
        let (values, labels): (Vec<_>, Vec<_>) =
            items.into_iter().map(JsonItem::into_parts).unzip();
        let (items, conventions) = JsonValues::collect(&index.schema(), index.bits_from(), values)?;
        Ok(ParsedItems { items, labels: Some(labels), conventions })
    };
    write(service, name, parse, |service, index, ParsedItems { items, labels, conventions }| {
        let added = index.add_recorded(&items, labels.as_deref(), &conventions)?;
        service.metrics.added.inc_by(added.added);
        Ok(added)
    })
    .await
}

/// The items to delete. It needs `ids` or `where`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with ids or where")]
#[schema(as = Ids, examples(json!({"ids": ["17"]}), json!({"where": {"year": {"lt": 1900}}})))]
pub(super) struct DeleteRequest {
    /// The items that have these ids.
    ids: Option<Vec<String>>,
    /// The items that pass. It must have a condition.
    #[serde(rename = "where")]
    #[schema(value_type = Option<FilterSchema>)]
    filter: Option<Filter>,
}

/// What a delete did.
#[derive(Serialize, ToSchema)]
pub(super) struct DeleteReport {
    #[serde(flatten)]
    deleted: Deleted,
    /// Warnings, such as that no item has a field of the filter. Absent if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

/// Delete items by id, or by filter.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/delete",
    params(("name" = String, Path)),
    request_body = DeleteRequest,
    responses((status = 200, description = "The items are gone, durably.", body = DeleteReport))
)]
pub(super) async fn delete(
    State(service): Shared,
    InPath(name): InPath<String>,
    posted: Posted,
) -> Result<Json<DeleteReport>, ApiError> {
    let parse = move |service: &Service, _: &Index| {
        let asked: DeleteRequest = posted.json()?;
        if asked.ids.is_some() == asked.filter.is_some() {
            let message = "in the body: give one of the fields `ids` and `where`";
            return Err(ApiError::new(ErrorCode::InvalidRequest, message));
        }
        service
            .config
            .limits
            .check_batch(asked.ids.as_ref().map_or(0, Vec::len), "ids")
            .map(|()| asked)
    };
    write(service, name, parse, |service, index, DeleteRequest { ids, filter }| {
        let (warnings, deleted) = match filter {
            Some(filter) => (index.filter_warnings(&filter)?, index.delete_where(&filter)?),
            None => (Vec::new(), index.delete(&ids.unwrap_or_default())?),
        };
        service.metrics.deleted.inc_by(deleted.deleted);
        Ok(DeleteReport { deleted, warnings })
    })
    .await
}

/// The ids of an index's first items.
#[derive(Serialize, ToSchema)]
pub(super) struct FirstIds {
    /// Up to 100 ids, in insertion order.
    ids: Vec<String>,
}

/// List the ids of the first few items.
#[utoipa::path(
    get,
    path = "/v1/indexes/{name}/ids",
    params(("name" = String, Path)),
    responses((status = 200, description = "Some ids to try.", body = FirstIds))
)]
pub(super) async fn first_ids(
    State(service): Shared,
    InPath(name): InPath<String>,
) -> Result<Json<FirstIds>, ApiError> {
    blocking(move || {
        let items = service.catalog.get(&name)?.index.items()?.take(100);
        let ids = items.map(|item| item.map(|item| item.id.to_string()));
        Ok(Json(FirstIds { ids: ids.collect::<Result<_, _>>()? }))
    })
    .await
}

/// Fetch an item.
#[utoipa::path(
    get,
    path = "/v1/indexes/{name}/items/{id}",
    params(
        ("name" = String, Path),
        ("id" = String, Path, description = "The id, percent-encoded, slashes too."),
    ),
    responses((status = 200, description = "The item.", body = JsonItem))
)]
pub(super) async fn fetch(
    State(service): Shared,
    InPath((name, id)): InPath<(String, String)>,
) -> Result<Json<JsonItem>, ApiError> {
    blocking(move || match service.catalog.get(&name)?.index.get(&id)? {
        Some(item) => Ok(Json(item.into())),
        None => Err(ApiError::new(ErrorCode::UnknownItem, format!("{name:?} has no item {id:?}"))),
    })
    .await
}
