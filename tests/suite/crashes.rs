//! Random writes on a disk that fails at each operation in turn. Nothing acknowledged is lost.
//!
//! `NOMISS_SCRIPTS` runs more sequences of writes.

use std::sync::Arc;

use fastrand::Rng;
use nomiss::{Builder, Index, Tuning};
use nomiss_store::Folder;
use nomiss_tests::disk::SimulatedDisk;
use nomiss_tests::model::{self, Model, Step};

#[derive(Clone, Copy, Debug)]
enum Fault {
    /// One operation fails, and the program goes on.
    Blip,
    /// Several fail in a row, as on a full disk, and the program goes on.
    Spell,
    /// The program dies, and starts again with the operating system's cache intact.
    Kill,
    PowerCut,
}

struct Trial {
    disk: SimulatedDisk,
    /// A failed write may have happened or not, until a later one is acknowledged.
    possible: Vec<Model>,
}

impl Trial {
    fn new(seed: u64) -> Self {
        let disk = SimulatedDisk::new(seed);
        let builder =
            Builder::in_folder(Arc::new(disk.clone()), model::schema(), model::options(12));
        builder.unwrap().finish().unwrap();
        Self { disk, possible: vec![Model::default()] }
    }

    fn open(&self) -> Index {
        let tuning = Tuning { log_bytes: 120, background: false };
        Index::open_in(Arc::new(self.disk.clone()), tuning).unwrap()
    }

    /// The model that the index agrees with.
    fn matching(&self, index: &Index) -> Vec<Model> {
        let found = model::entries(index).unwrap();
        let matching: Vec<_> =
            self.possible.iter().filter(|it| it.entries == found).cloned().collect();
        assert!(!matching.is_empty(), "{found:?} is none of {:?}", self.possible);
        matching
    }

    /// Returns whether the step was acknowledged.
    fn take(&mut self, step: &Step, index: &Index) -> bool {
        let mut after: Vec<_> = self.possible.iter().map(|model| model.after(step)).collect();
        let acknowledged = step.run(index).is_ok();
        if !acknowledged {
            after.retain(|model| !self.possible.contains(model));
            after.append(&mut self.possible);
        }
        self.possible = after;
        let matching = self.matching(index);
        if acknowledged {
            self.possible = matching;
        }
        acknowledged
    }

    fn check_after_power_cut(&mut self) {
        self.disk.fail(0..0);
        self.disk.cut_power();
        let index = self.open();
        self.possible = self.matching(&index);
        self.possible[0].check(&index);
        index.check(drop).unwrap();
    }
}

/// Returns whether the script got as far as the fault.
fn run(script: &[Step], fault: Fault, at: usize) -> bool {
    let mut trial = Trial::new(at as u64);
    let mut index = trial.open();
    let first = trial.disk.operations() + at;
    trial.disk.fail(match fault {
        Fault::Blip => first..first + 1,
        Fault::Spell => first..first + 2 + at % 9,
        Fault::Kill | Fault::PowerCut => first..usize::MAX,
    });
    // The power goes soon after the fault too, before later syncs can cover up for it.
    let mut steps_left = 1 + at % 3;
    for step in script {
        if !trial.take(step, &index) {
            if let Fault::Kill | Fault::PowerCut = fault {
                drop(index);
                trial.disk.fail(0..0);
                if let Fault::PowerCut = fault {
                    trial.check_after_power_cut();
                }
                index = trial.open();
            }
            // Clients try again.
            trial.take(step, &index);
        }
        steps_left -= usize::from(trial.disk.operations() > first);
        if steps_left == 0 {
            break;
        }
    }
    let reached = trial.disk.operations() > first;
    drop(index);
    trial.check_after_power_cut();

    let index = trial.open();
    assert!(trial.take(&script[0], &index) && trial.take(&Step::Compact, &index));
    let files = trial.disk.list().unwrap().len();
    assert!(files <= 3 + 4 * index.info().segments, "{files} files are left");
    reached
}

fn at_every_operation(fault: Fault) {
    for seed in 0..std::env::var("NOMISS_SCRIPTS").map_or(1, |count| count.parse().unwrap()) {
        let random = &mut Rng::with_seed(10 * seed + fault as u64);
        let script: Vec<_> =
            (0..12).map(|_| Step::draw(random)).chain([Step::Tidy, Step::Compact]).collect();
        let operations = (0..).take_while(|&at| run(&script, fault, at)).count();
        assert!(operations > 100, "only {operations} operations");
    }
}

#[test]
fn one_failed_operation_loses_nothing() {
    at_every_operation(Fault::Blip);
}

#[test]
fn a_spell_of_full_disk_loses_nothing() {
    at_every_operation(Fault::Spell);
}

#[test]
fn a_kill_loses_nothing() {
    at_every_operation(Fault::Kill);
}

#[test]
fn a_power_cut_loses_nothing() {
    at_every_operation(Fault::PowerCut);
}

#[test]
fn a_failed_rebuild_leaves_the_old_index_or_the_new() {
    let mut outcomes = std::collections::BTreeSet::new();
    for at in 0..60 {
        let disk = SimulatedDisk::new(at as u64);
        let build = |value: f32| {
            let folder = Arc::new(disk.clone());
            let mut builder = Builder::in_folder(folder, model::schema(), model::options(1))?;
            builder.push(&model::points(&[value; 2]))?;
            builder.finish()
        };
        build(1.0).unwrap();
        disk.fail(disk.operations() + at..usize::MAX);
        let acknowledged = build(2.0).is_ok();
        disk.fail(0..0);
        disk.cut_power();
        let index = Index::open_in(Arc::new(disk), Tuning::default()).unwrap();
        let values: Vec<_> = model::entries(&index).unwrap().iter().map(|it| it.0 as u8).collect();
        outcomes.insert((acknowledged, values));
    }
    assert_eq!(outcomes, [(false, vec![1, 1]), (false, vec![2, 2]), (true, vec![2, 2])].into());
}
