//! An index that is being built. Its first items settle whatever its options leave open.

use std::path::PathBuf;

use nomiss::{BuildOptions, Schema};
use nomiss_formats::{Expected, NewIndex, Purpose};
use parking_lot::Mutex;
use pyo3::prelude::*;
use serde_json::json;

use crate::error::{NativeError, Result, from_json, to_json};
use crate::index::NativeIndex;
use crate::owned::Owned;
use crate::source::{Given, GivenIds, Notes};
use crate::work;

/// The stage of a build. `Ended` also stands in while a call has taken the builder out.
enum BuildState {
    Empty,
    Started(Box<nomiss::Builder>),
    Ended,
}

/// The native part of `nomiss.Builder`.
#[pyclass(name = "Builder", frozen, module = "nomiss._native")]
pub struct NativeBuilder {
    path: Option<PathBuf>,
    expected: Expected,
    options: BuildOptions,
    state: Owned<Mutex<BuildState>>,
}

impl NativeBuilder {
    fn replace(&self, state: BuildState) -> BuildState {
        std::mem::replace(&mut self.state.lock(), state)
    }

    /// Takes the builder out. The caller puts it back on success, so a failure ends the build, and
    /// no part of a push can stay in it.
    fn take(&self) -> Result<Option<Box<nomiss::Builder>>> {
        if self.state.is_inherited() {
            return Err(NativeError::Ours(
                "Error",
                "this build belongs to the parent process".into(),
            ));
        }
        match self.replace(BuildState::Ended) {
            BuildState::Empty => Ok(None),
            BuildState::Started(builder) => Ok(Some(builder)),
            BuildState::Ended => {
                Err(NativeError::input("this build has failed or ended, or is in use"))
            }
        }
    }

    fn start(&self, schema: Schema) -> Result<Box<nomiss::Builder>> {
        Ok(Box::new(match &self.path {
            Some(path) => nomiss::Builder::create(path, schema, self.options),
            None => nomiss::Builder::in_memory(schema, self.options),
        }?))
    }
}

#[pymethods]
impl NativeBuilder {
    #[new]
    fn new(path: Option<PathBuf>, options: &str, force: bool) -> Result<Self> {
        let given: NewIndex = from_json("the options", options)?;
        let (expected, mut options) = (given.expected(), given.build_options());
        options.force = force;
        Ok(Self { path, expected, options, state: Owned::new(Mutex::new(BuildState::Empty)) })
    }

    /// Returns the schema as JSON, once the first items have settled it.
    fn schema(&self) -> Option<String> {
        match &*self.state.lock() {
            BuildState::Started(builder) => {
                let mut schema = json!(builder.schema());
                schema["kind"] = json!(builder.schema().kind());
                Some(schema.to_string())
            }
            _ => None,
        }
    }

    /// Returns the conventions as JSON, once the first items have settled them.
    fn conventions(&self) -> Option<String> {
        let BuildState::Started(builder) = &*self.state.lock() else { return None };
        builder.conventions().map(to_json)
    }

    fn push(
        &self,
        py: Python,
        items: Given,
        ids: Option<GivenIds>,
        fields: Option<&str>,
        conventions: Option<&str>,
    ) -> Result<Notes> {
        let (started, items) = (self.take()?, items.borrowed()?);
        let (builder, notes) = work::long(py, |cancel| {
            let expected =
                started.as_ref().map_or(self.expected, |builder| (&builder.schema()).into());
            let purpose =
                Purpose::adding(started.as_ref().and_then(|it| it.conventions().cloned()));
            let mut opened = items.open(expected, &purpose)?.labelled(ids, fields, conventions)?;
            let mut builder = started.map_or_else(|| self.start(opened.schema), Ok)?;
            let mut has_items = false;
            for batch in opened.batches() {
                work::go_on(cancel)?;
                has_items = true;
                match batch? {
                    (items, Some(labels)) => builder.push_labelled(&items, &labels),
                    (items, None) => builder.push(&items),
                }?;
            }
            if has_items {
                builder.record(&opened.conventions());
            }
            Ok((builder, opened.notes()))
        })?;
        self.replace(BuildState::Started(builder));
        Ok(notes)
    }

    fn finish(&self, py: Python, backend: &str) -> Result<NativeIndex> {
        let (started, backend) = (self.take()?, NativeIndex::backend(backend)?);
        let start_empty = || self.start(self.expected.schema()?);
        work::long(py, |cancel| {
            let mut builder = started.map_or_else(start_empty, Ok)?;
            builder.set_cancel(cancel.clone());
            Ok(NativeIndex::on(builder.finish()?, &backend))
        })
    }

    fn abandon(&self) {
        if !self.state.is_inherited() {
            self.replace(BuildState::Ended);
        }
    }
}
