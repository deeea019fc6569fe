//! Writes the answer to a search.

use axum::http::header::{CONTENT_TYPE, VARY};
use axum::response::{IntoResponse, Response};
use nomiss::{Answer, Distance, Hit, Id, Label, Mode, Search, Stats, Verdict};
use nomiss_formats::JsonFields;
use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use super::spec;
use crate::blocking;
use crate::error::{ApiError, ErrorCode};
use crate::extract::ARROW;

/// An answer of this many hits is written in less time than it takes to change threads.
const FEW_HITS: usize = 256;
/// Several threads write a larger answer, in shares of at least about this many hits.
const SHARE_HITS: usize = 16_384;

/// The answer to a search or a verification.
#[derive(Serialize, ToSchema)]
pub(super) struct Results {
    /// The hits of each query, in the order of the queries.
    results: Vec<QueryHits>,
    /// The ids given to `verify` that name no item.
    #[serde(skip_serializing_if = "Option::is_none")]
    unknown_ids: Option<Vec<String>>,
    stats: Stats,
    /// The snapshot of the index that was searched.
    snapshot: String,
    /// Warnings, such as that no item has a field of the filter. Absent if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

/// One query's hits, ordered by distance, lower bound or estimate, and then by insertion.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = Hits)]
enum QueryHits {
    Rows {
        #[schema(value_type = Vec<spec::HitSchema>)]
        hits: Vec<Hit>,
    },
    Columns {
        columns: Columns,
    },
}

/// One query's hits as columns, with a list for each key that a hit would have.
#[derive(Default, Serialize, ToSchema)]
struct Columns {
    #[schema(value_type = Vec<String>)]
    id: Vec<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    distance: Option<Vec<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    estimate: Option<Vec<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lower: Option<Vec<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    upper: Option<Vec<Option<f64>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    verdict: Option<Vec<Verdict>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Object>>)]
    fields: Option<Vec<JsonFields>>,
}

/// The options that decide how an answer's hits are laid out.
#[derive(Clone, Copy)]
pub(super) struct AnswerForm {
    mode: Mode,
    with_fields: bool,
    in_columns: bool,
    in_arrow: bool,
}

impl AnswerForm {
    pub(super) fn new(search: &Search, in_columns: bool) -> Self {
        Self { mode: search.mode, with_fields: search.with_fields, in_columns, in_arrow: false }
    }

    /// A build without Arrow answers in JSON, as its `Content-Type` then says.
    pub(super) fn in_arrow(self, is_preferred: bool) -> Self {
        Self { in_arrow: is_preferred && cfg!(feature = "arrow"), ..self }
    }

    pub(super) async fn respond(
        self,
        answer: Answer,
        warnings: Vec<String>,
        verified: bool,
    ) -> Result<Response, ApiError> {
        let size = answer.results.iter().map(|hits| 1 + hits.len()).sum::<usize>();
        let is_small = size + answer.unknown_ids.len() <= FEW_HITS;
        let write = move || {
            let media_type = if self.in_arrow { ARROW } else { "application/json" };
            let body = match self.in_arrow {
                #[cfg(feature = "arrow")]
                true => self.arrow_body(answer, &warnings, verified),
                _ => self.body(answer, warnings, size, verified).map_err(std::io::Error::from),
            };
            let body = body.map_err(|error| ApiError::new(ErrorCode::Internal, error))?;
            Ok(([(CONTENT_TYPE, media_type), (VARY, "accept")], body).into_response())
        };
        if is_small { write() } else { blocking(write).await }
    }

    /// The keys of the metadata are those of [`Results`]. All but the snapshot hold JSON.
    #[cfg(feature = "arrow")]
    fn arrow_body(
        self,
        answer: Answer,
        warnings: &[String],
        verified: bool,
    ) -> std::io::Result<Vec<u8>> {
        let mut metadata = std::collections::HashMap::from([
            ("stats".into(), serde_json::to_string(&answer.stats)?),
            ("snapshot".into(), answer.snapshot),
        ]);
        if verified {
            metadata.insert("unknown_ids".into(), serde_json::to_string(&answer.unknown_ids)?);
        }
        if !warnings.is_empty() {
            metadata.insert("warnings".into(), serde_json::to_string(warnings)?);
        }
        nomiss_formats::hits_to_arrow(&answer.results, self.mode, self.with_fields, metadata)
    }

    /// Serializes an answer. Each query's hits are written in parallel, and then spliced into the
    /// empty list that the rest of the JSON starts with.
    fn body(
        self,
        answer: Answer,
        warnings: Vec<String>,
        size: usize,
        verified: bool,
    ) -> serde_json::Result<Vec<u8>> {
        let share = (SHARE_HITS * answer.results.len()).div_ceil(size.max(1));
        let results = answer.results.into_par_iter().with_min_len(share);
        let results = results.map(|hits| serde_json::to_vec(&self.lay_out(hits)));
        let results: Vec<_> = results.collect::<Result<_, _>>()?;
        let rest = serde_json::to_vec(&Results {
            results: Vec::new(),
            unknown_ids: verified.then_some(answer.unknown_ids),
            stats: answer.stats,
            snapshot: answer.snapshot,
            warnings,
        })?;
        let (start, end) = rest.split_at(br#"{"results":["#.len());
        let mut pieces = vec![start];
        pieces.extend(results.iter().flat_map(|hits| [b",", &hits[..]]).skip(1));
        pieces.push(end);
        Ok(pieces.concat())
    }

    fn lay_out(self, hits: Vec<Hit>) -> QueryHits {
        if !self.in_columns {
            return QueryHits::Rows { hits };
        }
        let (mut columns, mut fields) = (Columns::default(), Vec::new());
        let (mut firsts, mut uppers, mut verdicts) = (Vec::new(), Vec::new(), Vec::new());
        for hit in hits {
            columns.id.push(hit.id);
            fields.extend(hit.fields.map(|fields| {
                let mut label = Label::from_parts(None, *fields);
                label.lists = hit.lists.map(|lists| *lists).unwrap_or_default();
                JsonFields(label)
            }));
            match hit.distance {
                Distance::Exact(first) | Distance::Estimate(first) => firsts.push(first),
                Distance::Bounded { lower, upper, verdict } => {
                    firsts.push(lower);
                    uppers.push(upper.is_finite().then_some(upper));
                    verdicts.push(verdict);
                }
            }
        }
        match self.mode {
            Mode::Exact => columns.distance = Some(firsts),
            Mode::Estimate => columns.estimate = Some(firsts),
            Mode::Candidates => {
                columns.lower = Some(firsts);
                (columns.upper, columns.verdict) = (Some(uppers), Some(verdicts));
            }
        }
        columns.fields = self.with_fields.then_some(fields);
        QueryHits::Columns { columns }
    }
}
