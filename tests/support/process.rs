//! A process that runs beside the test: killed when dropped, its log shown if the test failed.

use std::net::TcpListener;
use std::process::{Child, Command, ExitStatus};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU16, Ordering};

use tempfile::NamedTempFile;

use super::command::Run;
use super::wait::eventually_ok;

const LOG_LINES_SHOWN: usize = 60;

/// A loopback port that was free a moment ago. Prefer port 0 where the program can say what it got.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port()
}

/// A free port below those that the system hands out, so that it is still free after a restart.
pub fn lasting_port() -> u16 {
    static NEXT: LazyLock<AtomicU16> =
        LazyLock::new(|| AtomicU16::new(rand::random_range(11_000..31_000)));
    std::iter::repeat_with(|| NEXT.fetch_add(1, Ordering::Relaxed))
        .find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

#[derive(Clone, Copy, Debug)]
pub enum Signal {
    Term,
    Stop,
    Cont,
}

pub struct Process {
    name: String,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        let words = std::iter::once(command.get_program()).chain(command.get_args());
        let name = words
            .map(|word| word.to_string_lossy())
            .collect::<Vec<_>>()
            .join(" ");
        command
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap());
        let child = command
            .spawn()
            .unwrap_or_else(|error| panic!("cannot start {name}: {error}"));
        Self {
            name,
            child,
            stdout,
            stderr,
        }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Standard output so far.
    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.stdout).unwrap()).into_owned()
    }

    /// Standard error so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.stderr).unwrap()).into_owned()
    }

    /// Waits for the first line of standard output, which is how a server says where it listens.
    #[track_caller]
    pub fn first_line(&mut self) -> String {
        eventually_ok("a first line of output", || {
            let running = self.is_running();
            let line = self
                .stdout()
                .split_once('\n')
                .map(|(line, _)| line.to_owned());
            assert!(
                running || line.is_some(),
                "{} ended before it printed a line",
                self.name
            );
            line.ok_or("nothing was printed")
        })
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Signals it, unless it has ended: its pid may have been reused by then.
    pub fn signal(&mut self, signal: Signal) {
        if self.is_running() {
            let name = format!("{signal:?}").to_uppercase();
            let kill = format!("kill -s {name} {}", self.pid());
            Command::new("sh").args(["-c", &kill]).succeeds();
        }
    }

    /// `kill -9`, and waits until it is gone.
    pub fn kill(&mut self) {
        // Fails only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Waits for it to end by itself.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually_ok("the process to end", || {
            self.child.try_wait().unwrap().ok_or("it still runs")
        })
    }

    /// SIGTERM, and waits for it to end.
    #[track_caller]
    pub fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::Term);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n");
            eprintln!("--- end of the log of {}\n{tail}", self.name);
        }
    }
}
