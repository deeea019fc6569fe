//! The shaders' source, and what Rust must agree with them on.

use bytemuck::{Pod, Zeroable};
use nomiss_signatures::{GpuRule, GpuTerms, Primitive};

/// Rows in a workgroup's tile.
pub(crate) const TILE_ROWS: usize = 128;
/// Queries in a workgroup's tile.
pub(crate) const TILE_QUERIES: usize = 64;
/// The rules of this many queries fill the smallest uniform buffer that a device may offer.
pub(crate) const MAX_QUERIES: usize = 1024;

pub(crate) const PRIMITIVES: [Primitive; 2] = [Primitive::Dot, Primitive::Popcount];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Job {
    pub(crate) words: u32,
    pub(crate) first_tile: u32,
    pub(crate) rows: u32,
    pub(crate) masked: u32,
    pub(crate) queries: u32,
    pub(crate) capacity: u32,
    pub(crate) nonce: u32,
    pub(crate) rows_seal: u32,
    pub(crate) queries_seal: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Receipt {
    pub(crate) nonce: u32,
    pub(crate) survivors: u32,
}

/// A [`GpuRule`] as its primitive's `Rule` lies in memory.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct RuleVector([f32; 4]);

impl From<GpuRule> for RuleVector {
    fn from(rule: GpuRule) -> Self {
        Self(match rule {
            GpuRule::Dot { per_tail, per_error, per_norm_term, least } => {
                [per_tail, per_error, per_norm_term, least]
            }
            GpuRule::Popcount { per_weight, bits } => [per_weight, bits, 0.0, 0.0],
        })
    }
}

/// Writes a row's terms in the order of its primitive's `RowTerms`.
pub(crate) fn write_terms(terms: GpuTerms, columns: &mut [u32]) {
    let columns: &mut [f32] = bytemuck::cast_slice_mut(columns);
    match terms {
        GpuTerms::Dot { gain, tail, error, norm_term } => {
            columns.copy_from_slice(&[gain, tail, error, norm_term]);
        }
        GpuTerms::Popcount { weight } => columns.copy_from_slice(&[weight]),
    }
}

pub(crate) fn source(primitive: Primitive) -> &'static str {
    match primitive {
        Primitive::Dot => nomiss_shaders::DOT,
        Primitive::Popcount => nomiss_shaders::POPCOUNT,
    }
}

/// How many of a row's terms the primitive reads.
pub(crate) fn term_columns(primitive: Primitive) -> usize {
    match primitive {
        Primitive::Dot => 4,
        Primitive::Popcount => 1,
    }
}

/// Fills one tile of `size` items, column after column. `item` writes the columns of one item.
pub(crate) fn fill_tile(
    tile: &mut [u32],
    size: usize,
    items: usize,
    item: impl Fn(usize, &mut [u32]),
) {
    let mut columns = vec![0; tile.len() / size];
    for place in 0..items.min(size) {
        item(place, &mut columns);
        for (column, &word) in tile.chunks_exact_mut(size).zip(&columns) {
            column[place] = word;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::mem::offset_of;

    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ValidationFlags, Validator};
    use naga::{Expression, Literal, Module, TypeInner};
    use nomiss_signatures::Survivor;

    use super::*;

    fn parse(primitive: Primitive) -> Module {
        let source = source(primitive);
        naga::front::wgsl::parse_str(source)
            .unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)))
    }

    /// With no optional capability, and for old and new versions of each language, since the old
    /// ones have no packed dot product.
    #[test]
    fn every_shader_translates_for_metal_directx_and_vulkan() {
        for primitive in PRIMITIVES {
            let module = parse(primitive);
            let info = Validator::new(ValidationFlags::all(), Capabilities::empty())
                .validate(&module)
                .unwrap();
            for lang_version in [(1, 2), (3, 0)] {
                let options = msl::Options { lang_version, ..Default::default() };
                let (text, written) =
                    msl::write_string(&module, &info, &options, &Default::default()).unwrap();
                assert!(
                    written.entry_point_names[0].is_ok() && text.contains("kernel void screen")
                );
                for function in text.split("\n}\n") {
                    let declared: Vec<_> = function
                        .lines()
                        .filter(|line| line.contains("char4 reinterpreted_"))
                        .collect();
                    assert_eq!(
                        declared.iter().collect::<HashSet<_>>().len(),
                        declared.len(),
                        "{function}"
                    );
                }
            }
            for shader_model in [hlsl::ShaderModel::V5_1, hlsl::ShaderModel::V6_4] {
                let (options, mut text) =
                    (hlsl::Options { shader_model, ..Default::default() }, String::new());
                let written = hlsl::Writer::new(&mut text, &options, &Default::default())
                    .write(&module, &info, None);
                assert!(
                    written.unwrap().entry_point_names[0].is_ok()
                        && text.contains("[numthreads(16, 16, 1)]")
                );
            }
            for lang_version in [(1, 0), (1, 6)] {
                let options = spv::Options { lang_version, ..Default::default() };
                assert_eq!(spv::write_vec(&module, &info, &options, None).unwrap()[0], 0x0723_0203);
            }
        }
    }

    #[test]
    fn rust_and_wgsl_agree_on_layouts() {
        macro_rules! layout {
            ($name:ty: $($field:ident),*) => {
                (vec![$((stringify!($field), offset_of!($name, $field))),*], size_of::<$name>())
            };
        }
        for primitive in PRIMITIVES {
            let module = parse(primitive);
            let layout = |name| {
                let (_, found) =
                    module.types.iter().find(|(_, t)| t.name.as_deref() == Some(name)).unwrap();
                let TypeInner::Struct { members, span } = &found.inner else {
                    panic!("{name} is no struct")
                };
                let fields =
                    members.iter().map(|m| (m.name.as_deref().unwrap(), m.offset as usize));
                (fields.collect::<Vec<_>>(), *span as usize)
            };
            assert_eq!(
                layout("Job"),
                layout!(Job: words, first_tile, rows, masked, queries, capacity, nonce, rows_seal, queries_seal)
            );
            assert_eq!(layout("Receipt"), layout!(Receipt: nonce, survivors));
            assert_eq!(layout("Survivor"), layout!(Survivor: row, query, sum));
            assert_eq!(layout("Tally").0, [("survivors", 0), ("receipts", size_of::<u32>())]);

            let constant = |name| {
                let (_, found) =
                    module.constants.iter().find(|(_, c)| c.name.as_deref() == Some(name)).unwrap();
                let Expression::Literal(Literal::U32(value)) =
                    module.global_expressions[found.init]
                else {
                    panic!("{name} is no u32")
                };
                value as usize
            };
            assert_eq!(
                (4 * constant("ROW_VECTORS"), 4 * constant("QUERY_VECTORS")),
                (TILE_ROWS, TILE_QUERIES)
            );
            assert_eq!(constant("TERM_COLUMNS"), term_columns(primitive));

            let mut globals = module.global_variables.iter();
            let (_, rules) =
                globals.find(|(_, global)| global.name.as_deref() == Some("rules")).unwrap();
            let bytes = module.types[rules.ty].inner.size(module.to_ctx());
            assert_eq!(bytes as usize, size_of::<[RuleVector; MAX_QUERIES]>());
        }
    }
}
