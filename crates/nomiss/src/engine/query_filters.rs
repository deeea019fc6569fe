//! A batch in which each query has a filter of its own. Those with the same filter share a scan.

use itertools::Itertools;
use rayon::prelude::*;

use super::selection::select;
use super::{Queries, ScanOutcome, SearchJob};
use crate::Error;

/// Answers some queries, which have these numbers in the batch, among the rows of a job.
type Find<'a> =
    dyn Fn(&mut SearchJob, &Queries, &[usize]) -> Result<ScanOutcome, Error> + Sync + 'a;

impl SearchJob<'_> {
    /// Runs `find` once for each distinct filter, and counts all hits towards this job's.
    pub(super) fn for_each_filter(
        &self,
        queries: &Queries,
        find: &Find,
    ) -> Result<ScanOutcome, Error> {
        let count = queries.len();
        let run = |mut job: Self, queries: &Queries, numbers: &[usize]| {
            let outcome = find(&mut job, queries, numbers)?;
            self.hold(outcome.hit_count().cast_signed()).map(|()| outcome)
        };
        let Some(filters) = &self.search.query_filters else {
            let job = self.among(self.selection.clone(), self.search.k);
            return run(job, queries, &Vec::from_iter(0..count));
        };
        if filters.len() != count {
            return Err(Error::option(format!(
                "each query needs a filter, but there are {count} queries and {} filters",
                filters.len()
            )));
        }
        // A filter holds floats and so has no hash, but its debug form tells it from any other.
        let sharing = (0..count).into_group_map_by(|&query| format!("{:?}", filters[query]));
        let sharing = Vec::from_iter(sharing.into_values().sorted());
        let answer = |numbers: &Vec<usize>| {
            self.check_cancelled()?;
            let filter = self.search.filter.clone().and_all(filters[numbers[0]].clone());
            let job = self.among(select(self.view, &filter)?, self.search.k);
            run(Self { queries_ahead: numbers.len(), ..job }, &queries.select(numbers), numbers)
        };
        let answers = sharing.par_iter().map(answer).collect::<Result<Vec<_>, _>>()?;
        let mut outcome = ScanOutcome::empty(count);
        sharing.iter().zip(answers).for_each(|(numbers, found)| outcome.put(numbers, found));
        Ok(outcome)
    }
}
