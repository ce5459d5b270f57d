//! The manuals keep up with the program.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use super::Desk;
use super::newcomer::commands;
use crate::support::{Run, binary, esm, repository};

fn page(name: impl AsRef<Path>) -> String {
    std::fs::read_to_string(repository().join(name)).unwrap()
}

fn words(text: &str) -> BTreeSet<&str> {
    text.split(|letter: char| !letter.is_ascii_alphanumeric() && !"-_".contains(letter))
        .collect()
}

#[test]
fn the_configuration_page_names_every_flag_and_variable() {
    let nested = [
        "client new",
        "rejects list",
        "rejects export",
        "rejects resend",
        "token verify",
    ];
    let help = |command: &str| {
        esm()
            .args(command.split(' '))
            .arg("--help")
            .succeeds()
            .stdout
    };
    let helps: String = commands()
        .iter()
        .map(String::as_str)
        .chain(nested)
        .map(help)
        .collect();
    let options = helps
        .split("Usage:")
        .skip(1)
        .map(|help| help.split("Examples:").next().unwrap());
    let documented = page("docs/configuration.md");
    let documented = words(&documented);
    let missing: BTreeSet<_> = options
        .flat_map(words)
        .filter(|word| word.starts_with("--") || word.starts_with("ESM_"))
        .filter(|word| !documented.contains(word))
        .collect();
    assert_eq!(missing, BTreeSet::new());
}

#[test]
fn the_configuration_and_limits_pages_name_every_key() {
    let pages = page("docs/configuration.md") + &page("docs/limits.md");
    let documented = words(&pages);
    for section in [
        "",
        "[access]",
        "[[clients]]",
        "[kafka]",
        "[kafka.topics]",
        "[journal]",
        "[stream]",
        "[storage]",
        "[query]",
        "[publish]",
        "[incidents]",
        "[incidents.webhook]",
        "[entitlement]",
        "[[requestors]]",
        "[[mvpds]]",
        "[[mvpds]]\n[mvpds.saml]",
        "[[mvpds]]\n[mvpds.xacml]",
        "[[mvpds]]\n[mvpds.temp_pass]",
    ] {
        // The refusal of an unknown key lists the known ones.
        let refusal = Desk::new()
            .write("esm.toml", format!("{section}\nunknown = 1\n"))
            .esm(&["verify"])
            .fails()
            .stderr;
        let known = refusal
            .split_once("expected")
            .unwrap_or_else(|| panic!("{refusal}"))
            .1;
        for key in known.split('`').skip(1).step_by(2) {
            assert!(
                documented.contains(key),
                "{section} {key} is not in docs/configuration.md"
            );
        }
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchors = |text: String| -> Vec<String> {
        let headings = text.lines().filter(|line| line.starts_with('#'));
        let anchor = |heading: &str| {
            let words = heading
                .trim_start_matches('#')
                .trim()
                .to_lowercase()
                .replace(' ', "-");
            words.replace(
                |letter: char| !letter.is_alphanumeric() && !"-_".contains(letter),
                "",
            )
        };
        headings.map(anchor).collect()
    };
    let mut broken = Vec::new();
    let folders = [repository().to_owned(), repository().join("docs")];
    for entry in folders
        .iter()
        .flat_map(|folder| std::fs::read_dir(folder).unwrap())
    {
        let path = entry.unwrap().path();
        if path.extension().is_none_or(|extension| extension != "md") {
            continue;
        }
        let text = page(&path);
        let links = text
            .split("](")
            .skip(1)
            .filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                path.clone()
            } else {
                path.with_file_name(file)
            };
            if !target.exists()
                || !(anchor.is_empty() || anchors(page(target)).contains(&anchor.to_owned()))
            {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert_eq!(broken, Vec::<String>::new());
}

#[test]
fn the_example_of_importing_prints_what_the_page_shows() {
    let text = page("docs/importing.md");
    let block = |language| {
        text.split_once(language)
            .unwrap()
            .1
            .split("```")
            .next()
            .unwrap()
    };
    let desk = Desk::new();
    let script = format!(
        "set -e; esm() {{ \"$0\" \"$@\" 2>&1; }}\n{}",
        block("```sh\n")
    );
    let mut shell = Command::new("/bin/sh");
    let printed = shell
        .env_clear()
        .current_dir(desk.path(""))
        .args(["-c", &script])
        .arg(binary())
        .succeeds()
        .stdout;
    assert!(printed.ends_with(block("```text\n")), "{printed}");
}
