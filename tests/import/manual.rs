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

/// The parts of `text` that are between backticks.
fn code_spans(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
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

/// The keys that the program accepts in the TOML table that stands for `@` in `template`, or `None`
/// if it takes no table with fixed keys there.
fn known_keys(template: &str) -> Option<Vec<String>> {
    // The refusal of an unknown key lists the known ones.
    let refusal = Desk::new()
        .write("esm.toml", template.replace('@', "unknown = 1"))
        .esm(&["verify"])
        .fails()
        .stderr;
    let (_, known) = refusal.split_once("unknown field `unknown`, expected")?;
    Some(code_spans(known).map(str::to_owned).collect())
}

/// The full names of those keys, nested ones included, such as `mvpds.saml.metadata`.
fn accepted_keys(template: &str) -> Option<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    for key in known_keys(template)? {
        // A table, an array of tables, or tables under names that the user chooses.
        let shapes = [
            ("{ @ }", ""),
            ("[{ @ }]", ""),
            ("{ NAME = { @ } }", "NAME."),
        ];
        let nested = shapes.iter().find_map(|(shape, infix)| {
            let inner = template.replace('@', &format!("{key} = {shape}"));
            Some((infix, accepted_keys(&inner)?))
        });
        match nested {
            Some((infix, keys)) => {
                names.extend(keys.iter().map(|inner| format!("{key}.{infix}{inner}")));
            }
            None => _ = names.insert(key),
        }
    }
    Some(names)
}

/// The full names of the keys that the page explains: those in a table's column `Key`, in a row
/// that has a meaning, under the heading of their section.
fn documented_keys(page: &str) -> BTreeSet<String> {
    let (mut names, mut prefix, mut key_column) = (BTreeSet::new(), String::new(), None);
    for line in page.lines() {
        if line.starts_with('#') {
            let section = code_spans(line).find(|span| span.starts_with('['));
            let name = section.map(|section| section.trim_matches(['[', ']']));
            prefix = name.map(|name| format!("{name}.")).unwrap_or_default();
        }
        let Some(row) = line.strip_prefix('|').and_then(|row| row.strip_suffix('|')) else {
            key_column = None;
            continue;
        };
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        match key_column {
            None => key_column = cells.iter().position(|cell| *cell == "Key"),
            Some(_) if cells.last() == Some(&"") => {}
            Some(column) => {
                names.extend(code_spans(cells[column]).map(|key| format!("{prefix}{key}")));
            }
        }
    }
    names
}

#[test]
fn the_configuration_page_has_exactly_the_programs_keys_each_in_its_section() {
    let mut accepted = accepted_keys("@").expect("an unknown key is refused");
    // Short for `kafka.brokers`: the one key that is both a value and a section.
    accepted.insert("kafka".to_owned());
    let documented = documented_keys(&page("docs/configuration.md"));

    let undocumented = Vec::from_iter(accepted.difference(&documented));
    let unknown = Vec::from_iter(documented.difference(&accepted));
    assert!(
        undocumented.is_empty() && unknown.is_empty(),
        "docs/configuration.md lacks {undocumented:?}, and the program lacks {unknown:?}"
    );
}

#[test]
fn a_key_is_not_documented_by_prose_another_section_or_a_row_without_a_meaning() {
    let page = "### `[storage]`\n\
                Set `grace`.\n\
                | Key | Meaning |\n\
                |---|---|\n\
                | `cache_mib` | Unlike `grace` |\n\
                | `grace` | |\n\
                ### `[[clients]]`\n\
                | Key | Meaning |\n\
                |---|---|\n\
                | `id`, `grace` | Something |";
    assert_eq!(
        Vec::from_iter(documented_keys(page)),
        ["clients.grace", "clients.id", "storage.cache_mib"]
    );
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
