//! Failures, as the exceptions of `nomiss.errors`.

use std::fmt::Display;

use nomiss::{Error, InputError, StoreError};
use nomiss_formats::{Problem, ReadError};
use pyo3::prelude::*;
use serde::Deserialize;

pub type Result<T> = std::result::Result<T, NativeError>;

/// An error on its way to becoming a Python exception.
pub enum NativeError {
    /// The name of a class in `nomiss.errors`, and a message.
    Ours(&'static str, String),
    /// An exception that Python raised, which is passed on.
    Python(PyErr),
}

impl NativeError {
    pub fn input(message: impl Display) -> Self {
        Self::Ours("InputError", message.to_string())
    }
}

pub fn from_json<'a, T: Deserialize<'a>>(what: &str, json: &'a str) -> Result<T> {
    serde_json::from_str(json).map_err(|error| {
        // The user wrote no JSON, so a place in it would mislead.
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&message[..], |(cause, _)| cause);
        NativeError::input(format!("in {what}: {cause}"))
    })
}

pub fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("every key is text")
}

pub fn named<T: std::str::FromStr>(what: &str, name: &str) -> Result<T> {
    name.parse().map_err(|_| NativeError::input(format!("there is no {what} {name:?}")))
}

impl From<Error> for NativeError {
    fn from(error: Error) -> Self {
        let class = match &error {
            Error::Store(StoreError::NotAnIndex(_)) | Error::UnknownId(_) => "NotFoundError",
            Error::Store(StoreError::Exists(path)) => {
                let message = "already holds an index; pass force=True to replace it";
                return Self::Ours("ExistsError", format!("{} {message}", path.display()));
            }
            Error::Store(StoreError::Occupied(_)) => "ExistsError",
            Error::Store(StoreError::Damaged { .. }) => "DamagedError",
            Error::Store(StoreError::Locked(_)) => "LockedError",
            Error::Store(_) => "StorageError",
            Error::StaleSnapshot { .. } | Error::ChangedSinceDedup(_) => "StaleSnapshotError",
            Error::TooManyHits(_) => "LimitError",
            Error::NoGpu(_) | Error::Closed | Error::Cancelled => "Error",
            _ => "InputError",
        };
        Self::Ours(class, error.to_string())
    }
}

impl From<InputError> for NativeError {
    fn from(error: InputError) -> Self {
        Self::input(error)
    }
}

impl From<ReadError> for NativeError {
    fn from(error: ReadError) -> Self {
        match &error.problem {
            Problem::Io(cause) if cause.kind() == std::io::ErrorKind::NotFound => Self::Ours(
                "NotFoundError",
                format!("{error}; a lone str names a file, so put a single item in a list"),
            ),
            _ => Self::input(error),
        }
    }
}

impl From<std::io::Error> for NativeError {
    fn from(error: std::io::Error) -> Self {
        let is_missing = error.kind() == std::io::ErrorKind::NotFound;
        Self::Ours(if is_missing { "NotFoundError" } else { "StorageError" }, error.to_string())
    }
}

impl From<nomiss_stream::Error> for NativeError {
    fn from(error: nomiss_stream::Error) -> Self {
        match error {
            nomiss_stream::Error::Io(error) => error.into(),
            error => Self::input(error),
        }
    }
}

impl From<PyErr> for NativeError {
    fn from(error: PyErr) -> Self {
        Self::Python(error)
    }
}

impl From<NativeError> for PyErr {
    fn from(failure: NativeError) -> Self {
        match failure {
            NativeError::Python(error) => error,
            NativeError::Ours(class, message) => Python::attach(|py| {
                let made = || py.import("nomiss.errors")?.getattr(class)?.call1((message,));
                made().map_or_else(|error| error, Self::from_value)
            }),
        }
    }
}
