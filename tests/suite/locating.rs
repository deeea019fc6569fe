//! `Locator` against a naive search.

use fastrand::Rng;
use nomiss::Kernels;
use nomiss_stream::{LocateOptions, Locator, Site, Strand, Symbols};
use proptest::prelude::*;
use proptest::sample::select;

use crate::properties::config;

/// A record's number, a start, a pattern, a strand and a distance.
type Found = (usize, usize, usize, Strand, usize);

fn bases(code: u8) -> &'static str {
    let all = [
        "AA", "CC", "GG", "TT", "UT", "RAG", "YCT", "SCG", "WAT", "KGT", "MAC", "BCGT", "DAGT",
        "HACT", "VACG", "NACGT",
    ];
    all.iter().find(|it| it.as_bytes()[0] == code.to_ascii_uppercase()).map_or("", |it| &it[1..])
}

fn naive(patterns: &[Vec<u8>], records: &[Vec<u8>], options: &LocateOptions) -> Vec<Found> {
    let opposite = |base| "TGCA".as_bytes()["ACGT".find(base).unwrap()] as char;
    let mut matches = vec![[[false; 2]; 256]; 256];
    for (wanted, seen) in
        (0..=255_u8).flat_map(|wanted| (0..=255_u8).map(move |seen| (wanted, seen)))
    {
        let is_known = bases(seen).len() == 1 || options.n_matches;
        matches[usize::from(wanted)][usize::from(seen)] =
            [false, true].map(|is_reverse| match options.symbols {
                Symbols::Dna => {
                    is_known
                        && bases(seen).chars().any(|base| {
                            bases(wanted).contains(if is_reverse { opposite(base) } else { base })
                        })
                }
                Symbols::Protein => wanted.eq_ignore_ascii_case(&seen),
                _ => wanted == seen,
            });
    }
    let strands = [Strand::Forward, Strand::Reverse];
    let mut found = Vec::new();
    for (number, pattern) in patterns.iter().enumerate() {
        let whole = [&pattern[..], options.pam.as_deref().unwrap_or("").as_bytes()].concat();
        for (record, text) in records.iter().enumerate() {
            for (start, window) in text.windows(whole.len()).enumerate() {
                for (side, &strand) in strands
                    .iter()
                    .enumerate()
                    .take(1 + usize::from(options.both_strands && options.symbols == Symbols::Dna))
                {
                    let differs = |&at: &usize| {
                        !matches[usize::from(whole[at])]
                            [usize::from(window[if side == 0 { at } else { whole.len() - 1 - at }])]
                            [side]
                    };
                    let distance =
                        (0..pattern.len()).filter(differs).take(options.max_mismatches + 1).count();
                    if distance <= options.max_mismatches
                        && !(pattern.len()..whole.len()).any(|at| differs(&at))
                    {
                        found.push((record, start, number, strand, distance));
                    }
                }
            }
        }
    }
    found.sort();
    found
}

fn locate(
    patterns: &[Vec<u8>],
    records: &[Vec<u8>],
    options: &LocateOptions,
    random: &mut Rng,
) -> Vec<Found> {
    let (mut locator, mut found) = (Locator::new(patterns, options).unwrap(), Vec::new());
    let mut take = |site: Site| {
        assert_eq!(
            (site.end - site.start) as usize,
            patterns[site.pattern].len() + options.pam.as_ref().map_or(0, String::len)
        );
        found.push((
            site.record.parse().unwrap(),
            site.start as usize,
            site.pattern,
            site.strand,
            site.distance,
        ));
        Ok::<_, ()>(())
    };
    for (number, record) in records.iter().enumerate() {
        locator.start_record(&number.to_string());
        record
            .chunks(1 << random.u8(..22))
            .try_for_each(|piece| locator.push(piece, &mut take))
            .unwrap();
    }
    locator.finish(&mut take).unwrap();
    found
}

fn text(random: &mut Rng, letters: &[u8], length: usize) -> Vec<u8> {
    (0..length).map(|_| letters[random.usize(..letters.len())]).collect()
}

proptest! {
    #![proptest_config(config(150))]

    /// Small alphabets make overlaps and palindromes common.
    #[test]
    fn sites_agree_with_a_naive_search(
        (symbols, letters, codes) in select(vec![
            (Symbols::Dna, "AT", "W"), (Symbols::Dna, "ACGTacgtuNR-", "RYSWKMBDHVNn"), (Symbols::Dna, "AAAAAAAC", "N"),
            (Symbols::Protein, "MKmkX*", "L"), (Symbols::Bytes, "aA\0\n\u{ff}", "b"),
        ]),
        most in select(vec![0, 0, 1, 2, 3, 4, 7, 8, 30, 255, 256, 400]),
        longest in select(vec![4, 12, 40, 300, 1500]),
        pam in prop::option::of(select(vec!["NGG", "W", "TTN"])),
        both_strands: bool,
        n_matches: bool,
        seed: u64,
    ) {
        let random = &mut Rng::with_seed(seed);
        let records: Vec<_> = (0..random.usize(1..9)).map(|_| {
            let length = random.choice([0, 3, 70, 513, 3000]).unwrap() + random.usize(..2);
            text(random, letters.as_bytes(), length)
        }).collect();
        // Patterns are cut from the records end to end, so some lie across their borders.
        let all = [records.concat(), text(random, letters.as_bytes(), longest)].concat();
        let patterns: Vec<_> = (0..random.usize(1..6)).map(|_| {
            let length = random.usize(1..=longest);
            let mut pattern = all[random.usize(..=all.len() - length)..][..length].to_vec();
            for _ in 0..random.usize(..=most.min(length)) {
                pattern[random.usize(..length)] = text(random, codes.as_bytes(), 1)[0];
            }
            pattern.into_iter().map(|symbol| if symbol == b'-' { b'N' } else { symbol }).collect()
        }).collect();
        let mut options = LocateOptions::new(most);
        (options.symbols, options.both_strands) = (symbols, both_strands);
        if symbols == Symbols::Dna {
            (options.pam, options.n_matches) = (pam.map(Into::into), n_matches);
        }
        let expected = naive(&patterns, &records, &options);
        for kernels in Kernels::available() {
            options.kernels = kernels;
            prop_assert!(locate(&patterns, &records, &options, random) == expected, "{kernels}");
        }
    }
}

/// One thread searches half a million symbols at a time, in stretches that dense hits make smaller.
#[test]
fn no_site_is_lost_or_doubled_at_the_border_of_a_chunk() {
    let random = &mut Rng::with_seed(1);
    let records =
        [text(random, b"AT", 524_290), vec![b'A'; 200_000], text(random, b"AAAT", 400_000)];
    let (patterns, options) = (
        [b"AAAAAAA".to_vec(), b"WWWWWWWWWWWWWWWWWWWWA".to_vec(), b"AAAA".to_vec()],
        LocateOptions::new(0),
    );
    let expected = naive(&patterns, &records, &options);
    for threads in [1, 3] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        assert!(pool.install(|| locate(&patterns, &records, &options, random)) == expected);
    }
}

#[test]
fn ambiguity_codes_and_soft_masks_have_the_known_answers() {
    for (text, pattern, most) in [("CCAGTCC", "ARA", 1), ("ttGAcaTT", "GACA", 0)] {
        let mut options = LocateOptions::new(most);
        options.both_strands = false;
        assert_eq!(
            locate(&[pattern.into()], &[text.into()], &options, &mut Rng::with_seed(1)),
            [(0, 2, 0, Strand::Forward, most)]
        );
    }
}
