//! Runs searches off the async threads, merges small ones, and cancels those that nobody awaits.
//!
//! A scan takes a register full of queries in the time of one. So small searches with the same
//! options share a *lane*, which runs one scan at a time, on all that arrived during the last. The
//! first search of an idle lane starts at once.

use std::sync::Arc;

use nomiss::{Answer, Cancel, Error, Items, Schema, Search, Stats};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use crate::blocking;
use crate::catalog::Served;
use crate::error::{ApiError, ErrorCode};
use crate::metrics::ScanMetrics;

/// A search of more queries than this gains little from being merged with others.
const MAX_SMALL: usize = 64;
/// The most queries in one merged scan.
const MAX_MERGED: usize = 1024;
/// The most scans that run at once. One scan can use every core. A few more keep short ones from
/// waiting behind long ones, and each may hold as many hits as an answer can.
const MAX_RUNNING: usize = 16;

/// The scheduler of a server's scans.
pub(crate) struct Scans {
    /// The active lanes, each with the searches that wait for its next scan.
    lanes: Mutex<Vec<(Arc<SearchLane>, Vec<Waiting>)>>,
    slots: Arc<Semaphore>,
    metrics: ScanMetrics,
}

/// What small searches must share to be merged: the index, its schema and the options.
struct SearchLane {
    served: Arc<Served>,
    schema: Schema,
    search: Search,
}

/// A small search that waits in a lane, and the channel for its answer.
struct Waiting {
    queries: Items<'static>,
    reply: oneshot::Sender<Result<Answer, ApiError>>,
}

struct CancelOnDrop(Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Scans {
    pub(crate) fn new(metrics: ScanMetrics) -> Self {
        Self { lanes: Mutex::default(), slots: Semaphore::new(MAX_RUNNING).into(), metrics }
    }

    /// Runs `work` once a slot is free. Dropping the future triggers the [`Cancel`] that `work` is
    /// given.
    pub(crate) async fn run_with<T: Send + 'static>(
        &self,
        work: impl FnOnce(Cancel) -> Result<T, Error> + Send + 'static,
        stats: fn(&T) -> &Stats,
    ) -> Result<T, ApiError> {
        let slot = self.slots.clone().acquire_owned().await;
        let (cancel, metrics) = (Cancel::default(), self.metrics.clone());
        let _guard = CancelOnDrop(cancel.clone());
        blocking(move || {
            let _slot = slot;
            Ok(metrics.observe(|| work(cancel), stats)?)
        })
        .await
    }

    /// Runs a search on its own. Dropping the future cancels it.
    pub(crate) async fn run(
        &self,
        mut search: Search,
        work: impl FnOnce(&Search) -> Result<Answer, Error> + Send + 'static,
    ) -> Result<Answer, ApiError> {
        let work = move |cancel| {
            search.cancel = Some(cancel);
            work(&search)
        };
        self.run_with(work, |answer| &answer.stats).await
    }

    pub(crate) async fn search(
        self: &Arc<Self>,
        served: Arc<Served>,
        queries: Items<'static>,
        search: Search,
    ) -> Result<Answer, ApiError> {
        if !(1..=MAX_SMALL).contains(&queries.len()) || search.query_filters.is_some() {
            return self.run(search, move |search| served.index.search(&queries, search)).await;
        }
        let (schema, (reply, answer)) = (served.index.schema(), oneshot::channel());
        let waiting = Waiting { queries: schema.conform(&queries)?.into_owned(), reply };
        self.join(SearchLane { served, schema, search }, waiting);
        answer.await.map_err(|_| ApiError::new(ErrorCode::Internal, "the search was abandoned"))?
    }

    fn join(self: &Arc<Self>, wanted: SearchLane, waiting: Waiting) {
        let lanes = &mut *self.lanes.lock();
        let suits = |lane: &SearchLane| {
            Arc::ptr_eq(&lane.served, &wanted.served)
                && (lane.schema, &lane.search) == (wanted.schema, &wanted.search)
        };
        if let Some((_, queue)) = lanes.iter_mut().find(|(lane, _)| suits(lane)) {
            return queue.push(waiting);
        }
        let lane = Arc::new(wanted);
        lanes.push((lane.clone(), vec![waiting]));
        tokio::spawn(self.clone().drive(lane));
    }

    /// Takes the searches for a lane's next scan. If there are none, the lane ends.
    fn next_group(&self, lane: &Arc<SearchLane>) -> Option<Vec<Waiting>> {
        let lanes = &mut *self.lanes.lock();
        let place = lanes.iter().position(|(other, _)| Arc::ptr_eq(other, lane))?;
        let queue = &mut lanes[place].1;
        queue.retain(|waiting| !waiting.reply.is_closed());
        let mut queries = 0;
        let fits = |waiting: &&Waiting| {
            queries += waiting.queries.len();
            queries <= MAX_MERGED
        };
        let count = queue.iter().take_while(fits).count();
        if count == 0 {
            lanes.swap_remove(place);
            return None;
        }
        Some(queue.drain(..count).collect())
    }

    async fn drive(self: Arc<Self>, lane: Arc<SearchLane>) {
        while let Some(group) = self.next_group(&lane) {
            // One search can fail a whole scan, say by having too many hits. Run alone, each gets
            // its own outcome.
            for waiting in self.answer(&lane, group).await {
                self.answer(&lane, vec![waiting]).await;
            }
        }
    }

    /// Answers a group of searches from one scan. If that fails for a group of several, they are
    /// returned unanswered.
    async fn answer(&self, lane: &SearchLane, mut group: Vec<Waiting>) -> Vec<Waiting> {
        let queries = Items::concat(&lane.schema, group.iter().map(|waiting| &waiting.queries));
        let served = lane.served.clone();
        let scan =
            self.run(lane.search.clone(), move |search| served.index.search(&queries, search));
        let all_gone = async {
            for waiting in &mut group {
                waiting.reply.closed().await;
            }
        };
        let outcome = tokio::select! {
            outcome = scan => outcome,
            () = all_gone => return Vec::new(),
        };
        // A caller that has gone needs no reply.
        match outcome {
            Ok(mut answer) => group.into_iter().rev().for_each(|Waiting { queries, reply }| {
                reply.send(Ok(answer.split_off(answer.results.len() - queries.len()))).ok();
            }),
            Err(_) if group.len() > 1 => return group,
            Err(error) => drop(group.remove(0).reply.send(Err(error))),
        }
        Vec::new()
    }
}
