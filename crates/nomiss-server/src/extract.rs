//! Takes the path and the body from a request, with this API's errors in place of axum's.

use std::sync::Arc;

use axum::RequestPartsExt;
use axum::extract::{FromRequestParts, Path};
use axum::http::header::{ACCEPT, CONTENT_TYPE};
use axum::http::request::Parts;
use nomiss::{Conventions, Index, Items};
use nomiss_formats::{Purpose, Reader};
use serde::de::DeserializeOwned;

use crate::Limits;
use crate::error::{ApiError, ErrorCode};
use crate::gate::Ticket;

const JSON: &str = "application/json";
const NPY: &str = "application/x-npy";
pub(crate) const ARROW: &str = "application/vnd.apache.arrow.stream";

/// The parameters in a request's path: the name of an index, or that and an id.
pub(crate) struct InPath<T>(pub(crate) T);

impl<S: Send + Sync, T: DeserializeOwned + Send + 'static> FromRequestParts<S> for InPath<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let path = parts.extract::<Path<T>>().await;
        Ok(Self(
            path.map_err(|error| ApiError::new(ErrorCode::InvalidRequest, error.body_text()))?.0,
        ))
    }
}

/// A body that has arrived, and is not parsed yet.
#[derive(Clone)]
pub(crate) struct Posted {
    media_type: String,
    /// The query string.
    options: String,
    /// Whether the client would rather have its hits as Arrow than as JSON.
    pub(crate) prefers_arrow: bool,
    ticket: Arc<Ticket>,
}

impl<S: Send + Sync> FromRequestParts<S> for Posted {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let content_type = parts.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let media_type = content_type.and_then(|value| value.split(';').next()).unwrap_or_default();
        let missing = || ApiError::new(ErrorCode::Internal, "this route is not behind the gate");
        Ok(Self {
            media_type: media_type.trim().to_ascii_lowercase(),
            options: parts.uri.query().unwrap_or_default().to_owned(),
            prefers_arrow: quality(parts, ARROW) > 0.0
                && quality(parts, ARROW) >= quality(parts, JSON),
            ticket: parts.extensions.remove().ok_or_else(missing)?,
        })
    }
}

/// The weight that the `Accept` headers give a media type by name, or 0 if they do not name it.
fn quality(parts: &Parts, media_type: &str) -> f32 {
    let headers = parts.headers.get_all(ACCEPT).iter().filter_map(|value| value.to_str().ok());
    let weight = |range: &str| {
        let mut pieces = range.split(';').map(str::trim);
        pieces.next().filter(|name| name.eq_ignore_ascii_case(media_type))?;
        let given = pieces.find_map(|piece| piece.strip_prefix("q=").or(piece.strip_prefix("Q=")));
        given.map_or(Some(1.0), |weight| weight.parse().ok())
    };
    headers.flat_map(|header| header.split(',')).find_map(weight).unwrap_or(0.0)
}

impl Posted {
    pub(crate) fn is_npy(&self) -> bool {
        self.media_type == NPY
    }

    /// Parses a JSON body. The media type is checked because a page of another site cannot send
    /// JSON or `.npy` without a CORS preflight, which this server never grants.
    pub(crate) fn json<T: DeserializeOwned>(&self) -> Result<T, ApiError> {
        if self.media_type != JSON {
            let message = format!(
                "the Content-Type must be {JSON}, or for search and items {NPY}, not {:?}",
                self.media_type
            );
            return Err(ApiError::new(ErrorCode::UnsupportedMediaType, message));
        }
        if !self.options.is_empty() {
            let message = format!("with JSON the options go in the body, not in ?{}", self.options);
            return Err(ApiError::new(ErrorCode::InvalidOption, message));
        }
        let body = &self.ticket.body;
        serde_json::from_slice(body).map_err(|error| explain::<T>(body, &error))
    }

    /// Parses a `.npy` body, and the options in the query string.
    pub(crate) fn npy<T: DeserializeOwned>(
        &self,
        index: &Index,
        limits: &Limits,
    ) -> Result<NpyRequest<T>, ApiError> {
        let pairs = form_urlencoded::parse(self.options.as_bytes());
        let options = serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(pairs))
            .map_err(|error| {
                ApiError::new(ErrorCode::InvalidOption, format!("in the query string, {error}"))
            })?;
        let (expected, purpose) = ((&index.schema()).into(), Purpose::adding(index.conventions()));
        let reader = Reader::npy("the body", &self.ticket.body, expected, &purpose)?;
        let (conventions, warnings) = (reader.conventions(), reader.take_warnings());
        let items = reader.up_to(limits.max_batch.saturating_add(1))?;
        limits.check_batch(items.len(), "rows")?;
        Ok(NpyRequest { items, conventions, warnings, options })
    }
}

/// The rows of a `.npy` body, what its reader reports about them, and the query string's options.
pub(crate) struct NpyRequest<T> {
    pub(crate) items: Items<'static>,
    pub(crate) conventions: Conventions,
    pub(crate) warnings: Vec<String>,
    pub(crate) options: T,
}

impl Limits {
    pub(crate) fn check_batch(&self, count: usize, what: &str) -> Result<(), ApiError> {
        let most = self.max_batch;
        if count <= most {
            return Ok(());
        }
        let message =
            format!("the request has over {most} {what}: send fewer, or raise --max-batch");
        Err(ApiError::new(ErrorCode::BatchTooLarge, message))
    }
}

/// Makes the error for bad JSON. It parses again to find the path to the fault. Tracking it the
/// first time would slow every request.
fn explain<T: DeserializeOwned>(body: &[u8], error: &serde_json::Error) -> ApiError {
    let again =
        serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_slice(body));
    let path =
        again.err().map(|error| error.path().to_string()).filter(|path| path != "." && path != "?");
    let place = path.unwrap_or_else(|| "the body".into());

    // Python and JavaScript write these words, which JSON does not have.
    let line = body.split(|&byte| byte == b'\n').nth(error.line().saturating_sub(1));
    let text =
        line.and_then(|line| line.get(error.column().saturating_sub(1)..)).unwrap_or_default();
    if let Some(word) =
        ["NaN", "Infinity"].into_iter().find(|word| text.starts_with(word.as_bytes()))
    {
        return ApiError::new(
            ErrorCode::NotFinite,
            format!("{place} is {word}, and every number must be finite"),
        );
    }
    match error.is_data() {
        true => {
            let cause = error.to_string().replace("usize", "a whole number");
            ApiError::new(ErrorCode::InvalidRequest, format!("in {place}: {cause}"))
        }
        false => {
            ApiError::new(ErrorCode::MalformedJson, format!("malformed JSON in {place}: {error}"))
        }
    }
}
