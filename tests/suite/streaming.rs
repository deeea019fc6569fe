//! `Stream`: its error, its size, and its saved states.

use fastrand::Rng;
use nomiss::Kernels;
use nomiss_stream::{Estimate, Method, Stream, StreamOptions};
use nomiss_tests::oracle::mismatches;
use nomiss_tests::texts::{Trial, sources};

const STATE_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/stream-1");

fn start(pattern: &[u8], method: Option<Method>, epsilon: f64) -> Stream {
    let mut options = StreamOptions::new(epsilon);
    options.method = method;
    Stream::new(pattern, pattern.len() as u64, options).unwrap()
}

fn saved(stream: &Stream, with_pattern: bool) -> Vec<u8> {
    let mut bytes = Vec::new();
    if with_pattern { stream.save(&mut bytes) } else { stream.save_without_pattern(&mut bytes) }
        .unwrap();
    bytes
}

fn bases(random: &mut Rng, length: usize) -> Vec<u8> {
    (0..length).map(|_| b"ACGT"[random.usize(..4)]).collect()
}

#[test]
fn every_alignment_is_counted_or_estimated_at_any_length() {
    let random = &mut Rng::with_seed(1);
    for length in (1..40).chain([127, 128, 129, 1000, 9001, 140_000]) {
        let text =
            bases(random, length + if length > 10_000 { 600 } else { 70_000.min(300 * length) });
        let pattern = &text[7..7 + length];
        let truth =
            Vec::from_iter(text.windows(length).map(|window| mismatches(pattern, window) as f64));
        assert!(
            start(pattern, Some(Method::Exact), 0.25)
                .push(&text)
                .iter()
                .map(|it| it.estimate)
                .eq(truth.iter().copied())
        );
        let found = start(pattern, Some(Method::Sketch), 0.25).push(&text);
        assert!(
            found.iter().map(|it| it.offset).eq(0..truth.len() as u64) && found[7].estimate == 0.0
        );
        let within = found
            .iter()
            .zip(&truth)
            .filter(|(it, truth)| (it.estimate - **truth).abs() <= 0.25 * **truth)
            .count();
        assert!(
            within as f64 >= 0.95 * truth.len() as f64,
            "{within} of {} at length {length}",
            truth.len()
        );
    }
}

/// At 40 seeds, a true share of 0.95 falls under 0.825 once in 1,000 times.
#[test]
fn the_stated_share_is_within_epsilon_on_hard_texts() {
    for (name, source) in sources(9000) {
        let trial = Trial::new(&source, 3000);
        let shares = trial.shares(0.5, 0.95, 40);
        assert!(shares.iter().sum::<f64>() >= 0.95 * shares.len() as f64, "{name}: {shares:?}");
        for ((case, _, distance), share) in trial.offsets.iter().zip(shares) {
            let is_certain = *distance == 0 || case.contains("old part");
            assert!(share >= if is_certain { 0.999 } else { 0.82 }, "{name}, {case}: {share}");
        }
    }
}

#[test]
fn pieces_kernels_thinning_and_handovers_change_no_estimate() {
    let random = &mut Rng::with_seed(1);
    let periodic = b"ABC".repeat(60_000);
    for (text, length, method) in [
        (bases(random, 9000), 1500, Method::Sketch),
        (bases(random, 150_000), 700, Method::Exact),
        (bases(random, 50), 1, Method::Sketch),
        (periodic, 170_000, Method::Sketch),
    ] {
        let pattern = &text[..length];
        let whole = start(pattern, Some(method), 0.5).push(&text);
        for kernels in Kernels::available() {
            let (mut stream, mut found, mut left) =
                (start(pattern, Some(method), 0.5), Vec::<Estimate>::new(), &text[..]);
            while !left.is_empty() {
                stream.set_kernels(kernels);
                let most = random.choice([1, 60, text.len() / 3]).unwrap();
                found.extend(
                    stream.push(left.split_off(..random.usize(..=most.min(left.len()))).unwrap()),
                );
                stream = match random.u8(..6) {
                    0 => Stream::resume(&saved(&stream, true)[..]).unwrap(),
                    1 => Stream::resume_with_pattern(&saved(&stream, random.bool())[..], |_| {
                        Ok(pattern)
                    })
                    .unwrap(),
                    _ => stream,
                };
            }
            assert!(found == whole, "{method} at {length} on {kernels}");
        }
        let mut stream = start(pattern, Some(method), 0.5);
        let mut thinning = stream.options().thinning;
        (thinning.every, thinning.radius) = (Some(101), Some(0.75 * length as f64));
        stream.set_thinning(thinning).unwrap();
        assert!(
            stream
                .push(&text)
                .iter()
                .eq(whole.iter().step_by(101).filter(|it| it.estimate <= 0.75 * length as f64))
        );
    }
}

