//! Sets the wall clock of a process, with libfaketime.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

/// The variables that stop the wall clock at `time` in UTC, or with `@TIME x20` run it that much faster.
pub fn fake_time(time: &str) -> [(&str, &OsStr); 5] {
    [
        ("LD_PRELOAD", libfaketime().as_os_str()),
        ("FAKETIME", time.as_ref()),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1".as_ref()),
        ("NO_FAKE_STAT", "1".as_ref()),
        ("TZ", "UTC".as_ref()),
    ]
}

/// The loader only warns about a missing preload, so this looks for the file first.
fn libfaketime() -> &'static Path {
    static LIBRARY: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
        let debian = format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
        [&debian, "/usr/lib64", "/usr/lib", "/usr/local/lib"]
            .into_iter()
            .map(|folder| Path::new(folder).join("faketime/libfaketimeMT.so.1"))
            .find(|path| path.exists())
    });
    LIBRARY
        .as_deref()
        .expect("libfaketime is missing: run the tests with scripts/test")
}
