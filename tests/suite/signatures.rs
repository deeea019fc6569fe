//! The small signatures: every pair at a small length, what they prune, and their options.

use fastrand::Rng;
use nomiss::{
    Alphabet, BuildOptions, Builder, CopyOptions, Distance, Dtype, Error, Index, Items, Metric,
    Mode, Plan, Schema, Search, SideInfo, Signature, Verdict,
};
use nomiss_tests::backends;
use nomiss_tests::data::{self, Shape};
use nomiss_tests::oracle::{self, Truth, exact, row};

fn schema_of(items: &Items, metric: Metric) -> Schema {
    Schema::new(metric, items.length(), items.dtype()).unwrap()
}

pub fn options(signature: Signature, bits: usize) -> BuildOptions {
    let mut options = BuildOptions::default();
    (options.signature, options.signature_bits) = (Some(signature), Some(bits));
    options
}

pub fn build(items: &Items, metric: Metric, options: BuildOptions) -> Index {
    let mut builder = Builder::in_memory(schema_of(items, metric), options).unwrap();
    builder.push(items).unwrap();
    builder.finish().unwrap()
}

/// Every string of `length` of these symbols.
fn every<T: Copy>(symbols: &[T], length: u32) -> Vec<Vec<T>> {
    let symbol = |number: usize, place| symbols[number / symbols.len().pow(place) % symbols.len()];
    (0..symbols.len().pow(length))
        .map(|number| (0..length).map(|place| symbol(number, place)).collect())
        .collect()
}

/// All items are the queries too. The model is trained on a few, so that most are new to it.
fn check_all_pairs(
    items: &Items,
    metric: Metric,
    options: BuildOptions,
    radii: &[f64],
    naive: impl Fn(usize, usize) -> oracle::Naive,
) {
    for trained in [3, items.len()] {
        let folder = std::sync::Arc::new(nomiss_store::Memory::default());
        let mut builder =
            Builder::in_folder(folder.clone(), schema_of(items, metric), options).unwrap();
        builder.push(&items.slice(0..trained)).and_then(|()| builder.finish()).unwrap();
        let mut index =
            Index::open_in(folder, nomiss::Tuning { background: false, ..Default::default() })
                .unwrap();
        index.add(&items.slice(trained..items.len())).unwrap();
        let truth = Truth::new(&index, items, &naive);
        for (backend, kernels) in backends() {
            index.set_backend(&backend);
            for &radius in radii {
                let mut search = Search::within(radius).in_mode(Mode::Candidates);
                search.kernels = kernels;
                for (query, candidates) in
                    index.search(items, &search).unwrap().results.iter().enumerate()
                {
                    truth.check_candidates(query, candidates, &search);
                }
            }
        }
    }
}

#[test]
fn no_pair_of_short_bit_strings_gets_a_false_verdict() {
    let all = every(&[false, true], 9);
    let items = Items::new(data::pack(&all), 9).unwrap();
    for (bits, side_info) in [(8, None), (11, Some(SideInfo::JointType))] {
        let mut options = options(Signature::Trellis, bits);
        options.side_info = side_info;
        let naive = |query: usize, row: usize| {
            oracle::between_bits(Metric::Hamming, &all[row], &all[query])
        };
        check_all_pairs(&items, Metric::Hamming, options, &[0.0, 2.0, 9.0], naive);
    }
}

#[test]
fn no_pair_of_short_sequences_gets_a_false_verdict() {
    let all = every(b"ACGTN", 4);
    let items = Items::sequences(all.concat(), 4).unwrap();
    for (signature, bits) in [(Signature::Trellis, 8), (Signature::Packed, 96)] {
        let naive = |query: usize, row: usize| oracle::between_symbols(&all[row], &all[query]);
        check_all_pairs(&items, Metric::Hamming, options(signature, bits), &[0.0, 1.0, 3.0], naive);
    }
}

#[test]
fn no_pair_of_short_vectors_gets_a_false_verdict() {
    let mut all = every(&[-1.0, 0.0, 2.0], 5);
    all.retain(|vector| *vector != [0.0; 5]);
    let items = Items::new(all.concat(), 5).unwrap();
    for (metric, radii) in [
        (Metric::L2, [0.0, 2.0, 99.0]),
        (Metric::Cosine, [0.0, 0.5, 2.0]),
        (Metric::Dot, [-8.0, 0.0, 99.0]),
    ] {
        let naive =
            |query: usize, row: usize| oracle::between_vectors(metric, &all[row], &all[query]);
        check_all_pairs(&items, metric, options(Signature::ShapeGain, 16), &radii, naive);
    }
}

