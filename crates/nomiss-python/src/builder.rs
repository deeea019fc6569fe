//! An index that is being built. Its first items settle whatever its options leave open.

use std::path::PathBuf;
use std::sync::Mutex;

use nomiss::{
    Alphabet, Basis, BitOrder, BuildOptions, Dtype, Kind, Metric, Schema, SideInfo, Signature,
};
use nomiss_formats::Expected;
use pyo3::prelude::*;
use serde::Deserialize;
use serde_json::json;

use crate::error::{Failure, Result, from_json};
use crate::index::Index;
use crate::source::{Given, Notes, completed};
use crate::work;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    kind: Option<Kind>,
    metric: Option<Metric>,
    length: Option<usize>,
    dtype: Option<Dtype>,
    alphabet: Option<Alphabet>,
    bit_order: Option<BitOrder>,
    whole_files: bool,
    z_normalize: bool,
    signature: Option<Signature>,
    signature_bits: Option<usize>,
    side_info: Option<SideInfo>,
    basis: Option<Basis>,
    coefficients: Option<usize>,
    energy: Option<f64>,
    sketch_rows: Option<usize>,
    seed: Option<u64>,
    force: bool,
}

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
        std::mem::replace(&mut self.state.lock().expect("nothing panics under it"), state)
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
    fn new(path: Option<PathBuf>, options: &str) -> Result<Self> {
        let (given, mut options): (Options, _) =
            (from_json("the options", options)?, BuildOptions::default());
        let Options {
            kind,
            metric,
            length,
            dtype,
            alphabet,
            bit_order,
            whole_files,
            z_normalize,
            ..
        } = given;
        let expected =
            Expected { kind, metric, length, dtype, alphabet, bit_order, whole_files, z_normalize };
        (options.signature, options.signature_bits) = (given.signature, given.signature_bits);
        (options.side_info, options.force) = (given.side_info, given.force);
        let settings = &mut options.settings;
        (settings.basis, settings.coefficients, settings.energy) =
            (given.basis, given.coefficients, given.energy);
        (settings.sketch_rows, settings.seed) = (given.sketch_rows, given.seed);
        Ok(Self { path, expected, options, state: Mutex::new(State::Empty) })
    }

    /// As JSON, once the first items have settled it.
    fn schema(&self) -> Option<String> {
        match &*self.state.lock().expect("nothing panics under it") {
            State::Started(builder) => {
                let mut schema = json!(builder.schema());
                schema["kind"] = json!(builder.schema().kind());
                Some(schema.to_string())
            }
            _ => None,
        }
    }

    fn push(
        &self,
        py: Python,
        items: Given,
        ids: Option<Vec<String>>,
        fields: Option<&str>,
    ) -> Result<Notes> {
        let (started, items) = (self.take()?, items.borrowed()?);
        let (builder, notes) = work::long(py, |cancel| {
            let expected =
                started.as_ref().map_or(self.expected, |builder| (&builder.schema()).into());
            let mut opened = items.open(expected, ids, fields)?;
            let mut builder = started.map_or_else(|| self.start(opened.schema), Ok)?;
            for batch in opened.batches() {
                work::go_on(cancel)?;
                match batch? {
                    (items, Some(labels)) => builder.push_labelled(&items, &labels),
                    (items, None) => builder.push(&items),
                }?;
            }
            Ok((builder, opened.notes()))
        })?;
        self.replace(State::Started(builder));
        Ok(notes)
    }

    fn finish(&self, py: Python, backend: &str) -> Result<Index> {
        let (started, backend) = (self.take()?, Index::backend(backend)?);
        let start_empty = || {
            let Expected { metric, length, dtype, alphabet, .. } = self.expected;
            let schema = Schema::with_defaults(
                self.expected.kind(),
                metric,
                length.unwrap_or(0),
                dtype,
                alphabet,
            );
            self.start(completed(self.expected, schema?)?)
        };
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
