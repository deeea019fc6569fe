//! The GPU under tiny limits and injected faults. Whatever happens, the answer is the CPU's.
//!
//! These need an adapter, so `cargo test` lists them as ignored. `make test-rust` runs them.

use fastrand::Rng;
use nomiss::{
    Backend, BuildOptions, Builder, Dtype, GpuStats, Index, Items, Metric, Schema, Search,
};
use nomiss_gpu::{Gpu, InjectedFault, Options};
use nomiss_tests::data::{self, Shape};

const ROWS: usize = 3000;
const QUERIES: usize = 70;

/// An index of several segments, and queries.
struct Case {
    index: Index,
    queries: Items<'static>,
}

impl Case {
    /// One for each primitive.
    fn both() -> [Self; 2] {
        let random = &mut Rng::with_seed(1);
        let vectors = Items::new(Shape::Falling.draw(random, ROWS + QUERIES, 50).concat(), 50);
        let bits =
            Items::new(data::pack(&data::bit_strings(random, ROWS + QUERIES, 300, 0.3)), 300);
        [(vectors, Metric::L2), (bits, Metric::Tanimoto)].map(|(all, metric)| {
            let all = all.unwrap();
            let schema = Schema::new(metric, all.length(), all.dtype()).unwrap();
            let mut options = BuildOptions::default();
            options.segment_bytes = 1700 * schema.row_bytes();
            let mut builder = Builder::in_memory(schema, options).unwrap();
            builder.push(&all.slice(0..ROWS)).unwrap();
            let queries = all.select(&(ROWS..ROWS + QUERIES).collect::<Vec<_>>());
            Self { index: builder.finish().unwrap(), queries }
        })
    }

    /// Runs `search` on the device `times` times, and compares each answer with the CPU's.
    fn run<const TIMES: usize>(&mut self, gpu: &Gpu, search: Search) -> [Option<GpuStats>; TIMES] {
        self.index.set_backend(&Backend::cpu());
        let expected = self.index.search(&self.queries, &search).unwrap().results;
        assert!(expected.iter().any(|hits| !hits.is_empty()));
        self.index.set_backend(&Backend::on_device(gpu.clone()));
        [(); TIMES].map(|()| {
            let answer = self.index.search(&self.queries, &search).unwrap();
            assert!(answer.results == expected, "{search:?}: {:?}", answer.stats);
            assert_eq!(answer.stats.backend == "gpu", answer.stats.gpu.is_some());
            answer.stats.gpu
        })
    }

    fn once(&mut self, gpu: &Gpu, search: Search) -> GpuStats {
        let [stats] = self.run(gpu, search);
        stats.expect("it ran on the GPU")
    }
}

fn open(change: impl FnOnce(&mut Options)) -> Gpu {
    let mut options = Options::default();
    // The sizes of dispatches must not depend on how busy the machine is.
    options.dispatch_seconds = f64::INFINITY;
    change(&mut options);
    Gpu::open(options).unwrap()
}

/// Any lost row shows, since every item is a hit.
fn everything() -> Search {
    Search::within(1e9)
}

#[test]
#[ignore = "needs a GPU adapter"]
fn limits_tighten_between_dispatches() {
    // One tile fits, which is all that a dispatch without a limit is given.
    let gpu = open(|options| options.capacity = 128 * QUERIES);
    for mut case in Case::both() {
        let (nearest, all) = (case.once(&gpu, Search::nearest(3)), case.once(&gpu, everything()));
        assert_eq!((nearest.overflows, nearest.pairs_left_to_cpu), (0, 0));
        assert!(2 * nearest.dispatches < all.dispatches, "{nearest:?} against {all:?}");
    }
}