/// At these sizes, some of the blobs are held whole, and many of the others collide.
#[test]
fn no_pair_of_short_blobs_gets_a_false_verdict() {
    let all: Vec<_> = (0..6).flat_map(|length| every(&[0, b'a', 255], length)).collect();
    for bits in [8, 16, 30, 128] {
        let naive =
            |query: usize, row: usize| oracle::between_symbols(&[&all[row]], &[&all[query]]);
        check_all_pairs(
            &Items::blobs(&all),
            Metric::Exact,
            options(Signature::TypeHash, bits),
            &[0.0],
            naive,
        );
    }
}

#[test]
fn a_simple_blob_is_a_yes_and_another_a_maybe() {
    let items = Items::blobs([&b""[..], b"abc", &[7; 5000], b"a line that is too varied to hold"]);
    let index = Index::build(&items, Metric::Exact).unwrap();
    let answer = index.search(&items, &Search::within(0.0).in_mode(Mode::Candidates)).unwrap();
    let bounded = |upper, verdict| vec![Distance::Bounded { lower: 0.0, upper, verdict }];
    let found: Vec<Vec<_>> =
        answer.results.iter().map(|hits| hits.iter().map(|hit| hit.distance).collect()).collect();
    assert_eq!(
        found,
        [vec![bounded(0.0, Verdict::Yes); 3], vec![bounded(1.0, Verdict::Maybe)]].concat()
    );
    let estimates =
        index.search(&items, &Search::within(0.0).in_mode(Mode::Estimate)).unwrap().results;
    assert_eq!(estimates.concat().iter().map(row).collect::<Vec<_>>(), [0, 1, 2, 3]);
}

#[test]
fn sequences_are_read_in_upper_case_and_n_equals_only_n() {
    let index =
        Index::build(&Items::sequences(&b"acguNNNN"[..], 4).unwrap(), Metric::Hamming).unwrap();
    let search =
        |query: &[u8]| index.search(&Items::sequences(query, 4).unwrap(), &Search::nearest(2));
    assert_eq!(exact(&search(b"ACGT").unwrap().results[0]), [(0, 0.0), (1, 4.0)]);
    assert_eq!(exact(&search(b"nnnU").unwrap().results[0]), [(1, 1.0), (0, 3.0)]);
    assert_eq!(index.get("0").unwrap().unwrap().value.as_bytes(), b"ACGT");
    let error = search(b"ACRT").unwrap_err().to_string();
    assert_eq!(error, "row 0 holds 'R' at position 2, which is not in the alphabet dna");
    assert_eq!(Alphabet::PROTEIN.read(b'u'), Some(b'U'));
}

