//! Every backend, metric and mode against the oracle, on seeded random cases.
//!
//! `PROPTEST_CASES` and `PROPTEST_RNG_SEED` run more cases, or others.

use fastrand::Rng;
use nomiss::{
    Alphabet, Basis, BuildOptions, Builder, Dtype, Index, Items, Kernels, Metric, Schema, Search,
    SideInfo, Signature,
};
use nomiss_tests::backends;
use nomiss_tests::data::{self, Shape};
use nomiss_tests::oracle::{self, Naive, Truth};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

pub fn config(cases: u32) -> ProptestConfig {
    let mut config =
        ProptestConfig { failure_persistence: None, max_shrink_iters: 100, ..Default::default() };
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}

/// Counts of items and queries. Both straddle every block size of the kernels and the engine.
fn sizes() -> impl Strategy<Value = (usize, usize)> {
    prop_oneof![4 => (0..80_usize, 1..110_usize), 5 => (80..900_usize, 1..20_usize), 1 => (0..40_usize, 380..450_usize)]
}

fn build(
    items: &Items,
    schema: Schema,
    (signature, bits): (Option<Signature>, Option<usize>),
    random: &mut Rng,
) -> Index {
    let mut options = BuildOptions::default();
    (options.signature, options.signature_bits) = (signature, bits);
    if signature == Some(Signature::Trellis) && schema.dtype() == Dtype::Bit && bits >= Some(11) {
        options.side_info = random.bool().then_some(SideInfo::JointType);
    }
    if signature == Some(Signature::Spectral) {
        options.basis = random.choice([Basis::Dft, Basis::Dct, Basis::Haar, Basis::Identity]);
        match random.bool() {
            true => options.energy = random.choice([0.01, 0.5, 0.95, 0.999, 1.0]),
            false => {
                options.coefficients =
                    Some(random.usize(1..=schema.length()).div_ceil(random.usize(1..5)))
            }
        }
    }
    if random.bool() {
        options.segment_bytes =
            schema.row_bytes().max(1) * random.usize(1..=items.len() + 1).max(items.len() / 9);
    }
    let mut builder = Builder::in_memory(schema, options).unwrap();
    let split = random.usize(..=items.len());
    builder.push(&items.slice(0..split)).unwrap();
    builder.push(&items.slice(split..items.len())).unwrap();
    builder.finish().unwrap()
}

/// Small sizes are the more likely.
fn maybe_trellis(schema: &Schema, random: &mut Rng) -> (Option<Signature>, Option<usize>) {
    let most = (schema.length() >> random.u8(..4)).max(8);
    (Signature::Trellis.suits(schema) && random.u8(..3) > 0)
        .then(|| (Signature::Trellis, random.usize(8..=most)))
        .unzip()
}

/// `all` has the items and then the queries. `naive` takes two of its rows.
fn check_backends(
    mut index: Index,
    all: &Items,
    naive: impl Fn(usize, usize) -> Naive,
    random: &mut Rng,
) {
    let rows = index.len() as usize;
    let queries = all.slice(rows..all.len());
    let truth = Truth::new(&index, &queries, |query, row| naive(row, rows + query));
    let among_items =
        (1..200).contains(&rows).then(|| Truth::new(&index, &all.slice(0..rows), &naive));
    for (backend, kernels) in backends() {
        index.set_backend(&backend);
        check_searches(&index, kernels, &queries, &truth, random);
        if let Some(truth) = &among_items {
            let mut search = Search::within(on_a_hit(truth, random));
            (search.kernels, search.lookups) = (kernels, Some(random.bool()));
            truth.check_pairs(&index, &search);
        }
    }
}

fn on_a_hit(truth: &Truth, random: &mut Rng) -> f64 {
    let hits = truth.hits(random.usize(..truth.0.len()), &Search::nearest(1 << random.u8(..10)));
    hits.last().map_or(1.0, |&(_, distance)| distance)
}

