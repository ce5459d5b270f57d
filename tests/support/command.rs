//! Commands that run to their end: `esm`, Python and other tools, cut off from the settings of
//! whoever runs the tests.

use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::s3;
use super::wait::PATIENCE;

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The program under test: this build's, unless `ESM_TEST_BINARY` names another.
pub fn binary() -> PathBuf {
    match std::env::var_os("ESM_TEST_BINARY") {
        Some(path) => std::path::absolute(path).unwrap(),
        None => env!("CARGO_BIN_EXE_esm").into(),
    }
}

/// `esm`, in a folder that has no `esm.toml`.
pub fn esm() -> Command {
    let mut command = isolated(&binary());
    command.current_dir(env!("CARGO_TARGET_TMPDIR"));
    command
}

/// The Python that has `tests/requirements.txt` installed, in the root of the checkout.
pub fn python() -> Command {
    venv_tool("python")
}

/// A program that a package of `tests/requirements.txt` installs, in the root of the checkout.
pub fn venv_tool(name: &str) -> Command {
    let mut command = isolated(&installed(&format!("venv/bin/{name}")));
    command
        .current_dir(repository())
        .env("PYTHONUNBUFFERED", "1");
    command
}

/// Prometheus's checker of rules, in the root of the checkout.
pub fn promtool() -> Command {
    let mut command = isolated(&installed("promtool/promtool"));
    command.current_dir(repository());
    command
}

/// The jar of PostgreSQL's JDBC driver.
pub fn jdbc_driver() -> PathBuf {
    installed("jdbc/postgresql-42.7.8.jar")
}

/// A shell script that can call `versitygw`.
pub fn with_versitygw(script: &str) -> Command {
    let folder = installed("versitygw-1.8.0");
    let mut command = isolated(Path::new("sh"));
    let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
    command.args(["-c", script]).env("PATH", path);
    command
}

/// Something that `scripts/test` puts into its cache.
pub(super) fn installed(name: &str) -> PathBuf {
    let cache = std::env::var_os("XDG_CACHE_HOME")
        .filter(|path| !path.is_empty())
        .map_or_else(
            || std::env::home_dir().unwrap().join(".cache"),
            PathBuf::from,
        );
    let path = cache.join("esm").join(name);
    assert!(
        path.exists(),
        "{} is missing: run the tests with scripts/test",
        path.display()
    );
    path
}

/// A command that inherits no setting of ours, no proxy and no cloud credentials.
fn isolated(program: &Path) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars_os() {
        let upper = name.to_string_lossy().to_uppercase();
        let ours = ["ESM_", "AWS_", "VGW_", "RUST_LOG", "FAILPOINTS"]
            .iter()
            .any(|p| upper.starts_with(p));
        if ours || upper.ends_with("_PROXY") {
            command.env_remove(name);
        }
    }
    command
        .envs(s3::environment_without_store())
        .stdin(Stdio::null());
    command
}

/// What a finished command left.
#[derive(Debug)]
pub struct Ran {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    /// Standard output as text; `stdout_bytes` has it as it came.
    pub stdout: String,
    pub stdout_bytes: Vec<u8>,
    pub stderr: String,
}

impl Ran {
    /// Standard output as one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }
}

/// Running a command to its end, under a deadline.
pub trait Run {
    /// Gives it these bytes on standard input.
    fn input(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self;

    /// Runs it, however it ends, for at most `patience`.
    fn run_within(&mut self, patience: Duration) -> Ran;

    /// Runs it, however it ends.
    #[track_caller]
    fn run(&mut self) -> Ran {
        self.run_within(PATIENCE * 3)
    }

    /// Runs it, and asserts success.
    #[track_caller]
    fn succeeds(&mut self) -> Ran {
        let ran = self.run();
        assert_eq!(
            ran.code,
            Some(0),
            "it failed:\n{}\n{}",
            ran.stdout,
            ran.stderr
        );
        ran
    }

    /// Runs it, and asserts an orderly failure: no signal and no panic.
    #[track_caller]
    fn fails(&mut self) -> Ran {
        let ran = self.run();
        let orderly = ran.code.is_some_and(|code| code != 0) && !ran.stderr.contains("panicked at");
        assert!(orderly, "expected an orderly failure: {ran:#?}");
        ran
    }
}

impl Run for Command {
    fn input(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(bytes.as_ref()).unwrap();
        file.rewind().unwrap();
        self.stdin(file)
    }

    #[track_caller]
    fn run_within(&mut self, patience: Duration) -> Ran {
        // Files, not pipes: nothing blocks on a full pipe, or on a grandchild that keeps one open.
        let outputs = [tempfile::tempfile().unwrap(), tempfile::tempfile().unwrap()];
        self.stdout(outputs[0].try_clone().unwrap())
            .stderr(outputs[1].try_clone().unwrap());
        let program = self.get_program().display().to_string();
        let mut child = self.spawn().unwrap_or_else(|error| {
            panic!("cannot start {program}: {error}; scripts/test installs what tests need")
        });
        let deadline = Instant::now() + patience;
        while child.try_wait().unwrap().is_none() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(5));
        }
        let late = child.try_wait().unwrap().is_none();
        if late {
            child.kill().unwrap();
        }
        let code = child.wait().unwrap().code();
        let [stdout_bytes, stderr] = outputs.map(|mut file| {
            let mut bytes = Vec::new();
            file.rewind().unwrap();
            file.read_to_end(&mut bytes).unwrap();
            bytes
        });
        let [stdout, stderr] =
            [&stdout_bytes, &stderr].map(|bytes| String::from_utf8_lossy(bytes).into_owned());
        assert!(
            !late,
            "{program} was still running after {patience:?}:\n{stderr}"
        );
        Ran {
            code,
            stdout,
            stdout_bytes,
            stderr,
        }
    }
}
