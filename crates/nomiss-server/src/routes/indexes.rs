//! Lists, describes, creates, compacts and drops indexes.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use nomiss::{
    Alphabet, Basis, BitOrder, BuildOptions, Dtype, Info, InputError, Kind, Metric, Schema,
    SideInfo, Signature,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Shared;
use crate::error::{ApiError, Code};
use crate::extract::{InPath, Posted};
use crate::{Service, blocking};

#[derive(Serialize, ToSchema)]
pub(super) struct Described {
    name: String,
    #[serde(flatten)]
    info: Info,
}

/// An index, or why it cannot be opened.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub(super) enum Listed {
    Sound(Described),
    Unsound { name: String, error: ApiError },
}

impl Listed {
    fn of(service: &Service, name: String) -> Self {
        match service.catalog.get(&name) {
            Ok(served) => Self::Sound(Described { name, info: served.index.info() }),
            Err(error) => Self::Unsound { name, error },
        }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Listing {
    indexes: Vec<Listed>,
}

/// List the indexes.
#[utoipa::path(
    get,
    path = "/v1/indexes",
    responses((status = 200, description = "In order of name.", body = Listing))
)]
pub(super) async fn list(State(service): Shared) -> Result<Json<Listing>, ApiError> {
    blocking(move || {
        let names =
            service.catalog.names().map_err(|error| ApiError::new(Code::Internal, error))?;
        let indexes = names.into_iter().map(|name| Listed::of(&service, name)).collect();
        Ok(Json(Listing { indexes }))
    })
    .await
}

/// Describe an index.
#[utoipa::path(
    get,
    path = "/v1/indexes/{name}",
    params(("name" = String, Path)),
    responses((status = 200, description = "What it holds.", body = Described))
)]
pub(super) async fn describe(
    State(service): Shared,
    InPath(name): InPath<String>,
) -> Result<Json<Described>, ApiError> {
    blocking(move || Ok(Json(Described { info: service.catalog.get(&name)?.index.info(), name })))
        .await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with a length, and a kind or a metric")]
#[schema(example = json!({"kind": "vector", "length": 384, "metric": "cosine"}))]
pub(super) struct NewIndex {
    /// The default is the metric's, or else `vector`.
    kind: Option<Kind>,
    /// Dimensions, bits or symbols. Blobs have none.
    #[serde(default)]
    length: usize,
    /// Of sequences: `dna` (the default), `iupac`, `protein`, or the symbols themselves.
    #[schema(value_type = Option<String>)]
    alphabet: Option<Alphabet>,
    /// Of bits. It says which bits of the last byte are padding.
    bit_order: Option<BitOrder>,
    /// The default is `l2` for vectors, and `hamming` for bits and sequences, and `exact` for blobs.
    metric: Option<Metric>,
    /// The default for vectors is `f32`.
    dtype: Option<Dtype>,
    signature: Option<Signature>,
    /// The most bits in a signature, side information included.
    signature_bits: Option<usize>,
    side_info: Option<SideInfo>,
    basis: Option<Basis>,
    /// How many of each item's largest coefficients `spectral` keeps. The default is 16.
    coefficients: Option<usize>,
    /// The share of each item's energy that `spectral` keeps, in the place of a count.
    energy: Option<f64>,
    /// How many projections `sketch` keeps. The default is 128.
    sketch_rows: Option<usize>,
    /// Of the signs of `sketch`.
    seed: Option<u64>,
    /// Measure between series that are moved to a mean of 0 and scaled to a deviation of 1.
    #[serde(default)]
    z_normalize: bool,
}

impl NewIndex {
    fn schema(&self) -> Result<Schema, InputError> {
        Schema::with_defaults(self.kind, self.metric, self.length, self.dtype, self.alphabet)?
            .with_bit_order(self.bit_order)?
            .with_z_normalize(self.z_normalize)
    }
}

/// Create an empty index.
#[utoipa::path(
    put,
    path = "/v1/indexes/{name}",
    params(("name" = String, Path)),
    request_body = NewIndex,
    responses((status = 201, description = "It exists, durably.", body = Described))
)]
pub(super) async fn create(
    State(service): Shared,
    InPath(name): InPath<String>,
    posted: Posted,
) -> Result<(StatusCode, Json<Described>), ApiError> {
    blocking(move || {
        let (new, most) = (posted.json::<NewIndex>()?, service.config.limits.max_length);
        if new.length > most {
            let message = format!("the length is over {most}, which --max-length sets");
            return Err(ApiError::new(Code::ItemTooLong, message));
        }
        let mut options = BuildOptions::default();
        (options.signature, options.signature_bits) = (new.signature, new.signature_bits);
        options.side_info = new.side_info;
        let settings = &mut options.settings;
        (settings.basis, settings.coefficients, settings.energy) =
            (new.basis, new.coefficients, new.energy);
        (settings.sketch_rows, settings.seed) = (new.sketch_rows, new.seed);
        let info = service.catalog.create(&name, new.schema()?, options)?.info();
        tracing::info!(index = name, "created");
        Ok((StatusCode::CREATED, Json(Described { name, info })))
    })
    .await
}

/// Drop an index, sound or not.
#[utoipa::path(
    delete,
    path = "/v1/indexes/{name}",
    params(("name" = String, Path)),
    responses((status = 200, description = "What it held.", body = Listed))
)]
pub(super) async fn remove(
    State(service): Shared,
    InPath(name): InPath<String>,
) -> Result<Json<Listed>, ApiError> {
    blocking(move || {
        let listed = Listed::of(&service, name.clone());
        service.catalog.remove(&name)?;
        tracing::info!(index = name, "dropped");
        Ok(Json(listed))
    })
    .await
}

/// Drop deleted items from the files, merge segments and train again.
///
/// Searches and writes go on meanwhile. The work goes on if the caller leaves.
#[utoipa::path(
    post,
    path = "/v1/indexes/{name}/compact",
    params(("name" = String, Path)),
    responses((status = 200, description = "What it holds afterwards.", body = Described))
)]
pub(super) async fn compact(
    State(service): Shared,
    InPath(name): InPath<String>,
) -> Result<Json<Described>, ApiError> {
    let (served, name) = blocking(move || Ok((service.catalog.get(&name)?, name))).await?;
    let turn = served.compactions.clone().lock_owned().await;
    blocking(move || {
        let _turn = turn;
        served.index.compact()?;
        Ok(Json(Described { name, info: served.index.info() }))
    })
    .await
}
