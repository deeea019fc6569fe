//! `shape-gain`: a code for a vector's direction, a cap around that, and a shell for its norm.
//!
//! It uses a [`Transform`] whose rotation is Hadamard's, so that any item looks Gaussian to the code.
//! The code is a tail-biting trellis, in which each window picks four coordinates from a table. The
//! encoder measures the angle to the very direction that a scan decodes. [`bounds`] holds the proofs.

mod bounds;
mod definition;
mod scan;
mod train;

use std::ops::RangeInclusive;

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::QUAD;
use nomiss_kernels::viterbi::{Sections, Viterbi};

use crate::scheme::definition::Definition;
use crate::schemes::shared::dense::{Dense, FixedWidth};
use crate::schemes::shared::vector::energy::energy;
use crate::schemes::shared::vector::transform::{Transform, trusted};
use crate::{
    Formula, Items, Precision, Properties, Reconstructor, Scan, Schema, Scheme, Signatures, theory,
};
use bounds::Region;

pub(super) const DEFINITION: &dyn Definition = &definition::ShapeGainDefinition;

/// A typical coordinate of the item, as the search sees it.
const SPREAD: f64 = 16.0;
/// With these limits on the item's and the table's numbers, four squared differences fit a u16.
const MAX_TARGET: f64 = 72.0;
const MAX_ENTRY: i8 = 52;
/// Each section reads the table from a start of its own, so that equal windows give unequal codes.
const STARTS: usize = 509;
const MAX_WINDOW: usize = 12;

/// A row is the code's bits, then the numbers of its cap and its shell.
pub(crate) struct ShapeGain {
    transform: Transform,
    sections: Sections,
    table: Vec<[i8; QUAD]>,
    /// The same numbers, a coordinate at a time.
    columns: [Vec<i16>; QUAD],
    /// The least cosine in each cap, falling to −1.
    caps: Vec<f64>,
    /// Shell s lies between edges s and s + 1. The number of the last edge marks an erased item.
    edges: Vec<f64>,
}

/// Where the parts of a row lie. A scan works this out once.
#[derive(Clone, Copy)]
struct ShapeGainLayout {
    dense: Dense,
    code_bits: usize,
}

/// An item after the transform: its code, the cosine to that, and its norm.
struct Shaped {
    windows: Vec<u16>,
    cosine: f64,
    norm: f64,
}

fn start(section: usize) -> usize {
    section * 197 % STARTS
}

impl ShapeGain {
    /// The bits that number a cap, and those that number a shell, in a signature of `bits`.
    fn side_bits_for(bits: usize) -> [usize; 2] {
        match bits {
            ..32 => [2, 2],
            32..128 => [3, 4],
            _ => [4, 5],
        }
    }

    /// A signature has up to two bits for each dimension, and the side information.
    pub(crate) fn valid_bits(schema: &Schema) -> RangeInclusive<usize> {
        let code = 2 * schema.length().next_multiple_of(QUAD);
        8..=code + Self::side_bits_for(code).iter().sum::<usize>()
    }

    fn sections(length: usize, bits: usize) -> Sections {
        let count = length.div_ceil(QUAD);
        let steps: Vec<u8> =
            (0..count).map(|at| ((at + 1) * bits / count - at * bits / count) as u8).collect();
        let affordable = 20_usize.saturating_sub(count.ilog2() as usize);
        Sections {
            window: (bits / 3).min(MAX_WINDOW).min(affordable).max(bits.div_ceil(count)),
            steps,
        }
    }

    fn new(
        transform: Transform,
        sections: Sections,
        table: Vec<[i8; QUAD]>,
        caps: Vec<f64>,
        edges: Vec<f64>,
    ) -> Self {
        let columns =
            std::array::from_fn(|axis| table.iter().map(|entry| entry[axis].into()).collect());
        Self { transform, sections, table, columns, caps, edges }
    }

    pub(crate) fn load(schema: Schema, model: &[u8]) -> Option<Self> {
        let (counts, rest) = model.split_first_chunk::<16>()?;
        let [bits, window, caps, edges] =
            bytemuck::cast::<_, [u32; 4]>(*counts).map(|count| count as usize);
        let count = schema.length().div_ceil(QUAD);
        let sound = (1..=8 * count).contains(&bits)
            && (bits.div_ceil(count)..=bits.min(MAX_WINDOW)).contains(&window)
            && [caps, edges]
                .iter()
                .all(|&count| count.is_power_of_two() && (2..=256).contains(&count));
        let (table, rest) = rest.split_at_checked(QUAD * (sound.then(|| 1 << window)? + STARTS))?;
        let numbers: Vec<f64> = bytemuck::pod_collect_to_vec(rest);
        let (caps, rest) = numbers.split_at_checked(caps)?;
        let (edges, transform) = rest.split_at_checked(edges)?;
        let table: Vec<[i8; QUAD]> = bytemuck::pod_collect_to_vec(table);
        let sound = caps.iter().all(|cosine| cosine.abs() <= 1.0)
            && edges.is_sorted()
            && edges.iter().all(|&edge| edge >= 0.0 && trusted(edge))
            && table.as_flattened().iter().all(|entry| (-MAX_ENTRY..=MAX_ENTRY).contains(entry));
        let transform = Transform::from_numbers(schema, transform).filter(|_| sound)?;
        let sections = Sections { window, ..Self::sections(schema.length(), bits) };
        Some(Self::new(transform, sections, table, caps.into(), edges.into()))
    }

