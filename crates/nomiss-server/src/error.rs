//! Errors as clients see them: a status, a stable code and a message.

use std::io::ErrorKind;

use axum::Json;
use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use nomiss::{Error, Fault, InputError, StoreError};
use nomiss_formats::{Problem, ReadError};
use serde::Serialize;
use strum::{Display, VariantArray};
use utoipa::ToSchema;

/// The stable name of an error's cause. Each has one HTTP status.
#[derive(Clone, Copy, Debug, Display, VariantArray, Serialize, ToSchema)]
#[strum(serialize_all = "snake_case")]
#[serde(rename_all = "snake_case")]
#[schema(as = Code)]
pub(crate) enum ErrorCode {
    MalformedJson,
    MalformedNpy,
    InvalidRequest,
    InvalidOption,
    WrongKind,
    WrongLength,
    NotFinite,
    ZeroVector,
    InvalidItem,
    InvalidName,
    DuplicateId,
    SignaturesOnly,
    Unauthorized,
    ReadOnlyKey,
    ForeignSite,
    UnknownIndex,
    UnknownItem,
    UnknownRoute,
    MethodNotAllowed,
    StaleSnapshot,
    IndexExists,
    Locked,
    BodyTooLarge,
    UnsupportedMediaType,
    DistanceOverflow,
    TooManyHits,
    BatchTooLarge,
    ItemTooLong,
    DeadlineExceeded,
    Busy,
    DamagedIndex,
    Internal,
    DiskFull,
}

impl ErrorCode {
    pub(crate) fn status(self) -> StatusCode {
        match self {
            Self::MalformedJson
            | Self::MalformedNpy
            | Self::InvalidRequest
            | Self::InvalidOption
            | Self::WrongKind
            | Self::WrongLength
            | Self::NotFinite
            | Self::ZeroVector
            | Self::InvalidItem
            | Self::InvalidName
            | Self::DuplicateId
            | Self::SignaturesOnly => StatusCode::BAD_REQUEST,
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::ReadOnlyKey | Self::ForeignSite => StatusCode::FORBIDDEN,
            Self::UnknownIndex | Self::UnknownItem | Self::UnknownRoute => StatusCode::NOT_FOUND,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::StaleSnapshot | Self::IndexExists | Self::Locked => StatusCode::CONFLICT,
            Self::BodyTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::UnsupportedMediaType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::DistanceOverflow
            | Self::TooManyHits
            | Self::BatchTooLarge
            | Self::ItemTooLong
            | Self::DeadlineExceeded => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Busy => StatusCode::TOO_MANY_REQUESTS,
            Self::DamagedIndex | Self::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Self::DiskFull => StatusCode::INSUFFICIENT_STORAGE,
        }
    }

    fn of_input(error: &InputError) -> Self {
        match error {
            InputError::WrongKind { .. } => Self::WrongKind,
            InputError::Row { fault, .. } => Self::of_fault(fault),
            _ => Self::InvalidOption,
        }
    }

    fn of_fault(fault: &Fault) -> Self {
        match fault {
            Fault::WrongLength { .. } => Self::WrongLength,
            Fault::NotFinite { .. } | Fault::TooLarge { .. } => Self::NotFinite,
            Fault::WrongForm(_) => Self::WrongKind,
            Fault::ZeroVector | Fault::RoundsToZero => Self::ZeroVector,
            _ => Self::InvalidItem,
        }
    }
}

/// The body of every answer that is not a success.
#[derive(Serialize, ToSchema)]
#[schema(as = Failure)]
pub(crate) struct ErrorBody {
    error: ApiError,
}

/// An error's code, and a message that names its cause.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct ApiError {
    code: ErrorCode,
    pub(crate) message: String,
}

impl ApiError {
    pub(crate) fn new(code: ErrorCode, message: impl ToString) -> Self {
        Self { code, message: message.to_string() }
    }
}

impl From<InputError> for ApiError {
    fn from(error: InputError) -> Self {
        Self::new(ErrorCode::of_input(&error), error)
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(error) => error.into(),
            Error::TooManyHits(_) => Self::new(
                ErrorCode::TooManyHits,
                format!("{error}: send fewer queries, narrow the search, or raise --max-hits"),
            ),
            Error::DistanceOverflow { .. } => Self::new(ErrorCode::DistanceOverflow, error),
            Error::DuplicateId(_) => Self::new(ErrorCode::DuplicateId, error),
            Error::UnknownId(_) => Self::new(ErrorCode::UnknownItem, error),
            Error::StaleSnapshot { .. } | Error::ChangedSinceDedup(_) => {
                Self::new(ErrorCode::StaleSnapshot, error)
            }
            Error::SignaturesOnly(_) => Self::new(ErrorCode::SignaturesOnly, error),
            Error::Closed | Error::Store(StoreError::NotAnIndex(_)) => {
                Self::new(ErrorCode::UnknownIndex, "the index has been dropped")
            }
            Error::Store(StoreError::Locked(_)) => Self::new(
                ErrorCode::Locked,
                "another process is writing this index: try again once it has finished",
            ),
            Error::Store(StoreError::Occupied(_)) => Self::new(ErrorCode::IndexExists, error),
            Error::Store(StoreError::Damaged { .. }) => Self::new(ErrorCode::DamagedIndex, error),
            Error::Store(StoreError::Io { ref cause, .. })
                if matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) =>
            {
                Self::new(ErrorCode::DiskFull, error)
            }
            _ => Self::new(ErrorCode::Internal, error),
        }
    }
}

impl From<ReadError> for ApiError {
    fn from(error: ReadError) -> Self {
        let code = match &error.problem {
            Problem::Unsuited(error) => ErrorCode::of_input(error),
            Problem::Item(_, fault) => ErrorCode::of_fault(fault),
            Problem::NotBits(_) => ErrorCode::WrongKind,
            _ => ErrorCode::MalformedNpy,
        };
        Self::new(code, error)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let (code, status) = (self.code, self.code.status());
        if status.is_server_error() {
            tracing::error!(%code, "{}", self.message);
        }
        let mut response = (status, Json(ErrorBody { error: self })).into_response();
        let advice = match code {
            ErrorCode::Unauthorized => Some((WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
            ErrorCode::Busy => Some((RETRY_AFTER, HeaderValue::from_static("1"))),
            _ => None,
        };
        response.headers_mut().extend(advice);
        response
    }
}