/// Bounds that say nothing would pass every test of correctness. These limits are about three
/// times the shares that the schemes reach.
#[test]
fn random_pairs_are_ruled_out_as_the_formula_says() {
    let random = &mut Rng::with_seed(1);
    let mut draw = |count: usize, symbols: &[u8]| {
        Vec::from_iter((0..count).map(|_| symbols[random.usize(..symbols.len())]))
    };
    let bits = Items::new(draw(64 * 1500, &Vec::from_iter(0..=255)), 512).unwrap();
    let bases = Items::sequences(draw(100 * 1500, b"ACGT"), 100).unwrap();
    let mut gaussian = |_| {
        (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
    };
    let vectors = Items::new(Vec::from_iter((0..128 * 1500).map(&mut gaussian)), 128).unwrap();
    for (all, signature, size, radius, most) in [
        (bits, Signature::Trellis, 45, 51.0, 0.016),
        (bases, Signature::Trellis, 47, 20.0, 0.004),
        (vectors, Signature::ShapeGain, 128, 8.0, 0.03),
    ] {
        let index = build(
            &all.slice(0..1000),
            all.dtype().kind().default_metric(),
            options(signature, size),
        );
        assert_eq!(index.info().signature_bytes as usize, 1000 * size / 8 + 7);
        let answer = index
            .search(&all.slice(1000..1500), &Search::within(radius).in_mode(Mode::Candidates))
            .unwrap();
        let (counted, formula) =
            (answer.stats.candidates as f64 / 5e5, index.share_by_formula(radius).unwrap());
        assert!(
            counted < most && (0.6..1.6).contains(&(counted / formula)),
            "{signature}: {counted} and {formula}"
        );
    }
}

#[test]
fn centres_make_clustered_bits_cheap() {
    let random = &mut Rng::with_seed(1);
    let centres: Vec<Vec<bool>> =
        (0..60).map(|_| (0..128).map(|_| random.bool()).collect()).collect();
    let near =
        |_| centres[random.usize(..60)].iter().map(|&bit| bit ^ (random.u8(..20) == 0)).collect();
    let items = Items::new(data::pack(&Vec::from_iter((0..4200).map(near))), 128).unwrap();
    let index = build(&items, Metric::Hamming, options(Signature::Trellis, 20));
    let (queries, search) = (items.slice(0..50), Search::within(20.0));
    let answer = index.search(&queries, &search).unwrap();
    assert_eq!(
        answer.results,
        Index::build(&items, Metric::Hamming).unwrap().search(&queries, &search).unwrap().results
    );
    assert!(answer.stats.candidates < 50 * 4200 / 10, "{:?}", answer.stats);
}

#[test]
fn each_signature_takes_writes_and_makes_a_replica() {
    let random = &mut Rng::with_seed(1);
    let bits = Items::new(data::pack(&data::bit_strings(random, 300, 70, 0.3)), 70).unwrap();
    let bases =
        Items::sequences(Vec::from_iter((0..300 * 40).map(|_| b"AACGTN"[random.usize(..6)])), 40)
            .unwrap();
    let vectors = Items::new(Shape::Falling.draw(random, 300, 30).concat(), 30).unwrap();
    let blobs = Items::blobs((0..300).map(|row| "blob ".repeat(row % 40)));
    for (items, signature, size) in [
        (&bits, Signature::Trellis, 21),
        (&bases, Signature::Trellis, 37),
        (&bases, Signature::Packed, 192),
        (&vectors, Signature::ShapeGain, 45),
        (&vectors, Signature::Spectral, 500),
        (&blobs, Signature::TypeHash, 61),
    ] {
        let metric = items.dtype().kind().default_metric();
        let grown = build(&items.slice(0..0), metric, options(signature, size));
        let plain = Index::build(items, metric).unwrap();
        (0..300)
            .step_by(60)
            .for_each(|first| drop(grown.add(&items.slice(first..first + 60)).unwrap()));
        let gone = Vec::from_iter((0..300).filter(|id| id % 4 > 0).map(|id| id.to_string()));
        let (queries, search) = (items.slice(0..40), Search::nearest(9));
        let expected =
            plain.delete(&gone).and_then(|_| plain.search(&queries, &search)).unwrap().results;
        grown.delete(&gone).unwrap();
        for _ in 0..2 {
            assert_eq!(grown.search(&queries, &search).unwrap().results, expected, "{signature}");
            grown.compact().unwrap();
        }

        let (folder, mut options) = (tempfile::tempdir().unwrap(), CopyOptions::default());
        options.signatures_only = true;
        grown.copy(&folder, options).unwrap();
        let candidates = |index: &Index| {
            index.search(&queries, &search.clone().in_mode(Mode::Candidates)).unwrap().results
        };
        assert_eq!(candidates(&Index::open(&folder).unwrap()), candidates(&grown), "{signature}");
    }
}

#[test]
fn an_impossible_choice_gives_the_valid_ones() {
    let joint = |mut options: BuildOptions| {
        options.side_info = Some(SideInfo::JointType);
        options
    };
    for (metric, length, dtype, options, cause) in [
        (Metric::Hamming, 512, Dtype::Bit, options(Signature::Trellis, 7), "from 8 to 512 bits"),
        (
            Metric::Hamming,
            512,
            Dtype::Bit,
            joint(options(Signature::Trellis, 513)),
            "from 11 to 512 bits",
        ),
        (
            Metric::Hamming,
            512,
            Dtype::Bit,
            options(Signature::ShapeGain, 64),
            "packed, trellis or sketch, not shape-gain",
        ),
        (
            Metric::Tanimoto,
            512,
            Dtype::Bit,
            options(Signature::Trellis, 64),
            "signature packed, not trellis",
        ),
        (
            Metric::Hamming,
            99,
            Dtype::Symbol,
            joint(options(Signature::Trellis, 64)),
            "joint-type is for bits",
        ),
        (Metric::L2, 512, Dtype::F32, options(Signature::ShapeGain, 5000), "from 8 to 1033 bits"),
        (
            Metric::L2,
            512,
            Dtype::F32,
            joint(options(Signature::ShapeGain, 64)),
            "only the signature trellis",
        ),
        (Metric::Exact, 0, Dtype::Byte, options(Signature::TypeHash, 129), "from 8 to 128 bits"),
    ] {
        let error =
            Builder::in_memory(Schema::new(metric, length, dtype).unwrap(), options).err().unwrap();
        assert!(matches!(error, Error::Input(_)) && error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_plan_recommends_a_size_unless_the_radius_is_too_wide() {
    let mut bytes = vec![0; 16 * 400];
    Rng::with_seed(1).fill(&mut bytes);
    let items = Items::new(bytes, 128).unwrap();
    let plan = |radius| {
        Plan::measure(
            &schema_of(&items, Metric::Hamming),
            &items,
            &Search::within(radius),
            None,
            |_, _| (),
        )
        .unwrap()
    };
    let narrow = plan(6.0);
    assert!((24..=48).contains(&narrow.recommended().unwrap().bits), "{narrow:?}");
    assert!(narrow.rows[0].maybes > narrow.rows[0].ideal.unwrap());
    assert!(plan(40.0).recommended().is_none());
}
