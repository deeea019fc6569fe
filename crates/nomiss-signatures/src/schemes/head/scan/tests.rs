use super::*;
use crate::{DistanceComputer, Dtype, Items, Metric, Schema, Scheme};

/// A plan checks at a few depths, so whole searches leave the others untried. Here each is forced,
/// with every limit exactly on an item, and on items that the training never saw.
#[test]
fn no_depth_loses_an_item_at_the_limit() {
    const ROWS: usize = 40;
    let random = &mut fastrand::Rng::with_seed(1);
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        for (length, most_bits) in [(1, None), (2, None), (70, None), (70, Some(450)), (300, None)]
        {
            let mut draw = |rows: usize, scale: f64| -> Vec<f64> {
                let spread = |place: usize| scale / (1 + place % length) as f64;
                (0..rows * length).map(|place| 0.1 + (random.f64() - 0.5) * spread(place)).collect()
            };
            let schema = Schema::new(metric, length, Dtype::F64).unwrap();
            let head = Head::train(schema, most_bits, &Items::new(draw(700, 1.0), length).unwrap());
            let items = [draw(ROWS - 10, 1.0), draw(4, 1e-9), draw(4, 1e5), draw(2, 1e12)].concat();
            // A multiple of an item has a parallel tail, which is where Cauchy–Schwarz is tight.
            let multiples = items.iter().map(|value| value * 1.01).collect();
            let queries =
                Items::new([items.clone(), multiples, draw(ROWS, 1.0)].concat(), length).unwrap();
            let items = Items::new(items, length).unwrap();
            let encoded: Vec<u64> = bytemuck::pod_collect_to_vec(&head.encode(&items));
            let signatures = Signatures::new(bytemuck::cast_slice(&encoded), ROWS);

            for kernels in Kernels::available() {
                let distance = |query: usize, row: usize| {
                    let computer =
                        DistanceComputer::new(&schema, queries.slice(query..query + 1), kernels);
                    computer.distance(&items.slice(row..row + 1))
                };
                let limits = Limits::new(queries.len(), f64::INFINITY, None);
                (0..queries.len())
                    .for_each(|query| limits.tighten(query, distance(query, query % ROWS)));
                let scan =
                    HeadScan::new(&head, &head.transform.project(&queries, kernels), kernels);
                let last = scan.planner.probe.checks.len() - 1;
                for stop in 0..=last {
                    let plan = scan.planner.checking((stop..last).take(1).chain([last]).collect());
                    let mut offered = vec![[None; ROWS]; queries.len()];
                    scan.scan_by(
                        &plan,
                        head.shape.segment(signatures),
                        0..1,
                        &limits,
                        &mut |query, row, bounds| {
                            assert!(offered[query][row].replace(bounds).is_none());
                        },
                    );
                    for (query, row) in
                        (0..queries.len()).flat_map(|q| (0..ROWS).map(move |r| (q, r)))
                    {
                        let (distance, bounds) = (distance(query, row), offered[query][row]);
                        let holds = bounds.map_or(distance > limits.get(query), |bounds| {
                            (bounds.lower..=bounds.upper).contains(&distance)
                        });
                        let case = (metric, length, kernels, stop, query, row);
                        assert!(holds, "{case:?}: {distance} against {bounds:?}");
                    }
                }
            }
        }
    }
}
