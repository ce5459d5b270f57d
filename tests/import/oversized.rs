//! Input of absurd size is refused under a cap of 2 GiB on memory.

use std::process::Command;

use super::{Desk, assert_counts, assert_mentions, assert_one_line, gzip, play};
use crate::support::{Run, binary, python};

/// Runs a shell command in which `esm` is the program under test, with at most 2 GiB of data.
fn capped(desk: &Desk, script: &str) -> Command {
    let mut shell = Command::new("bash");
    shell
        .env_clear()
        .env("PATH", std::env::var_os("PATH").unwrap())
        .current_dir(desk.path(""));
    shell
        .arg("-c")
        .arg(format!(
            "ulimit -d 2097152 && esm() {{ \"$0\" \"$@\"; }} && {script}"
        ))
        .arg(binary());
    shell
}

#[test]
fn a_line_of_a_gibibyte_is_refused_and_the_rest_go_on() {
    let desk = Desk::new();
    desk.write("before", play(1) + "{\"reason\":\"")
        .write("after", "\"}\n".to_owned() + &play(2));
    let ran = capped(
        &desk,
        "{ cat before; head -c 1073741824 /dev/zero; cat after; } > file; esm import file",
    )
    .fails();
    assert_counts(&ran, [3, 2, 0, 1]);
    assert_mentions(&ran.stderr, &["file, line 2: the row is too long"]);
}

#[test]
fn a_compression_bomb_is_refused_before_anything_is_imported() {
    let mebibyte_of = |text: &str| text.repeat((1 << 20) / text.len());
    let bombs = [
        gzip(mebibyte_of("\0")).repeat(10 << 10),
        gzip(mebibyte_of("\n")).repeat(10 << 10),
        gzip(gzip(mebibyte_of("a")).repeat(10 << 10)),
        zstd::encode_all(mebibyte_of(&play(0)).as_bytes(), 3)
            .unwrap()
            .repeat(10 << 10),
    ];
    for bomb in bombs {
        let desk = Desk::new();
        assert_one_line(
            &capped(desk.write("file", bomb), "esm import file").fails(),
            &["compression bomb"],
        );
        assert!(!desk.path("data").exists());
    }
}

#[test]
fn a_workbook_that_is_a_bomb_is_refused() {
    let desk = Desk::new();
    let write = "import sys, zipfile\n\
                 with zipfile.ZipFile(sys.argv[1], 'w', zipfile.ZIP_DEFLATED) as book:\n  \
                 book.writestr('xl/sharedStrings.xml', b'<si/>' * 20_000_000)";
    python()
        .args(["-c", write])
        .arg(desk.path("file"))
        .succeeds();
    assert_one_line(
        &capped(&desk, "esm import file").fails(),
        &["compression bomb"],
    );
}

#[test]
fn json_nested_a_hundred_thousand_deep_is_refused() {
    let arrays = "[".repeat(100_000) + &"]".repeat(100_000);
    let objects = "{\"a\":".repeat(100_000) + "1" + &"}".repeat(100_000);
    let within_event = play(0).replace('}', &format!(",\"a\":{arrays}}}"));
    for deep in [arrays, objects, within_event, "[".repeat(100_000)] {
        let desk = Desk::new();
        let ran = capped(
            desk.write("file", format!("{}\n{}", deep.trim_end(), play(1))),
            "esm import file",
        )
        .fails();
        assert_counts(&ran, [2, 1, 0, 1]);
        assert_mentions(
            &capped(desk.write("file", deep), "esm import file")
                .fails()
                .stderr,
            &["file, line 1: "],
        );
    }
}