    fn code_bits(&self) -> usize {
        self.sections.steps.iter().map(|&step| usize::from(step)).sum()
    }

    fn row_layout(&self) -> ShapeGainLayout {
        ShapeGainLayout { dense: self.dense(), code_bits: self.code_bits() }
    }

    fn side_bits(&self) -> [usize; 2] {
        [self.caps.len(), self.edges.len()].map(|count| count.ilog2() as usize)
    }

    /// The length of a decoded direction, which is padded to whole quads.
    fn depth(&self) -> usize {
        QUAD * self.sections.steps.len()
    }

    /// Writes the direction of a circle of `bits` bits, of which `read` gives any stretch. Returns its norm.
    #[inline(always)]
    fn decode(&self, bits: usize, read: impl Fn(usize, usize) -> u64, direction: &mut [i8]) -> f64 {
        let (mut at, window) = (0, self.sections.window);
        for (section, (quad, &step)) in
            direction.as_chunks_mut().0.iter_mut().zip(&self.sections.steps).enumerate()
        {
            let before_seam = window.min(bits - at);
            let mut seen = read(at, before_seam);
            if before_seam < window {
                seen |= read(0, window - before_seam) << before_seam;
            }
            *quad = self.table[start(section) + seen as usize];
            at += usize::from(step);
        }
        f64::from(direction.iter().map(|&code| i32::from(code).pow(2)).sum::<i32>()).sqrt()
    }

    fn shape(&self, item: &Items, viterbi: &mut Viterbi) -> Shaped {
        let mut point = self.transform.coordinates(item, Kernels::default());
        let norm = energy(&point).sqrt();
        let scale = SPREAD * (point.len() as f64).sqrt() / norm;
        point.resize(self.depth(), 0.0);
        let (size, tries) =
            (1 << self.sections.window, (64 / self.sections.steps.len()).clamp(1, 8));
        viterbi.costs.resize(self.sections.steps.len() * size, 0);
        let windows = Kernels::default().vectorised(
            #[inline(always)]
            || {
                for (section, (costs, quad)) in viterbi
                    .costs
                    .chunks_exact_mut(size)
                    .zip(point.as_chunks::<QUAD>().0)
                    .enumerate()
                {
                    let target = quad
                        .map(|value| (value * scale).clamp(-MAX_TARGET, MAX_TARGET).round() as i16);
                    let [a, b, c, d] =
                        self.columns.each_ref().map(|column| &column[start(section)..][..size]);
                    let squared = |entry: i16, axis: usize| {
                        entry.wrapping_sub(target[axis]).wrapping_pow(2).cast_unsigned()
                    };
                    for (cost, (((&a, &b), &c), &d)) in
                        costs.iter_mut().zip(a.iter().zip(b).zip(c).zip(d))
                    {
                        *cost = squared(a, 0)
                            .wrapping_add(squared(b, 1))
                            .wrapping_add(squared(c, 2))
                            .wrapping_add(squared(d, 3));
                    }
                }
                viterbi.search(&self.sections, u16::MAX.into(), tries, 0)
            },
        );

        let own = windows.iter().zip(&self.sections.steps);
        let circle: Vec<u64> = own
            .flat_map(|(&window, &step)| (0..step).map(move |bit| u64::from(window >> bit & 1)))
            .collect();
        let read = |at: usize, count: usize| {
            circle[at..at + count].iter().rfold(0, |seen, bit| seen << 1 | bit)
        };
        let mut direction = vec![0; self.depth()];
        let code_norm = self.decode(circle.len(), read, &mut direction);
        let product: f64 =
            point.iter().zip(&direction).map(|(value, &code)| value * f64::from(code)).sum();
        Shaped { windows, cosine: bounds::least_cosine(product, norm, code_norm), norm }
    }

