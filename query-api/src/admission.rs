//! Admission control: bounds how many requests run at once, and shares that fairly among clients.
//!
//! A client may have only as many requests in the common queue as can run at once; the rest wait in a
//! queue of its own. So a client that sends a thousand requests delays another by a single round.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub(crate) struct Admission {
    count: usize,
    common: Arc<Semaphore>,
    /// By client id, of which there are only as many as are configured.
    own: Mutex<HashMap<String, Arc<Semaphore>>>,
}

/// The right to run, until it is dropped.
pub(crate) struct Permit {
    _permits: [OwnedSemaphorePermit; 2],
}

impl Admission {
    pub(crate) fn new(count: usize) -> Self {
        Self {
            count,
            common: Arc::new(Semaphore::new(count)),
            own: Mutex::default(),
        }
    }

    pub(crate) async fn admit(&self, client: Option<&str>) -> Permit {
        let own = (self.own.lock())
            .entry(client.unwrap_or_default().to_owned())
            .or_insert_with(|| Arc::new(Semaphore::new(self.count)))
            .clone();
        let enter =
            async |queue: Arc<Semaphore>| queue.acquire_owned().await.expect("never closed");
        Permit {
            _permits: [enter(own).await, enter(self.common.clone()).await],
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn a_client_with_many_requests_waiting_lets_another_go_next() {
        let admission = Admission::new(1);
        let running = admission.admit(Some("eager")).now_or_never().unwrap();
        let mut waiting = ["eager", "eager", "calm"].map(|id| Box::pin(admission.admit(Some(id))));
        let mut poll = || waiting.each_mut().map(|permit| permit.now_or_never());
        assert!(poll().iter().all(Option::is_none));

        drop(running);
        assert_eq!(poll().each_ref().map(Option::is_some), [false, false, true]);
    }
}
