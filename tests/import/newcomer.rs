//! What a new user meets first: help, the release archive, and common errors, each in one line.

use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use super::{Desk, assert_counts, assert_mentions, assert_one_line, play};
use crate::support::{Run, Server, binary, esm, free_port, python, repository};

/// The commands that `esm --help` lists.
pub(super) fn commands() -> Vec<String> {
    let help = esm().arg("--help").succeeds().stdout;
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let names: Vec<_> = listed
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .map(String::from)
        .collect();
    assert!(names.contains(&"import".to_owned()), "{help}");
    names
}

#[test]
fn every_help_opens_with_examples() {
    for command in commands() {
        let help = esm().args([&command, "--help"]).succeeds().stdout;
        let opening = help.split("Usage:").next().unwrap();
        assert_mentions(opening, &["Example", &format!("esm {command}")]);
    }
}

#[test]
fn bash_completes_commands_and_flags() {
    let desk = Desk::new();
    desk.write(
        "esm.bash",
        esm().args(["completions", "bash"]).succeeds().stdout,
    );
    let script = "source esm.bash; COMP_WORDS=(esm import --date-o); COMP_CWORD=2; _esm esm --date-o import; echo $COMPREPLY";
    let completed = Command::new("bash")
        .args(["-c", script])
        .current_dir(desk.path(""))
        .succeeds();
    assert_eq!(completed.stdout, "--date-order\n");
}

#[test]
fn a_terminal_shows_progress() {
    let desk = Desk::new();
    desk.write("file", play(0));
    let mut terminal = python();
    terminal
        .args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])"])
        .arg(binary())
        .args(["import", "file"]);
    let shown = terminal
        .current_dir(desk.path(""))
        .env("TERM", "xterm")
        .env_remove("NO_COLOR")
        .succeeds()
        .stdout;
    assert_mentions(
        &shown,
        &[&format!("of {} B", play(0).len()), "read 1, accepted 1"],
    );
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let desk = Desk::new();
    desk.write("file", play(0)).import(&["file"]).succeeds();
    for args in [
        &["import", "file"][..],
        &["import", "file", "--dry-run"],
        &["report", "/year?start=2026"],
        &["sql", "SELECT * FROM events"],
        &["sql", "SELECT * FROM events", "--format", "csv"],
        &["sql", "SELECT * FROM events", "--format", "json"],
        &["simulate", "--users", "100", "--days", "1"],
        &["completions", "zsh"],
        &["verify"],
        &["--help"],
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = desk
            .esm(args)
            .stdout(writer)
            .stderr(Stdio::piped())
            .output()
            .unwrap();
        assert_eq!(
            (ran.status.code(), &*String::from_utf8_lossy(&ran.stderr)),
            (Some(0), ""),
            "{args:?}"
        );
    }
}

#[test]
fn a_port_in_use_is_one_line() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    for command in ["serve", "demo"] {
        assert_one_line(
            &Desk::new().esm(&[command, "--listen", &address]).fails(),
            &[&address, "in use", "--listen"],
        );
    }
}

#[test]
fn a_directory_that_cannot_be_written_is_one_line() {
    let desk = Desk::new();
    desk.write("file", play(0)).write("locked/note", "");
    std::fs::set_permissions(desk.path("locked"), PermissionsExt::from_mode(0o555)).unwrap();
    // Permissions do not stop root, so for root a file stands where the directory would go.
    let is_root = std::fs::write(desk.path("locked/probe"), "").is_ok();
    let data = if is_root {
        "locked/note/data"
    } else {
        "locked"
    };
    for args in [
        &["import", "file"][..],
        &["serve", "--listen", "127.0.0.1:0"],
    ] {
        assert_one_line(&desk.esm(args).args(["--data", data]).fails(), &["locked"]);
    }
    std::fs::set_permissions(desk.path("locked"), PermissionsExt::from_mode(0o755)).unwrap();
}

#[test]
fn a_broker_or_a_server_that_cannot_be_reached_is_one_line() {
    let address = format!("127.0.0.1:{}", free_port());
    let desk = Desk::new();
    desk.write("file", play(0));
    assert_one_line(
        &desk.import(&["file", "--kafka", &address]).fails(),
        &[&address, "Kafka"],
    );
    assert_one_line(
        &desk
            .import(&["file", "--url", &format!("http://{address}")])
            .fails(),
        &[&address, "--url"],
    );
}

#[test]
fn a_configuration_saved_on_windows_is_read() {
    let desk = Desk::new();
    desk.write(
        "esm.toml",
        "\u{feff}data = \"tables\"\r\ntimezone = \"Asia/Tokyo\"\r\n",
    )
    .write("file", play(0));
    desk.import(&["file"]).succeeds();
    assert!(desk.path("tables/events").exists());
    // 19:13 UTC on the 14th.
    assert_eq!(desk.sql("SELECT day FROM events")[0]["day"], "2026-03-15");
}

#[test]
fn the_archive_imports_a_file_and_serves_the_dashboard_from_an_empty_folder() {
    let desk = Desk::new();
    let mut package = Command::new(repository().join("scripts/package"));
    // The dev binary is large, and how well it is compressed does not matter here.
    let packed = package
        .arg("--binary")
        .arg(binary())
        .arg("--out")
        .arg(desk.path(""))
        .env("GZIP", "-1")
        .succeeds();
    let unpack = ["-xzf", packed.stdout.trim(), "--strip-components=1"];
    Command::new("tar")
        .args(unpack)
        .current_dir(desk.path(""))
        .succeeds();
    assert!(desk.path("LICENSE").exists() && desk.path("docs/importing.md").exists());

    let empty = Desk::new();
    let unpacked = |args: &[&str]| {
        let mut command = Command::new(desk.path("esm"));
        command.env_clear().current_dir(empty.path("")).args(args);
        command
    };
    assert_counts(
        &unpacked(&["import", "-"]).input(play(0)).succeeds(),
        [1, 1, 0, 0],
    );
    let server = Server::spawn(&mut unpacked(&["serve", "--listen", "127.0.0.1:0"]));
    assert_eq!(
        server.report("/year?start=2026&metrics=media-tokens")[0]["media-tokens"],
        "1"
    );
    server.get("/").expect(200);
}
