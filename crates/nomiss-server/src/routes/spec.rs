//! What the description of the API needs besides the handlers' own annotations.

use std::collections::BTreeMap;

use nomiss::{Field, Verdict};
use serde::Serialize;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{ContentBuilder, OpenApi, Ref, ResponseBuilder};
use utoipa::{OpenApi as _, ToSchema};

use crate::error::{ErrorBody, ErrorCode};

const KEY: &str = "key";

/// The part of the description that belongs to no route.
#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "nomiss", description = "Batch similarity search that never misses a match."),
    components(schemas(ErrorBody, FilterSchema, WhereSchema))
)]
struct Base;

pub(super) fn base() -> OpenApi {
    let mut base = Base::openapi();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    base.components.get_or_insert_default().add_security_scheme(KEY, bearer);
    base
}

/// Gives each route the key that it may need, and the statuses of the error codes.
pub(super) fn add_errors(description: &mut OpenApi) {
    let mut codes = BTreeMap::<_, Vec<_>>::new();
    for &code in <ErrorCode as strum::VariantArray>::VARIANTS {
        codes.entry(code.status()).or_default().push(format!("`{code}`"));
    }
    let paths = description.paths.paths.values_mut();
    let operations =
        paths.flat_map(|path| [&mut path.get, &mut path.put, &mut path.post, &mut path.delete]);
    for operation in operations.flatten() {
        let with_key = SecurityRequirement::new(KEY, [""; 0]);
        operation.security = Some(vec![with_key, SecurityRequirement::default()]);
        for (status, codes) in &codes {
            let body = ContentBuilder::new().schema(Some(Ref::from_schema_name(ErrorBody::name())));
            let response = ResponseBuilder::new().description(codes.join(", "));
            let response = response.content("application/json", body.build()).build();
            operation.responses.responses.insert(status.as_str().into(), response.into());
        }
    }
}

/// An array as `numpy.save` writes it, with one item or query in each row.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub(super) struct Npy(());

/// An Arrow IPC stream with one row for each hit: `query`, `id`, the keys of the mode, and `fields`
/// as JSON. The schema's metadata has the rest of the answer.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub(super) struct ArrowHits(());

/// A scalar, or a list of them.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it describes what `nomiss::Hit` writes by hand")]
pub(super) enum FieldValue {
    Scalar(Field),
    List(Vec<Field>),
}

/// An item that a query found. Its keys depend on the mode.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it describes what `nomiss::Hit` writes by hand")]
#[schema(as = Hit)]
pub(super) enum HitSchema {
    Exact {
        id: String,
        distance: f64,
        fields: Option<BTreeMap<String, FieldValue>>,
    },
    Candidate {
        id: String,
        lower: f64,
        /// The upper bound, or null if there is none.
        upper: Option<f64>,
        verdict: Verdict,
        fields: Option<BTreeMap<String, FieldValue>>,
    },
    Estimate {
        id: String,
        estimate: f64,
        fields: Option<BTreeMap<String, FieldValue>>,
    },
}

/// Two near items, of which `a` was inserted first. The other keys depend on the mode.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it describes what `nomiss::Pair` writes by hand")]
#[schema(as = Pair)]
pub(super) enum PairSchema {
    Exact {
        a: String,
        b: String,
        distance: f64,
    },
    Candidate {
        a: String,
        b: String,
        lower: f64,
        /// The upper bound, or null if there is none.
        upper: Option<f64>,
        verdict: Verdict,
    },
    Estimate {
        a: String,
        b: String,
        estimate: f64,
    },
}

/// Conditions that must all hold, each under a field's name. `$id` tests the id, `$not` takes a
/// filter, and `$and` and `$or` take lists of them.
#[derive(Serialize, ToSchema)]
#[schema(as = Filter)]
pub(super) struct FilterSchema(BTreeMap<String, Condition>);

/// One filter for all queries, or a list with one for each.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it describes what `JsonWhere` reads by hand")]
#[schema(as = Where)]
pub(super) enum WhereSchema {
    All(FilterSchema),
    Each(Vec<Option<FilterSchema>>),
}

/// A value that the field must equal, or tests that must all hold. A field that is missing, or of
/// another type, fails every test but `ne` and `nin`. A list passes if any element does.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it describes what `nomiss::Filter` reads by hand")]
pub(super) enum Condition {
    Equal(Field),
    Tests(Box<Tests>),
    /// The filters of `$and` or `$or`.
    #[schema(value_type = Vec<Object>)]
    Filters(Vec<()>),
    /// The filter of `$not`, or tests that are spelt with `$`.
    #[schema(value_type = Object)]
    Other(()),
}

/// Comparisons of a field with values, which must all hold.
#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Tests {
    #[schema(required = false)]
    eq: Field,
    #[schema(required = false)]
    ne: Field,
    #[schema(required = false)]
    lt: Field,
    #[schema(required = false)]
    lte: Field,
    #[schema(required = false)]
    gt: Field,
    #[schema(required = false)]
    gte: Field,
    #[schema(required = false)]
    r#in: Vec<Field>,
    #[schema(required = false)]
    nin: Vec<Field>,
    #[schema(required = false)]
    prefix: String,
    #[schema(required = false)]
    exists: bool,
}