    /// The region that holds a row's item, unless the item is erased.
    #[inline(always)]
    fn region(
        &self,
        ShapeGainLayout { dense, code_bits }: ShapeGainLayout,
        bytes: &[u8],
        row: usize,
    ) -> Option<Region> {
        let (number, [cap_bits, _]) =
            (dense.get(bytes, row, code_bits, dense.bits - code_bits) as usize, self.side_bits());
        let &[inner, outer] = self.edges[number >> cap_bits..].first_chunk()?;
        Some(Region { cosine: self.caps[number & (self.caps.len() - 1)], inner, outer })
    }
}

impl FixedWidth for ShapeGain {
    const GATHER_COST: f64 = 0.5;

    fn dense(&self) -> Dense {
        Dense { bits: self.code_bits() + self.side_bits().iter().sum::<usize>() }
    }
}

impl Scheme for ShapeGain {
    fn model(&self) -> Vec<u8> {
        let counts = [self.code_bits(), self.sections.window, self.caps.len(), self.edges.len()];
        let numbers = [&self.caps[..], &self.edges, &self.transform.to_numbers()].concat();
        let counts = counts.map(|count| count as u32);
        [
            bytemuck::cast_slice(&counts),
            bytemuck::cast_slice(&self.table),
            bytemuck::cast_slice::<_, u8>(&numbers),
        ]
        .concat()
    }

    fn encode(&self, items: &Items) -> Vec<u8> {
        self.dense().encode(items.len(), |viterbi, row, out| {
            let Shaped { windows, cosine, norm } = self.shape(&items.slice(row..row + 1), viterbi);
            windows
                .iter()
                .zip(&self.sections.steps)
                .for_each(|(&window, &step)| out.push(window.into(), step.into()));
            let cap = self.caps.iter().position(|&least| cosine >= least);
            let shell =
                self.edges.windows(2).position(|edges| edges[0] <= norm && norm <= edges[1]);
            let (cap, shell) = cap.zip(shell).unwrap_or((0, self.edges.len() - 1));
            [cap, shell]
                .into_iter()
                .zip(self.side_bits())
                .for_each(|(number, bits)| out.push(number as u64, bits));
        })
    }

    fn prepare<'a>(&'a self, queries: &Items, kernels: Kernels) -> Box<dyn Scan + 'a> {
        scan::new(self, &self.transform.project(queries, kernels), kernels)
    }

    fn prepare_stored<'a>(
        &'a self,
        from: Signatures,
        rows: &[usize],
        kernels: Kernels,
    ) -> Box<dyn Scan + 'a> {
        let projected = self
            .transform
            .project_stored(rows, |row, point| self.write_reconstruction(from, row, point));
        scan::new(self, &projected, kernels)
    }

    fn properties(&self) -> Properties {
        Properties { precision: Precision::Wide, runs_on_gpu: true }
    }

    fn reconstructor(&self) -> Option<&dyn Reconstructor> {
        Some(self)
    }

    fn formula(&self) -> Option<&dyn Formula> {
        Some(self)
    }
}

impl Reconstructor for ShapeGain {
    fn dimensions(&self) -> usize {
        self.transform.schema.length()
    }

    /// The item is zero in the direction's padding, so leaving that out only brings the two nearer.
    fn write_reconstruction(&self, signatures: Signatures, row: usize, point: &mut [f64]) -> f64 {
        let (layout @ ShapeGainLayout { dense, code_bits: bits }, bytes) =
            (self.row_layout(), signatures.bytes);
        let Some(region) = self.region(layout, bytes, row) else { return f64::INFINITY };
        let mut direction = vec![0; self.depth()];
        let code_norm =
            self.decode(bits, |at, count| dense.get(bytes, row, at, count), &mut direction);
        let (norm, error) = bounds::ball(region);
        let gain = norm / code_norm.max(1.0);
        point.iter_mut().zip(direction).for_each(|(value, code)| *value = gain * f64::from(code));
        error
    }
}

impl Formula for ShapeGain {
    /// The formula is for `l2`, and for Gaussian queries of variance 1 about the centre.
    fn expected_maybes(&self, signatures: Signatures, radius: f64) -> f64 {
        let (layout, unit) = (self.row_layout(), self.transform.scale().recip());
        let mut known = std::collections::HashMap::new();
        let mut maybes = |Region { cosine, inner, outer }| {
            let formula = || {
                theory::gaussian_maybes(
                    self.transform.schema.length(),
                    f64::acos(cosine),
                    (inner * unit, outer * unit),
                    radius,
                )
            };
            *known.entry([cosine, inner, outer].map(f64::to_bits)).or_insert_with(formula)
        };
        (0..signatures.rows)
            .map(|row| self.region(layout, signatures.bytes, row).map_or(1.0, &mut maybes))
            .sum()
    }
}
