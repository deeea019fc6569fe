//! What a request passes before its handler: the access check, and the limits on queued work.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http_body_util::BodyExt;

use crate::access::Need;
use crate::error::{ApiError, ErrorCode};
use crate::{Limits, Service};

/// How long the server goes on reading and discarding the body of a refused request.
const LINGER: Duration = Duration::from_secs(10);

/// The number of requests that are running or waiting, and the size of their bodies.
#[derive(Default)]
pub(crate) struct Queue {
    pub(crate) requests: AtomicUsize,
    pub(crate) bytes: AtomicUsize,
}

/// A request's body and its place in the queue, which is given up when the ticket is dropped.
pub(crate) struct Ticket {
    queue: Arc<Queue>,
    pub(crate) body: Vec<u8>,
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.queue.requests.fetch_sub(1, Relaxed);
        self.queue.bytes.fetch_sub(self.body.len(), Relaxed);
    }
}

fn busy(what: String, flag: &str) -> ApiError {
    ApiError::new(
        ErrorCode::Busy,
        format!("the server has {what} in hand: try again, or raise {flag}"),
    )
}

impl Ticket {
    fn take(queue: &Arc<Queue>, limits: &Limits) -> Result<Self, ApiError> {
        let before = queue.requests.fetch_add(1, Relaxed);
        let ticket = Self { queue: queue.clone(), body: Vec::new() };
        match before < limits.max_queued {
            true => Ok(ticket),
            false => Err(busy(format!("{} requests", limits.max_queued), "--max-queued")),
        }
    }

    /// Receives the body. Bytes count as they arrive, so that a length that is only declared keeps
    /// nobody out.
    async fn receive(&mut self, body: &mut Body, limits: &Limits) -> Result<(), ApiError> {
        let check_size = |bytes: u64| match bytes <= limits.max_body_bytes as u64 {
            true => Ok(()),
            false => Err(ApiError::new(
                ErrorCode::BodyTooLarge,
                format!(
                    "the body is over {} bytes: send less, or raise --max-body-bytes",
                    limits.max_body_bytes
                ),
            )),
        };
        check_size(body.size_hint().lower())?;
        let most_queued = limits.max_queued_bytes.max(limits.max_body_bytes);
        while let Some(frame) = body.frame().await {
            let broken =
                |error| ApiError::new(ErrorCode::InvalidRequest, format!("in the body: {error}"));
            let Ok(data) = frame.map_err(broken)?.into_data() else { continue };
            check_size((self.body.len() + data.len()) as u64)?;
            self.body.extend_from_slice(&data);
            if self.queue.bytes.fetch_add(data.len(), Relaxed) + data.len() > most_queued {
                return Err(busy(format!("{most_queued} bytes of bodies"), "--max-queued-bytes"));
            }
        }
        Ok(())
    }
}

/// The state of [`admit`] for one group of routes.
#[derive(Clone)]
pub(crate) struct Gate {
    pub(crate) service: Arc<Service>,
    pub(crate) need: Need,
}

/// Checks access, takes a place in the queue and receives the body, and then runs the handler.
pub(crate) async fn admit(
    State(Gate { service, need }): State<Gate>,
    request: Request,
    next: Next,
) -> Response {
    let (mut parts, mut body) = request.into_parts();
    let admitted = async {
        let limits = &service.config.limits;
        service.config.access.check(&parts.headers, need)?;
        let mut ticket = Ticket::take(&service.queue, limits)?;
        within(limits, None, ticket.receive(&mut body, limits)).await?;
        Ok::<_, ApiError>(Arc::new(ticket))
    };
    match admitted.await {
        Ok(ticket) => {
            parts.extensions.insert(ticket.clone());
            next.run(Request::from_parts(parts, Body::empty())).await
        }
        Err(error) => {
            // Most clients read no answer until they have sent all, and would only see a reset.
            let discard = async move { while let Some(Ok(_)) = body.frame().await {} };
            tokio::spawn(tokio::time::timeout(LINGER, discard));
            error.into_response()
        }
    }
}

/// Awaits `work`, but drops it at the server's deadline, or after `asked` seconds if that is
/// sooner.
pub(crate) async fn within<T>(
    limits: &Limits,
    asked: Option<f64>,
    work: impl Future<Output = Result<T, ApiError>>,
) -> Result<T, ApiError> {
    if let Some(seconds) = asked.filter(|seconds| *seconds <= 0.0 || !seconds.is_finite()) {
        let message = format!("timeout_seconds must be above 0 and finite, not {seconds}");
        return Err(ApiError::new(ErrorCode::InvalidOption, message));
    }
    let (seconds, setting) = match asked.filter(|&seconds| seconds < limits.max_seconds) {
        Some(seconds) => (seconds, "timeout_seconds"),
        None => (limits.max_seconds, "--max-seconds"),
    };
    let patience = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
    tokio::time::timeout(patience, work).await.unwrap_or_else(|_| {
        let message =
            format!("the request took over {seconds} s: ask for less, or raise {setting}");
        Err(ApiError::new(ErrorCode::DeadlineExceeded, message))
    })
}
