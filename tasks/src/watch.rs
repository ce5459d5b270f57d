//! Judges a task by its beats and failures: when it hangs, when to start it again, and when its
//! trouble has lasted. It starts no thread and reads no clock.

use std::time::Duration;

/// The most that one observation adds. A longer gap means that the whole process was paused.
const MAX_STEP: Duration = Duration::from_secs(1);
const MAX_BACKOFF: Duration = Duration::from_secs(10);
/// This many failures close together are lasting trouble.
const LASTING_FAILURES: u32 = 3;

#[derive(Debug, PartialEq)]
pub(crate) enum Failure {
    Panic(String),
    /// No beat for this long.
    Hang(Duration),
}

impl Failure {
    pub(crate) const CAUSES: [&str; 2] = ["panic", "hang"];

    pub(crate) fn cause(&self) -> &'static str {
        Self::CAUSES[usize::from(matches!(self, Self::Hang(_)))]
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Panic(message) => write!(out, "panicked ({message})"),
            Self::Hang(silence) => write!(out, "made no progress for {} s", silence.as_secs()),
        }
    }
}

#[derive(Default)]
pub(crate) struct Watch {
    hang_timeout: Duration,
    /// Of the current attempt: the time since it began, and since its last beat.
    age: Duration,
    silence: Duration,
    /// Since the last attempt that ran for long.
    failures: u32,
    hangs: u32,
    trouble: Option<String>,
}

impl Watch {
    pub(crate) fn new(hang_timeout: Duration) -> Self {
        Self {
            hang_timeout,
            ..Self::default()
        }
    }

    /// Notes that `elapsed` has passed, with or without a beat. Fails if the attempt hangs.
    pub(crate) fn observe(&mut self, elapsed: Duration, has_beaten: bool) -> Result<(), Failure> {
        let step = elapsed.min(MAX_STEP);
        self.age += step;
        if has_beaten {
            self.silence = Duration::ZERO;
            if self.age >= self.hang_timeout / 4 {
                self.trouble = None;
            }
            if self.age >= self.hang_timeout.saturating_mul(5) {
                (self.failures, self.hangs) = (0, 0);
            }
            return Ok(());
        }
        self.silence += step;
        let hang = Failure::Hang(self.silence);
        if self.hangs > 0 && self.silence >= self.hang_timeout {
            self.trouble = Some(format!("{hang}, though it was restarted"));
        }
        // Twice the time after each hang, so that a step that is only slow gets done in the end.
        match self.silence >= self.hang_timeout.saturating_mul(1 << self.hangs.min(3)) {
            true => Err(hang),
            false => Ok(()),
        }
    }

    /// Notes the end of an attempt. Returns the pause before the next.
    pub(crate) fn failed(&mut self, failure: &Failure) -> Duration {
        let earlier = self.failures;
        self.failures = earlier.saturating_add(1);
        self.hangs += u32::from(matches!(failure, Failure::Hang(_)));
        (self.age, self.silence) = (Duration::ZERO, Duration::ZERO);
        if self.failures >= LASTING_FAILURES {
            self.trouble = Some(format!(
                "has failed {} times, and last {failure}",
                self.failures
            ));
        }
        match earlier {
            0 => Duration::ZERO,
            _ => (Duration::from_millis(125) * (1 << earlier.min(8))).min(MAX_BACKOFF),
        }
    }

    /// Whether the task has not failed lately.
    pub(crate) fn is_without_failures(&self) -> bool {
        self.failures == 0
    }

    /// What is wrong, if it has lasted.
    pub(crate) fn trouble(&self) -> Option<&str> {
        self.trouble.as_deref()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn watch() -> Watch {
        Watch::new(120 * SECOND)
    }

    fn work(watch: &mut Watch, seconds: u32) {
        (0..seconds).for_each(|_| watch.observe(SECOND, true).unwrap());
    }

    /// The seconds of silence that make a hang.
    fn hang(watch: &mut Watch) -> u32 {
        let seconds = (1..10_000).find(|_| watch.observe(SECOND, false).is_err());
        watch.failed(&Failure::Hang(SECOND));
        seconds.unwrap()
    }

    fn panic(watch: &mut Watch) -> Duration {
        watch.failed(&Failure::Panic("out of range".into()))
    }

    #[test]
    fn hours_of_work_with_a_beat_each_minute_are_no_hang() {
        let mut watch = watch();
        for second in 0..10_000 {
            assert_eq!(watch.observe(SECOND, second % 60 == 0), Ok(()));
        }
    }

    #[test]
    fn a_process_that_was_paused_has_no_hung_task() {
        assert_eq!(watch().observe(3600 * SECOND, false), Ok(()));
    }

    #[test]
    fn each_hang_in_a_row_is_given_twice_the_time_and_the_second_is_trouble() {
        let mut watch = watch();
        assert_eq!((hang(&mut watch), watch.trouble()), (120, None));
        assert_eq!(hang(&mut watch), 240);
        assert!(watch.trouble().is_some());
        work(&mut watch, 600);
        assert_eq!((hang(&mut watch), watch.trouble()), (120, None));
    }

    #[test]
    fn the_third_panic_is_trouble_until_the_task_has_worked_for_a_while() {
        let mut watch = watch();
        for _ in 0..3 {
            work(&mut watch, 60);
            assert_eq!(watch.trouble(), None);
            panic(&mut watch);
        }
        work(&mut watch, 29);
        assert!(watch.trouble().unwrap().contains("out of range"));
        work(&mut watch, 1);
        assert_eq!(watch.trouble(), None);
    }

    #[test]
    fn restarts_begin_at_once_and_slow_down_to_a_limit() {
        let mut watch = watch();
        let pauses: Vec<_> = (0..100).map(|_| panic(&mut watch)).collect();
        assert!(pauses.is_sorted());
        assert_eq!((pauses[0], pauses[99]), (Duration::ZERO, 10 * SECOND));
    }
}