/// Radii lie exactly on a hit, or just short of one.
fn check_searches(
    index: &Index,
    kernels: Kernels,
    queries: &Items,
    truth: &Truth,
    random: &mut Rng,
) {
    let on_a_hit = |random: &mut Rng| on_a_hit(truth, random);
    let short = Some(on_a_hit(random)).filter(|&radius| radius != 0.0).map_or(0.0, f64::next_down);
    let mut both = Search::within(on_a_hit(random));
    both.k = Some(random.usize(1..12));
    let nearest = Search::nearest(random.choice([1, 2, 10, 10, 150, 1000]).unwrap());
    for mut search in [nearest, Search::within(on_a_hit(random)), Search::within(short), both] {
        (search.kernels, search.lookups) = (kernels, Some(random.bool()));
        truth.check(index, queries, search);
    }
}

#[derive(Clone, Copy, Debug)]
struct Cloud {
    shape: Shape,
    length: usize,
    dtype: Dtype,
    /// Powers of ten.
    scale: i32,
    offset: Option<i32>,
    outlier: Option<i32>,
}

fn clouds() -> impl Strategy<Value = Cloud> {
    let length =
        prop_oneof![3 => 1..4_usize, 4 => 4..70_usize, 2 => 70..140_usize, 1 => 255..270_usize];
    let precision = prop_oneof![
        (Just(Dtype::F32), select(vec![-42, -30, -3, 0, 0, 0, 4, 30])),
        (Just(Dtype::F64), select(vec![-320, -300, -160, -30, 0, 0, 0, 30, 120, 200, 290])),
    ];
    let far = |powers: Vec<i32>| prop::option::of(select(powers));
    (
        select(Shape::ALL.to_vec()),
        length,
        precision,
        far(vec![0, 4, 7, 13, 16]),
        far(vec![2, 6, 9, 30]),
    )
        .prop_map(|(shape, length, (dtype, scale), offset, outlier)| Cloud {
            shape,
            length,
            dtype,
            scale,
            offset,
            outlier,
        })
}

impl Cloud {
    /// Items, then queries: like the items, equal to them, beside them, or nothing like them.
    fn draw(self, metric: Metric, rows: usize, queries: usize, random: &mut Rng) -> Vec<Vec<f64>> {
        let power = |exponent: i32| format!("1e{exponent}").parse::<f64>().unwrap();
        let mut all = self.shape.draw(random, rows + queries, self.length);
        let offsets = Shape::Flat.draw(random, 1, self.length).remove(0);
        for row in 0..all.len() {
            let outlier = self.outlier.filter(|_| random.u8(..40) == 0).map_or(1.0, power);
            for (value, offset) in all[row].iter_mut().zip(&offsets) {
                *value =
                    *value * outlier + self.offset.map_or(0.0, |far| (offset * power(far)).round());
            }
            let earlier = all[random.usize(..=row)].clone();
            match random.u8(..if row < rows { 30 } else { 8 }) {
                0 => all[row] = earlier,
                1 => {
                    all[row] =
                        earlier.iter().map(|value| value * (1.0 + 1e-6 * random.f64())).collect()
                }
                2 => all[row] = earlier.iter().map(|value| -3.0 * value).collect(),
                3 if row >= rows => {
                    let (shape, size) =
                        (random.choice(Shape::ALL).unwrap(), power(random.i32(-12..12)));
                    all[row] = shape.draw(random, 1, self.length)[0]
                        .iter()
                        .map(|value| value * size)
                        .collect();
                }
                _ => {}
            }
        }

        // Every distance must fit an f64.
        let most = match (self.dtype, metric) {
            (Dtype::F32, _) => f32::MAX.into(),
            (_, Metric::Dot) => 1e150,
            _ => 1e305,
        };
        let scale = power(self.scale);
        for vector in &mut all {
            for value in vector.iter_mut() {
                *value = (*value * scale).clamp(-most, most);
                if self.dtype == Dtype::F32 {
                    *value = (*value as f32).into();
                }
            }
            // The oracle's cosine needs a norm of full precision.
            if metric == Metric::Cosine && vector.iter().all(|value| value.abs() < 1e-305) {
                vector[0] = 1.0;
            }
        }
        all
    }
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn vectors_agree_with_the_oracle(
        metric in select(vec![Metric::L2, Metric::Cosine, Metric::Dot]),
        cloud in clouds(),
        // Only this many rows have summaries and are seeded.
        (rows, queries) in prop_oneof![12 => sizes(), 1 => (3300..4500_usize, 1..4_usize)],
        signature_bits in prop::option::weighted(0.25, 152..900_usize),
        signature in select(vec![Signature::Head, Signature::ShapeGain, Signature::Spectral]),
        z_normalize in prop::bool::weighted(0.15),
        seed: u64,
    ) {
        let random = &mut Rng::with_seed(seed);
        let all = cloud.draw(metric, rows, queries, random);
        let batch = Items::new(all.concat(), cloud.length).unwrap();
        // A constant series has no cosine.
        let z_normalize = z_normalize && metric != Metric::Cosine;
        let schema = Schema::new(metric, cloud.length, cloud.dtype).unwrap().with_z_normalize(z_normalize).unwrap();
        let signature_bits = match signature {
            Signature::Head => signature_bits,
            Signature::ShapeGain => Some(random.usize(8..=2 * cloud.length.next_multiple_of(4) + 4)),
            _ => None,
        };
        let index = build(&batch.slice(0..rows), schema, (Some(signature), signature_bits), random);
        prop_assert!(signature_bits.is_none_or(|most| index.info().signature_bits <= most));

        let naive = if z_normalize { oracle::between_z_normalized } else { oracle::between_vectors };
        check_backends(index, &batch, |x, q| naive(metric, &all[x], &all[q]), random);
    }
}

