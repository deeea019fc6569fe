//! The routes and their answers.

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{Method, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use nomiss::{Answer, Hit, Index, Info, Stats};
use serde::Serialize;

use crate::Service;
use crate::error::{ApiError, Code};
use crate::extract::{Name, Posted};
use crate::request::Asked;

type Shared = State<Arc<Service>>;
type Outcome = Result<Response, ApiError>;

pub(crate) fn router(service: Arc<Service>) -> Router {
    Router::new()
        .route("/healthz", get(async || Json(serde_json::json!({ "status": "ok" }))))
        .route("/v1/indexes", get(list))
        .route("/v1/indexes/{name}", get(describe))
        .route("/v1/indexes/{name}/search", post(search))
        .route("/v1/indexes/{name}/verify", post(verify))
        .fallback(async |uri: Uri| {
            ApiError::new(Code::UnknownRoute, format!("there is no route {}", uri.path()))
        })
        .method_not_allowed_fallback(async |method: Method, uri: Uri| {
            ApiError::new(Code::MethodNotAllowed, format!("{} does not take {method}", uri.path()))
        })
        .layer(DefaultBodyLimit::max(service.config.max_body_bytes))
        .with_state(service)
}

async fn blocking(work: impl FnOnce() -> Outcome + Send + 'static) -> Outcome {
    tokio::task::spawn_blocking(work).await.map_err(|error| ApiError::new(Code::Internal, error))?
}

#[derive(Serialize)]
struct Described {
    name: String,
    #[serde(flatten)]
    info: Option<Info>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<ApiError>,
}

async fn list(State(service): Shared) -> Outcome {
    #[derive(Serialize)]
    struct Listing {
        indexes: Vec<Described>,
    }
    blocking(move || {
        let names =
            service.catalog.names().map_err(|error| ApiError::new(Code::Internal, error))?;
        let describe = |name: String| match service.catalog.get(&name) {
            Ok(index) => Described { name, info: Some(index.info()), error: None },
            Err(error) => Described { name, info: None, error: Some(error) },
        };
        Ok(Json(Listing { indexes: names.into_iter().map(describe).collect() }).into_response())
    })
    .await
}

async fn describe(State(service): Shared, Name(name): Name) -> Outcome {
    blocking(move || {
        let info = Some(service.catalog.get(&name)?.info());
        Ok(Json(Described { name, info, error: None }).into_response())
    })
    .await
}

async fn search(State(service): Shared, Name(name): Name, posted: Posted) -> Outcome {
    blocking(move || {
        let index = service.catalog.get(&name)?;
        let asked = posted.parse(&index, &service)?;
        if asked.candidates.is_some() || asked.snapshot.is_some() {
            let message = "`candidates` and `snapshot` are fields of verify, not of search";
            return Err(ApiError::new(Code::InvalidRequest, message));
        }
        Ok(respond(&index, &index.search(&asked.queries, &asked.search)?, None))
    })
    .await
}

async fn verify(State(service): Shared, Name(name): Name, posted: Posted) -> Outcome {
    blocking(move || {
        let index = service.catalog.get(&name)?;
        let Asked { queries, search, candidates, snapshot } = posted.parse(&index, &service)?;
        let candidates = candidates.ok_or_else(|| {
            ApiError::new(Code::InvalidRequest, "verify needs a JSON body with the field `candidates`")
        })?;
        if let Some(stale) = snapshot.filter(|snapshot| snapshot != index.snapshot()) {
            let message = format!(
                "the candidates come from snapshot {stale:?}, but the index is at {:?}; search again",
                index.snapshot()
            );
            return Err(ApiError::new(Code::StaleSnapshot, message));
        }
        let answer = index.verify(&queries, &candidates, &search)?;
        Ok(respond(&index, &answer, Some(&answer.unknown_ids)))
    })
    .await
}

fn respond(index: &Index, answer: &Answer, unknown_ids: Option<&[String]>) -> Response {
    #[derive(Serialize)]
    struct Hits<'a> {
        hits: &'a [Hit],
    }
    #[derive(Serialize)]
    struct Body<'a> {
        results: Vec<Hits<'a>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        unknown_ids: Option<&'a [String]>,
        stats: &'a Stats,
        snapshot: &'a str,
    }
    let results = answer.results.iter().map(|hits| Hits { hits }).collect();
    let body = Body { results, unknown_ids, stats: &answer.stats, snapshot: index.snapshot() };
    Json(body).into_response()
}
