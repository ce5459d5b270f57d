//! A copy of the release's data directory, with its settings, its MVPD and a fixed clock.

use std::path::{Path, PathBuf};
use std::process::Command;

use chrono::NaiveDateTime;
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use super::compare::Variables;
use crate::support::{Run, Server, esm, fake_time, repository};

/// In UTC: two minutes after the release last wrote to the directory.
pub const NOW: &str = "2026-04-02 19:02:00";

pub struct Fixture {
    /// All of `credentials.json`, `mvpd` (the stand-in's URL) and `folder`.
    pub variables: Variables,
    _mvpd: Runtime,
    folder: TempDir,
}

impl Fixture {
    /// Makes a folder with `data/`, `esm.toml`, `every-key.toml` and `sent.jsonl`.
    pub fn unpack() -> Self {
        let folder = TempDir::new().unwrap();
        let stored = repository().join("tests/released/format-1");
        let read = |name: &str| std::fs::read_to_string(stored.join(name)).unwrap();
        Command::new("tar")
            .arg("-xzf")
            .arg(stored.join("data.tar.gz"))
            .current_dir(&folder)
            .succeeds();

        let (mvpd, url) = start_mvpd(&folder.path().join("mvpd.xml"));
        let mut variables: Variables = serde_json::from_str(&read("credentials.json")).unwrap();
        variables.set("mvpd", &url);
        variables.set("folder", folder.path().to_str().unwrap());
        for (name, text) in [
            ("esm.toml", read("settings.toml") + &read("clients.toml")),
            ("every-key.toml", read("every-key.toml")),
        ] {
            std::fs::write(folder.path().join(name), variables.expand(&text)).unwrap();
        }
        Self {
            variables,
            _mvpd: mvpd,
            folder,
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `esm` in the folder, with its wall clock stopped at `time`. Timers run as usual.
    pub fn esm_at(&self, time: &str) -> Command {
        let mut command = esm();
        command.current_dir(&self.folder).envs(fake_time(time));
        command
    }

    /// A ready server, asked with the token that the release gave the operator.
    pub fn serve(&self, roles: &str) -> Server {
        let args = ["serve", "--listen", "127.0.0.1:0", "--roles", roles];
        let mut server = Server::spawn(self.esm_at(NOW).args(args));
        server.token = Some(self.variables.expand("{{operator_token}}"));
        server.wait_ready();
        server
    }
}

/// Serves the stand-in MVPD at [`NOW`], and writes its SAML metadata. Returns its URL.
#[allow(deprecated)]
fn start_mvpd(metadata: &Path) -> (Runtime, String) {
    let now = NaiveDateTime::parse_from_str(NOW, "%F %T").unwrap();
    let clock = esm_entitlement::Clock::new(move || now.and_utc().timestamp_millis());
    let runtime = Runtime::new().unwrap();
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let stand_in = esm_entitlement::demo::StandIn::new(&url, clock).unwrap();
    std::fs::write(metadata, stand_in.metadata()).unwrap();
    runtime.spawn(async move { axum::serve(listener, stand_in.routes()).await });
    (runtime, url)
}