proptest! {
    #![proptest_config(config(120))]

    #[test]
    fn bits_agree_with_the_oracle(
        metric in select(vec![Metric::Hamming, Metric::Tanimoto]),
        width in prop_oneof![1..70_usize, 70..300_usize, select(vec![256, 1021, 2048])],
        density in select(vec![0.02, 0.2, 0.5, 0.95]),
        (rows, queries) in prop_oneof![9 => sizes(), 1 => (4000..9000_usize, 1..3_usize)],
        seed: u64,
    ) {
        let random = &mut Rng::with_seed(seed);
        let all = data::bit_strings(random, rows + queries, width, density);
        let batch = Items::new(data::pack(&all), width).unwrap();
        let schema = Schema::new(metric, width, Dtype::Bit).unwrap();
        let index = build(&batch.slice(0..rows), schema, maybe_trellis(&schema, random), random);
        check_backends(index, &batch, |x, q| oracle::between_bits(metric, &all[x], &all[q]), random);
    }
}

proptest! {
    #![proptest_config(config(50))]

    #[test]
    fn sequences_agree_with_the_oracle(
        (name, letters) in select(vec![
            ("dna", "AAACCCGGGTTTN"), ("dna", "ACGT"), ("iupac", "AAAATTTTCGNRY-"),
            ("protein", "ACDEFGHIKLMNPQRSTUVWY*"), ("01", "0001"), ("XYZ", "XYZ"),
        ]),
        length in prop_oneof![1..40_usize, 40..200_usize],
        (rows, queries) in sizes(),
        seed: u64,
    ) {
        let random = &mut Rng::with_seed(seed);
        let all = data::sequences(random, rows + queries, length, letters.as_bytes());
        let batch = Items::sequences(all.concat(), length).unwrap();
        let schema = Schema::new(Metric::Hamming, length, Dtype::Symbol).unwrap();
        let schema = schema.with_alphabet(Some(name.parse::<Alphabet>().unwrap())).unwrap();
        let index = build(&batch.slice(0..rows), schema, maybe_trellis(&schema, random), random);
        check_backends(index, &batch, |x, q| oracle::between_symbols(&all[x], &all[q]), random);
    }

    #[test]
    fn blobs_agree_with_the_oracle(bits in prop_oneof![8..20_usize, 8..=128_usize], (rows, queries) in sizes(), seed: u64) {
        let random = &mut Rng::with_seed(seed);
        let mut all = data::sequences(random, rows + queries, 24, b"aaab\0\xff");
        all.iter_mut().for_each(|blob| blob.truncate(random.choice([0, 1, 2, 3, 5, 24, 24]).unwrap()));
        let (batch, schema) = (Items::blobs(&all), Schema::new(Metric::Exact, 0, Dtype::Byte).unwrap());
        let index = build(&batch.slice(0..rows), schema, (None, Some(bits)), random);
        check_backends(index, &batch, |x, q| oracle::between_symbols(&[&all[x]], &[&all[q]]), random);
    }
}
