//! Errors as clients see them: a status, a stable code and a message.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use nomiss::{Error, Fault, InputError, StoreError};
use nomiss_formats::{Problem, ReadError};
use serde::Serialize;

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Code {
    MalformedJson,
    MalformedNpy,
    InvalidRequest,
    InvalidOption,
    WrongKind,
    WrongLength,
    NotFinite,
    ZeroVector,
    InvalidItem,
    DistanceOverflow,
    TooManyHits,
    UnknownIndex,
    UnknownRoute,
    MethodNotAllowed,
    StaleSnapshot,
    BodyTooLarge,
    UnsupportedMediaType,
    DamagedIndex,
    Internal,
}

impl Code {
    fn status(self) -> StatusCode {
        match self {
            Self::MalformedJson
            | Self::MalformedNpy
            | Self::InvalidRequest
            | Self::InvalidOption
            | Self::WrongKind
            | Self::WrongLength
            | Self::NotFinite
            | Self::ZeroVector
            | Self::InvalidItem => StatusCode::BAD_REQUEST,
            Self::UnknownIndex | Self::UnknownRoute => StatusCode::NOT_FOUND,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::StaleSnapshot => StatusCode::CONFLICT,
            Self::BodyTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::UnsupportedMediaType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::DistanceOverflow | Self::TooManyHits => StatusCode::UNPROCESSABLE_ENTITY,
            Self::DamagedIndex | Self::Internal => StatusCode::INTERNAL_SERVER_ERROR,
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
            Fault::ZeroVector | Fault::RoundsToZero => Self::ZeroVector,
            _ => Self::InvalidItem,
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct ApiError {
    code: Code,
    pub(crate) message: String,
}

impl ApiError {
    pub(crate) fn new(code: Code, message: impl ToString) -> Self {
        Self { code, message: message.to_string() }
    }
}

impl From<InputError> for ApiError {
    fn from(error: InputError) -> Self {
        Self::new(Code::of_input(&error), error)
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(error) => error.into(),
            Error::TooManyHits(_) => Self::new(
                Code::TooManyHits,
                format!("{error}: send fewer queries, narrow the search, or raise --max-hits"),
            ),
            Error::DistanceOverflow { .. } => Self::new(Code::DistanceOverflow, error),
            Error::Store(StoreError::Damaged { .. }) => Self::new(Code::DamagedIndex, error),
            _ => Self::new(Code::Internal, error),
        }
    }
}

impl From<ReadError> for ApiError {
    fn from(error: ReadError) -> Self {
        let code = match &error.problem {
            Problem::Unsuited(error) => Code::of_input(error),
            Problem::Item(_, fault) => Code::of_fault(fault),
            Problem::NotBits(_) => Code::WrongKind,
            _ => Code::MalformedNpy,
        };
        Self::new(code, error)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        #[derive(Serialize)]
        struct Body {
            error: ApiError,
        }
        let status = self.code.status();
        if status.is_server_error() {
            tracing::error!("{}", self.message);
        }
        (status, Json(Body { error: self })).into_response()
    }
}
