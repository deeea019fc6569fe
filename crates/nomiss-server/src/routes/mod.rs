//! The routes, grouped by the permission that they need, and the OpenAPI description of them.

mod indexes;
mod items;
mod jobs;
mod mine;
mod results;
mod search;
mod spec;

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, Uri};
use axum::middleware::from_fn_with_state;
use axum::response::IntoResponse;
use axum::{Extension, Json, Router};
use serde::Serialize;
use serde::de::DeserializeOwned;
use utoipa::ToSchema;
use utoipa::openapi::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::access::Need;
use crate::catalog::Served;
use crate::error::{ApiError, ErrorCode};
use crate::extract::Posted;
use crate::gate::Gate;
use crate::{Service, blocking, console, gate, metrics};

/// The extractor that gives a handler the server's state.
type Shared = State<Arc<Service>>;

/// A parsed request, with the open index that its path names.
struct IndexRequest<T> {
    served: Arc<Served>,
    asked: T,
}

/// Opens the index, and parses the JSON body.
async fn parse<T: DeserializeOwned + Send + 'static>(
    service: Arc<Service>,
    name: String,
    posted: Posted,
) -> Result<IndexRequest<T>, ApiError> {
    blocking(move || {
        Ok(IndexRequest { served: service.catalog.get(&name)?, asked: posted.json()? })
    })
    .await
}

pub(crate) fn router(service: Arc<Service>) -> Router {
    let gated = |need, routes: OpenApiRouter<Arc<Service>>| {
        let state = Gate { service: service.clone(), need };
        let mut routes = routes.route_layer(from_fn_with_state(state, gate::admit));
        spec::add_errors(routes.get_openapi_mut());
        routes
    };
    let reads = OpenApiRouter::new()
        .routes(routes!(report_metrics))
        .routes(routes!(indexes::list))
        .routes(routes!(indexes::describe))
        .routes(routes!(search::search))
        .routes(routes!(search::verify))
        .routes(routes!(mine::pairs))
        .routes(routes!(mine::cluster))
        .routes(routes!(jobs::dedup))
        .routes(routes!(jobs::graph))
        .routes(routes!(jobs::recall))
        .routes(routes!(items::first_ids))
        .routes(routes!(items::fetch));
    let writes = OpenApiRouter::new()
        .routes(routes!(indexes::create, indexes::remove))
        .routes(routes!(indexes::compact))
        .routes(routes!(items::add))
        .routes(routes!(items::delete));
    let (router, description) = OpenApiRouter::with_openapi(spec::base())
        .routes(routes!(health))
        .routes(routes!(describe_api))
        .merge(gated(Need::Read, reads))
        .merge(gated(Need::Write, writes))
        .split_for_parts();
    router
        .merge(console::router())
        .fallback(async |uri: Uri| {
            ApiError::new(ErrorCode::UnknownRoute, format!("there is no route {}", uri.path()))
        })
        .method_not_allowed_fallback(async |method: Method, uri: Uri| {
            ApiError::new(
                ErrorCode::MethodNotAllowed,
                format!("{} does not take {method}", uri.path()),
            )
        })
        .layer(Extension(Arc::new(description)))
        .layer(from_fn_with_state(service.clone(), metrics::observe))
        .with_state(service)
}

#[derive(Serialize, ToSchema)]
struct Health {
    #[schema(example = "ok")]
    status: &'static str,
}

/// Whether the server is alive.
#[utoipa::path(
    get,
    path = "/healthz",
    responses((status = 200, description = "The server is alive.", body = Health))
)]
async fn health() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Fetch this OpenAPI description.
#[utoipa::path(
    get,
    path = "/openapi.json",
    responses((status = 200, description = "An OpenAPI document.", body = Object))
)]
async fn describe_api(Extension(description): Extension<Arc<OpenApi>>) -> impl IntoResponse {
    Json(&*description).into_response()
}

/// Metrics for Prometheus.
#[utoipa::path(
    get,
    path = "/metrics",
    responses((status = 200, description = "Prometheus's text format.", body = String))
)]
async fn report_metrics(State(service): Shared) -> Result<impl IntoResponse, ApiError> {
    let text =
        metrics::report(&service).map_err(|error| ApiError::new(ErrorCode::Internal, error))?;
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}