/// Dispatches grow over the rows that have no hit, and then run into rows that are all hits.
#[test]
#[ignore = "needs a GPU adapter"]
fn an_overflow_is_split_and_retried() {
    let gpu = open(|options| options.capacity = 128 * QUERIES);
    let bytes: Vec<u8> = (0..ROWS).map(|row| if row < 2000 { 0xff } else { 0 }).collect();
    let numbers: Vec<f32> = bytes.iter().map(|&byte| byte.into()).collect();
    for (items, metric) in
        [(Items::new(bytes, 8), Metric::Hamming), (Items::new(numbers, 1), Metric::L2)]
    {
        let items = items.unwrap();
        let mut case = Case {
            index: Index::build(&items, metric).unwrap(),
            queries: items.select(&[ROWS - 1; QUERIES]),
        };
        let stats = case.once(&gpu, Search::within(1.0));
        assert!(stats.overflows > 0 && stats.pairs_left_to_cpu == 0, "{stats:?}");
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn an_overflow_of_one_tile_goes_to_the_cpu() {
    let gpu = open(|options| options.capacity = 128 * QUERIES - 1);
    for mut case in Case::both() {
        let stats = case.once(&gpu, everything());
        // The last tile of each segment is not full, so it fits.
        assert_eq!(stats.pairs_left_to_cpu, ((1700 / 128 + 1300 / 128) * 128 * QUERIES) as u64);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn rows_stay_resident_within_the_budget_and_are_streamed_past_it() {
    for mut case in Case::both() {
        let uploads = |memory_bytes: usize, case: &mut Case| {
            let gpu = open(|options| {
                (options.chunk_bytes, options.memory_bytes) = (20_000, memory_bytes)
            });
            let [first, second] = case.run(&gpu, Search::nearest(10)).map(Option::unwrap);
            assert_eq!(first.pairs_left_to_cpu + second.pairs_left_to_cpu, 0);
            // Replacing the backend gave the memory back.
            let [_, again] = case.run(&gpu, everything()).map(Option::unwrap);
            assert_eq!(again.uploaded_bytes, second.uploaded_bytes);
            (first.uploaded_bytes, second.uploaded_bytes)
        };
        let (whole, again) = uploads(1 << 20, &mut case);
        assert!(whole > 5 * 20_000 && again == 0, "the index spans several bindings, and stays");
        assert_eq!(uploads(0, &mut case), (whole, whole));
        let (_, streamed) = uploads(50_000, &mut case);
        assert!((whole - 50_000..whole - 30_000).contains(&streamed));
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_passing_fault_is_redone_on_the_cpu() {
    for fault in [InjectedFault::Unfinished, InjectedFault::OutOfMemory, InjectedFault::LostUpload]
    {
        let gpu = open(|options| options.chunk_bytes = 40_000);
        for mut case in Case::both() {
            for (spared, search) in [(0, everything()), (1, Search::nearest(10)), (3, everything())]
            {
                gpu.inject(fault, spared);
                let [hit, next] = case.run(&gpu, search).map(Option::unwrap);
                assert!(hit.pairs_left_to_cpu > 0, "{fault:?} after {spared} went unnoticed");
                assert_eq!(next.pairs_left_to_cpu, 0, "{fault:?} after {spared} lasted");
            }
        }
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_count_left_over_from_another_dispatch_is_noticed() {
    let gpu = open(|_| ());
    for mut case in Case::both() {
        gpu.inject(InjectedFault::StaleCount, 2);
        assert!(case.once(&gpu, everything()).pairs_left_to_cpu > 0);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_run_that_keeps_failing_stops_trying() {
    let gpu = open(|_| ());
    for mut case in Case::both() {
        // Without the first segment's rows, each of its dispatches fails.
        gpu.inject(InjectedFault::LostUpload, 1);
        let stats = case.once(&gpu, everything());
        assert_eq!((stats.dispatches, stats.pairs_left_to_cpu), (0, (ROWS * QUERIES) as u64));
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn slow_dispatches_stay_small() {
    let gpu = open(|options| options.dispatch_seconds = 0.0);
    for mut case in Case::both() {
        let tiles = 1700_u64.div_ceil(128) + 1300_u64.div_ceil(128);
        assert_eq!(case.once(&gpu, Search::nearest(1)).dispatches, tiles);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn after_a_device_is_lost_the_cpu_goes_on() {
    for fault in [InjectedFault::LossBeforeDispatch, InjectedFault::LossBeforeReadBack] {
        for (mut case, spared) in Case::both().into_iter().zip([0, 2]) {
            let gpu = open(|_| ());
            gpu.inject(fault, spared);
            let [hit, next] = case.run(&gpu, everything());
            assert!(hit.unwrap().pairs_left_to_cpu > 0 && gpu.is_lost(), "{fault:?}");
            assert!(next.is_none());
        }
    }
}

/// The items differ only in their last word, which a loop that ended early would never reach.
#[test]
#[ignore = "needs a GPU adapter"]
fn the_longest_items_stay_under_the_loop_cap() {
    let gpu = open(|_| ());
    let mut vectors = vec![0.001_f32; 3 * nomiss::MAX_DIMENSIONS];
    let mut bits = vec![0x5a_u8; 3 * nomiss::MAX_BITS / 8];
    for row in 1..=3 {
        vectors[row * nomiss::MAX_DIMENSIONS - 1] = 10.0 * row as f32;
        bits[row * nomiss::MAX_BITS / 8 - 1] = (1 << row) - 1;
    }
    for all in [Items::new(vectors, nomiss::MAX_DIMENSIONS), Items::new(bits, nomiss::MAX_BITS)] {
        let all = all.unwrap();
        let metric = if all.dtype() == Dtype::Bit { Metric::Hamming } else { Metric::L2 };
        let mut case = Case { index: Index::build(&all, metric).unwrap(), queries: all };
        for search in [Search::within(0.0), Search::nearest(2)] {
            assert_eq!(case.once(&gpu, search).pairs_left_to_cpu, 0);
        }
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn many_threads_share_one_device() {
    let gpu = open(|options| options.chunk_bytes = 40_000);
    std::thread::scope(|scope| {
        for mut case in [Case::both(), Case::both()].into_iter().flatten() {
            let gpu = &gpu;
            scope.spawn(move || {
                case.queries =
                    case.queries.select(&(0..2100).map(|row| row % QUERIES).collect::<Vec<_>>());
                assert_eq!(case.once(gpu, Search::nearest(5)).pairs_left_to_cpu, 0);
            });
        }
    });
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_software_adapter_opens_only_where_it_is_allowed() {
    let gpu = open(|_| ());
    let mut options = Options::default();
    (options.adapter, options.software) = (Some(gpu.adapter().name.clone()), false);
    assert_eq!(Gpu::open(options).is_err(), gpu.adapter().software);
}

/// Which of the two wins depends on the machine, so that is not tested.
#[test]
#[ignore = "needs a GPU adapter"]
fn a_timing_changes_no_answer() {
    open(|_| ());
    for Case { mut index, queries } in Case::both() {
        let mut search = everything();
        search.max_hits = Some(ROWS * QUERIES);
        let expected = index.search(&queries, &search).unwrap();
        index.set_backend(&Backend::auto_among(Options::default(), 0.0));
        let [first, second] = [(); 2].map(|()| index.search(&queries, &search).unwrap());
        assert!(first.results == expected.results && second.results == expected.results);
        assert_eq!(first.stats.candidates, expected.stats.candidates);
        assert_eq!(first.stats.backend, second.stats.backend);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn an_adapter_can_go_by_its_place() {
    let opens = |place: usize| {
        let mut options = nomiss::GpuOptions::default();
        options.adapter = Some(format!("#{place}"));
        Backend::gpu(&options).is_ok()
    };
    assert!(opens(0) && !opens(Backend::adapters().len()));
}
