//! An index that is being built. Its first items settle whatever its options leave open.

use std::path::PathBuf;

use nomiss::{BuildOptions, Schema};
use nomiss_formats::{Expected, NewIndex, Purpose};
use parking_lot::Mutex;
use pyo3::prelude::*;
use serde_json::json;

use crate::error::{Failure, Result, from_json, to_json};
use crate::index::Index;
use crate::source::{Given, Ids, Notes};
use crate::work;

enum State {
    Empty,
    Started(Box<nomiss::Builder>),
    Ended,
}

#[pyclass(frozen, module = "nomiss._native")]
pub struct Builder {
    path: Option<PathBuf>,
    expected: Expected,
    options: BuildOptions,
    state: Mutex<State>,
}

impl Builder {
    fn replace(&self, state: State) -> State {
        std::mem::replace(&mut self.state.lock(), state)
    }

    /// The caller puts it back, so a failure ends the build, and no part of a push can stay in it.
    fn take(&self) -> Result<Option<Box<nomiss::Builder>>> {
        match self.replace(State::Ended) {
            State::Empty => Ok(None),
            State::Started(builder) => Ok(Some(builder)),
            State::Ended => Err(Failure::input("this build has failed or ended, or is in use")),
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
impl Builder {
    #[new]
    fn new(path: Option<PathBuf>, options: &str, force: bool) -> Result<Self> {
        let given: NewIndex = from_json("the options", options)?;
        let (expected, mut options) = (given.expected(), given.build_options());
        options.force = force;
        Ok(Self { path, expected, options, state: Mutex::new(State::Empty) })
    }

    /// As JSON, once the first items have settled it.
    fn schema(&self) -> Option<String> {
        match &*self.state.lock() {
            State::Started(builder) => {
                let mut schema = json!(builder.schema());
                schema["kind"] = json!(builder.schema().kind());
                Some(schema.to_string())
            }
            _ => None,
        }
    }

    /// As JSON, once the first items have settled them.
    fn conventions(&self) -> Option<String> {
        let State::Started(builder) = &*self.state.lock() else { return None };
        builder.conventions().map(to_json)
    }

    fn push(
        &self,
        py: Python,
        items: Given,
        ids: Option<Ids>,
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
        self.replace(State::Started(builder));
        Ok(notes)
    }

    fn finish(&self, py: Python, backend: &str) -> Result<Index> {
        let (started, backend) = (self.take()?, Index::backend(backend)?);
        let start_empty = || self.start(self.expected.schema()?);
        work::long(py, |cancel| {
            let mut builder = started.map_or_else(start_empty, Ok)?;
            builder.set_cancel(cancel.clone());
            Ok(Index::on(builder.finish()?, &backend))
        })
    }

    fn abandon(&self) {
        self.replace(State::Ended);
    }
}
