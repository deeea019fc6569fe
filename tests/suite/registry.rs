//! Whatever is in the registry is held to the oracle, so a new signature is tested unasked.

use fastrand::Rng;
use nomiss::{BuildOptions, Builder, Items, Metric, Mode, Schema, Search, Signature};
use nomiss_tests::backends;
use nomiss_tests::data::{self, Shape};
use nomiss_tests::oracle::{self, Naive, Truth};
use strum::VariantArray;

const ROWS: usize = 150;

/// Checks each signature that suits the items. Returns those that proved their answers.
fn check_all(all: &Items, metric: Metric, naive: impl Fn(usize, usize) -> Naive) -> Vec<Signature> {
    let schema = Schema::new(metric, all.length(), all.dtype()).unwrap();
    let (items, queries) = (all.slice(0..ROWS), all.slice(ROWS..all.len()));
    let mut proved = Vec::new();
    for &signature in Signature::VARIANTS.iter().filter(|it| it.suits(&schema)) {
        let mut options = BuildOptions::default();
        options.signature = Some(signature);
        let mut builder = Builder::in_memory(schema, options).unwrap();
        builder.push(&items).unwrap();
        let mut index = builder.finish().unwrap();
        if let Err(refusal) = index.search(&queries, &Search::nearest(1)) {
            assert!(refusal.to_string().contains("proves nothing"), "{signature}: {refusal}");
            index.search(&queries, &Search::nearest(1).in_mode(Mode::Estimate)).unwrap();
            continue;
        }
        let truth = Truth::new(&index, &queries, |query, row| naive(row, ROWS + query));
        let on_a_row = Search::within(truth.hits(0, &Search::nearest(9))[8].1);
        for (backend, kernels) in backends() {
            index.set_backend(&backend);
            for mut search in [Search::nearest(5), on_a_row.clone()] {
                search.kernels = kernels;
                truth.check(&index, &queries, search);
            }
        }
        proved.push(signature);
    }
    proved
}

#[test]
fn every_registered_signature_agrees_with_the_oracle() {
    let (random, mut proved) = (&mut Rng::with_seed(1), Vec::new());
    let vectors = Shape::Falling.draw(random, ROWS + 4, 24);
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let naive = |x: usize, q: usize| oracle::between_vectors(metric, &vectors[x], &vectors[q]);
        proved.extend(check_all(&Items::new(vectors.concat(), 24).unwrap(), metric, naive));
    }
    let bits = data::bit_strings(random, ROWS + 4, 75, 0.4);
    for metric in [Metric::Hamming, Metric::Tanimoto] {
        let naive = |x: usize, q: usize| oracle::between_bits(metric, &bits[x], &bits[q]);
        proved.extend(check_all(&Items::new(data::pack(&bits), 75).unwrap(), metric, naive));
    }
    let bases = data::sequences(random, ROWS + 4, 40, b"ACGT");
    let naive = |x: usize, q: usize| oracle::between_symbols(&bases[x], &bases[q]);
    proved.extend(check_all(
        &Items::sequences(bases.concat(), 40).unwrap(),
        Metric::Hamming,
        naive,
    ));
    let naive = |x: usize, q: usize| oracle::between_symbols(&bases[x..=x], &bases[q..=q]);
    proved.extend(check_all(&Items::blobs(&bases), Metric::Exact, naive));

    let unproved = Signature::VARIANTS.iter().filter(|it| !proved.contains(it));
    assert_eq!(Vec::from_iter(unproved), [&Signature::Sketch]);
}
