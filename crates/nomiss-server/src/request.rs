//! Turns the bodies of `search` and `verify` into queries and options.

use nomiss::{InputError, Items, Kind, Mode, Schema, Search};
use nomiss_formats::{Reader, append_hex};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::error::{ApiError, Code};

const QUERIES_HINT: &str =
    "; `queries` is a list of vectors as arrays of numbers, or of bits as hex text";

/// What a request asks for.
pub(crate) struct Asked {
    pub(crate) queries: Items<'static>,
    pub(crate) search: Search,
    pub(crate) candidates: Option<Vec<Vec<String>>>,
    pub(crate) snapshot: Option<String>,
}

/// A JSON body, or the query string beside a `.npy` body. `Query` is one query in JSON.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with queries, and k or a radius")]
struct Fields<Query> {
    queries: Option<Vec<Query>>,
    k: Option<usize>,
    radius: Option<f64>,
    min_similarity: Option<f64>,
    mode: Option<Mode>,
    candidates: Option<Vec<Vec<String>>>,
    snapshot: Option<String>,
}

impl<Query> Fields<Query> {
    fn asking(self, queries: Items<'static>) -> Asked {
        let mut search = Search::default().in_mode(self.mode.unwrap_or_default());
        (search.k, search.radius, search.min_similarity) =
            (self.k, self.radius, self.min_similarity);
        Asked { queries, search, candidates: self.candidates, snapshot: self.snapshot }
    }
}

pub(crate) fn from_npy(body: &[u8], options: &str, schema: &Schema) -> Result<Asked, ApiError> {
    let options = serde_urlencoded::Deserializer::new(form_urlencoded::parse(options.as_bytes()));
    let fields: Fields<()> = serde_path_to_error::deserialize(options).map_err(|error| {
        ApiError::new(Code::InvalidOption, format!("in the query string, {error}"))
    })?;
    Ok(fields.asking(Reader::npy("the body", body, schema.into())?.rest()?))
}

pub(crate) fn from_json(body: &[u8], schema: &Schema) -> Result<Asked, ApiError> {
    let length = schema.length();
    if schema.kind() == Kind::Bits {
        parse(body, |queries: Vec<String>| {
            let mut bytes = Vec::new();
            for (row, text) in queries.iter().enumerate() {
                append_hex(text, length, &mut bytes)
                    .map_err(|fault| InputError::Row { row, fault })?;
            }
            Items::new(bytes, length)
        })
    } else {
        parse(body, |queries: Vec<Vec<f64>>| {
            for (row, query) in queries.iter().enumerate() {
                schema
                    .length_fault(query.len())
                    .map_or(Ok(()), |fault| Err(InputError::Row { row, fault }))?;
            }
            Items::new(queries.concat(), length)
        })
    }
}

fn parse<Query: DeserializeOwned>(
    body: &[u8],
    to_items: impl FnOnce(Vec<Query>) -> Result<Items<'static>, InputError>,
) -> Result<Asked, ApiError> {
    let mut fields: Fields<Query> =
        serde_json::from_slice(body).map_err(|error| explain::<Fields<Query>>(body, &error))?;
    let missing = || ApiError::new(Code::InvalidRequest, "the body has no field `queries`");
    let queries = to_items(fields.queries.take().ok_or_else(missing)?)?;
    Ok(fields.asking(queries))
}

/// Parses again to find the path to the fault. Tracking it the first time would slow every request.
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
            Code::NotFinite,
            format!("{place} is {word}, and every number must be finite"),
        );
    }
    match error.is_data() {
        true => {
            let cause = error.to_string().replace("usize", "a whole number");
            let hint = if place.starts_with("queries") { QUERIES_HINT } else { "" };
            ApiError::new(Code::InvalidRequest, format!("in {place}: {cause}{hint}"))
        }
        false => ApiError::new(Code::MalformedJson, format!("malformed JSON in {place}: {error}")),
    }
}
