use super::*;
use crate::{Dtype, Items, Metric, Schema, Scheme, SideInfo};

const LENGTH: usize = 16;
const ROWS: usize = 40;

/// What a GPU would pass on to [`Screen::finish`].
fn survivors(screen: &dyn Screen, signatures: Signatures, limits: &Limits) -> Vec<Survivor> {
    let words = || vec![0; screen.words()];
    let (mut of_row, mut of_query, mut found) = (words(), words(), Vec::new());
    for row in 0..ROWS {
        let terms = screen.row(signatures, row, &mut of_row);
        for query in 0..ROWS {
            let (GpuTerms::Popcount { weight }, GpuRule::Popcount { per_weight, bits }) =
                (terms, screen.rule(query, limits.get(query)))
            else {
                panic!("the screen counts bits")
            };
            screen.query(query, &mut of_query);
            let sum: u32 = of_row.iter().zip(&of_query).map(|(x, q)| (x ^ q).count_ones()).sum();
            if sum as f32 <= weight * per_weight + bits {
                found.push(Survivor { row: row as u32, query: query as u32, sum: sum as i32 });
            }
        }
    }
    found
}

/// Each row changes up to two symbols of the last. So near pairs are common, and at this length many
/// have their errors on the line between them.
fn walk(symbols: usize) -> Vec<[usize; LENGTH]> {
    let (mut random, mut item) = (fastrand::Rng::with_seed(1), [0; LENGTH]);
    let step = |_| {
        for _ in 0..2 {
            let symbol = &mut item[random.usize(..LENGTH)];
            *symbol = (*symbol + random.usize(1..symbols)) % symbols;
        }
        item
    };
    (0..ROWS).map(step).collect()
}

#[test]
fn no_pair_at_the_limit_is_lost() {
    for (dtype, side_info, bits) in [
        (Dtype::Bit, SideInfo::Distortion, 10),
        (Dtype::Bit, SideInfo::JointType, 11),
        (Dtype::Symbol, SideInfo::Distortion, 12),
    ] {
        let rows = walk(if dtype == Dtype::Bit { 2 } else { 4 });
        let pack = |bits: &[usize]| bits.iter().fold(0, |byte, &bit| byte << 1 | bit as u8);
        let bytes: Vec<u8> = match dtype {
            Dtype::Bit => rows.as_flattened().chunks(8).map(pack).collect(),
            _ => rows.as_flattened().iter().map(|&symbol| b"ACGT"[symbol]).collect(),
        };
        let items = Items::from_bytes(&bytes, dtype, LENGTH);
        let schema = Schema::new(Metric::Hamming, LENGTH, dtype).unwrap();
        let trellis = Trellis::train(schema, bits, side_info, &items);
        let encoded = trellis.encode(&items);
        let signatures = Signatures::new(&encoded, ROWS);
        let distance = |query: usize, row: usize| {
            rows[query].iter().zip(rows[row]).filter(|(q, x)| *q != x).count() as f64
        };

        let scans = [
            trellis.prepare(&items, Kernels::default()),
            trellis.prepare_stored(signatures, &Vec::from_iter(0..ROWS), Kernels::default()),
        ];
        // A shift of 0 puts the limit at 0, and no shift leaves it infinite.
        for shift in [Some(0), Some(1), Some(3), None] {
            let limits = Limits::new(ROWS, f64::INFINITY, None);
            for (query, shift) in (0..ROWS).filter_map(|query| Some((query, shift?))) {
                limits.tighten(query, distance(query, (query + shift) % ROWS));
            }
            for (is_stored, on_gpu) in [(false, false), (false, true), (true, false), (true, true)]
            {
                let (scan, mut offered) = (&scans[usize::from(is_stored)], [[None; ROWS]; ROWS]);
                let offer: &mut Offer = &mut |query, row, bounds| {
                    assert!(offered[query][row].replace(bounds).is_none());
                };
                match scan.screen().filter(|_| on_gpu) {
                    Some(screen) => {
                        let survivors = survivors(screen, signatures, &limits);
                        screen.finish(signatures, &survivors, &limits, offer);
                    }
                    None => scan.scan(signatures, 0..ROWS, &limits, offer),
                }
                let case = (dtype, side_info, shift, is_stored, on_gpu);
                for (query, row) in (0..ROWS).flat_map(|q| (0..ROWS).map(move |r| (q, r))) {
                    let (distance, bounds) = (distance(query, row), offered[query][row]);
                    let holds = bounds.map_or(distance > limits.get(query), |bounds| {
                        (bounds.lower..=bounds.upper).contains(&distance)
                    });
                    assert!(holds, "{case:?} {query} {row}: {distance} against {bounds:?}");
                }
                let prunes = offered.as_flattened().contains(&None);
                assert!(prunes || is_stored || shift != Some(0), "{case:?}");
            }
        }
    }
}
