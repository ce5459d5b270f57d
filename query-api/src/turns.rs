//! A bounded number of turns, shared fairly among clients.
//!
//! A client may have only as many requests in the common queue as there are turns; the rest wait in
//! a queue of its own. So one that sends a thousand at once delays another by a single round.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub(crate) struct Turns {
    count: usize,
    common: Arc<Semaphore>,
    /// By client id, of which there are only as many as are configured.
    own: Mutex<HashMap<String, Arc<Semaphore>>>,
}

/// Ends when it is dropped.
pub(crate) struct Turn {
    _places: [OwnedSemaphorePermit; 2],
}

impl Turns {
    pub(crate) fn new(count: usize) -> Self {
        Self {
            count,
            common: Arc::new(Semaphore::new(count)),
            own: Mutex::default(),
        }
    }

    pub(crate) async fn take(&self, client: Option<&str>) -> Turn {
        let own = (self.own.lock())
            .entry(client.unwrap_or_default().to_owned())
            .or_insert_with(|| Arc::new(Semaphore::new(self.count)))
            .clone();
        let enter =
            async |queue: Arc<Semaphore>| queue.acquire_owned().await.expect("never closed");
        Turn {
            _places: [enter(own).await, enter(self.common.clone()).await],
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn a_client_with_many_requests_waiting_lets_another_go_next() {
        let turns = Turns::new(1);
        let running = turns.take(Some("eager")).now_or_never().unwrap();
        let mut waiting = ["eager", "eager", "calm"].map(|id| Box::pin(turns.take(Some(id))));
        let mut poll = || waiting.each_mut().map(|turn| turn.now_or_never());
        assert!(poll().iter().all(Option::is_none));

        drop(running);
        assert_eq!(poll().each_ref().map(Option::is_some), [false, false, true]);
    }
}
