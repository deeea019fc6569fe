//! Takes the name and the body from a request, with this API's errors in place of axum's.

use std::sync::Arc;

use axum::RequestPartsExt;
use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use nomiss::Index;

use crate::Service;
use crate::error::{ApiError, Code};
use crate::request::{self, Asked};

const JSON: &str = "application/json";
const NPY: &str = "application/x-npy";

/// The index that a path names.
pub(crate) struct Name(pub(crate) String);

impl<S: Send + Sync> FromRequestParts<S> for Name {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let path = parts.extract::<Path<String>>().await;
        Ok(Self(path.map_err(|error| ApiError::new(Code::UnknownIndex, error.body_text()))?.0))
    }
}

/// A body that has arrived, and is not parsed yet.
pub(crate) struct Posted {
    media_type: String,
    options: String,
    body: Bytes,
}

impl FromRequest<Arc<Service>> for Posted {
    type Rejection = ApiError;

    async fn from_request(request: Request, service: &Arc<Service>) -> Result<Self, ApiError> {
        let content_type =
            request.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let media_type = content_type.and_then(|value| value.split(';').next()).unwrap_or_default();
        let media_type = media_type.trim().to_ascii_lowercase();
        let options = request.uri().query().unwrap_or_default().to_owned();
        let body = Bytes::from_request(request, service).await.map_err(|error| {
            if error.status() != StatusCode::PAYLOAD_TOO_LARGE {
                return ApiError::new(Code::InvalidRequest, error.body_text());
            }
            let most = service.config.max_body_bytes;
            let message =
                format!("the body is over {most} bytes: send less, or raise --max-body-bytes");
            ApiError::new(Code::BodyTooLarge, message)
        })?;
        Ok(Self { media_type, options, body })
    }
}

impl Posted {
    pub(crate) fn parse(self, index: &Index, service: &Service) -> Result<Asked, ApiError> {
        let mut asked = match self.media_type.as_str() {
            NPY => request::from_npy(&self.body, &self.options, index.schema()),
            JSON if self.options.is_empty() => request::from_json(&self.body, index.schema()),
            JSON => Err(ApiError::new(
                Code::InvalidOption,
                format!("with JSON the options go in the body, not in ?{}", self.options),
            )),
            other => Err(ApiError::new(
                Code::UnsupportedMediaType,
                format!("the Content-Type must be {JSON} or {NPY}, not {other:?}"),
            )),
        }?;
        asked.search.kernels = service.config.kernels;
        asked.search.max_hits = Some(service.config.max_hits);
        Ok(asked)
    }
}