#[test]
fn the_smaller_state_is_picked_and_stays_small() {
    let random = &mut Rng::with_seed(1);
    assert_eq!(start(&bases(random, 100_000), None, 0.8).method(), Method::Exact);
    for text in [bases(random, 3_000_000), b"ACGTTGA".repeat(430_000)] {
        let mut stream = start(&text[..1_000_000], None, 0.8);
        let mut thinning = stream.options().thinning;
        thinning.every = Some(100_000);
        stream.set_thinning(thinning).unwrap();
        stream.push(&text);
        assert!(
            stream.method() == Method::Sketch && stream.state_bytes() < 2_000_000,
            "{}",
            stream.state_bytes()
        );
        assert!(2 * saved(&stream, false).len() < saved(&stream, true).len() + 200_000);
    }
}

#[test]
fn a_damaged_state_or_another_pattern_is_refused() {
    for method in [Method::Exact, Method::Sketch] {
        let mut stream = start(b"ACGTACGG", Some(method), 0.9);
        stream.push(b"TTACGTACGGA");
        let sound = saved(&stream, true);
        for at in 0..sound.len() {
            let mut altered = sound.clone();
            altered[at] ^= 1 << (at % 8);
            for bytes in [&altered, &sound[..at]] {
                let error = Stream::resume(bytes).err().unwrap().to_string();
                assert!(
                    error.contains("damaged") || error.contains("not a saved state"),
                    "{error}"
                );
            }
        }
        assert!(Stream::resume(&[&sound[..], b"\0"].concat()[..]).is_err());
        let message = saved(&stream, false);
        assert!(
            Stream::resume(&message[..]).err().unwrap().to_string().contains("without its pattern")
        );
        for other in ["ACGTACGT", "ACGTACG", "ACGTACGGA"] {
            let error =
                Stream::resume_with_pattern(&message[..], |_| Ok(other.as_bytes())).err().unwrap();
            assert!(error.to_string().contains("another pattern"), "{error}");
        }
    }
}

/// No random generator is involved, since its numbers could change.
fn first_half(method: Method) -> (Stream, Vec<u8>) {
    let text = Vec::from_iter((0..400_usize).map(|at| (at * at % 1009 % 5) as u8));
    let mut stream = start(&text[150..350], Some(method), 0.9);
    stream.push(&text[..230]);
    (stream, text[230..].to_vec())
}

#[test]
fn states_of_version_1_resume() {
    for method in [Method::Exact, Method::Sketch] {
        let (mut fresh, rest) = first_half(method);
        let found = Stream::resume(std::fs::File::open(format!("{STATE_1}/{method}")).unwrap())
            .unwrap()
            .push(&rest);
        assert!(
            found == fresh.push(&rest)
                && found.iter().any(|it| (it.offset, it.estimate) == (150, 0.0))
        );
    }
}

#[test]
#[ignore = "it writes the fixtures that are missing, as for a new format version"]
fn write_fixtures() {
    std::fs::create_dir_all(STATE_1).unwrap();
    for method in [Method::Exact, Method::Sketch] {
        std::fs::File::create_new(format!("{STATE_1}/{method}"))
            .and_then(|file| first_half(method).0.save(file))
            .ok();
    }
}
