//! Runs the steps of a file in `answers/`, and reports each answer that is not the pinned one.

use std::process::Command;

use serde_json::{Value, json};

use super::fixture::{Fixture, NOW};
use super::forms;
use super::script::{self, Step};
use crate::support::{Ask, Run, Server, eventually_ok, http, python, repository};

/// How much of an answer a failure shows.
const BYTES_SHOWN: usize = 3_000;

struct Answer {
    status: Option<i32>,
    headers: Value,
    body: Vec<u8>,
    stderr: String,
}

struct Replay {
    // Before the fixture, so that the process is gone when its folder is removed.
    server: Option<Server>,
    fixture: Fixture,
}

pub fn check(fixture: Fixture, name: &str) {
    let file = format!("tests/released/answers/{name}.txt");
    let steps = script::parse(&std::fs::read_to_string(repository().join(&file)).unwrap());
    assert!(
        steps.iter().any(|step| step.status.is_some()),
        "{file} pins nothing"
    );
    let mut replay = Replay {
        server: None,
        fixture,
    };
    let mut failures = 0;
    for step in &steps {
        let place = format!("{file}:{}: {}", step.line, step.action);
        if step.option("retry").is_some() {
            eventually_ok(&place, || replay.take(step));
        } else if let Err(difference) = replay.take(step) {
            // At once, since a later step that depends on this one may panic.
            eprintln!("{place}\n{difference}\n");
            failures += 1;
        }
    }
    assert!(
        failures == 0,
        "{failures} answers differ from the release's"
    );
}

impl Replay {
    fn take(&mut self, step: &Step) -> Result<(), String> {
        let answer = match step.action.split_at(2) {
            ("% ", "stop") => {
                let ended = self.server.take().expect("a server to stop").terminate();
                return ended.success().then_some(()).ok_or(ended.to_string());
            }
            ("$ ", line) if line.ends_with(" &") => {
                self.start(line.trim_end_matches(" &"), step);
                return Ok(());
            }
            ("$ ", line) => self.run(line, step),
            ("> ", line) => self.request(line, step),
            _ => return Err("there is no such step".into()),
        };
        if let Some(file) = step.option("save") {
            std::fs::write(self.fixture.path(file), &answer.body).unwrap();
        }
        self.compare(step, &answer).map_err(|difference| {
            let body = String::from_utf8_lossy(&answer.body[..answer.body.len().min(BYTES_SHOWN)]);
            format!("{difference}\nThe answer began:\n{body}\n{}", answer.stderr)
        })
    }

    fn compare(&mut self, step: &Step, answer: &Answer) -> Result<(), String> {
        let variables = &mut self.fixture.variables;
        let status = step.status.ok_or("the step has no `=` line")?;
        variables.compare("status", &json!(status), &json!(answer.status))?;
        let headers = step.headers.iter().cloned().collect();
        variables.compare("headers", &headers, &answer.headers)?;
        if let Some(form) = &step.form {
            let pinned = forms::pinned(form, &step.body)
                .map_err(|error| format!("the pinned body is not {form}: {error}"))?;
            let found = forms::found(form, &answer.body)
                .map_err(|error| format!("the body is not {form}: {error}"))?;
            variables.compare("body", &pinned, &found)?;
        }
        step.stderr.iter().try_for_each(|text| {
            let pattern = ["{{?}}", text, "{{?}}"].concat();
            variables.compare("stderr", &json!(pattern), &json!(answer.stderr))
        })
    }

    fn command(&self, line: &str, step: &Step) -> Command {
        let words = script::words(line);
        let words: Vec<_> = words
            .iter()
            .map(|word| self.fixture.variables.expand(word))
            .collect();
        let settings: Vec<_> = words
            .iter()
            .map_while(|word| word.split_once('='))
            .collect();
        let (program, args) = words[settings.len()..].split_first().unwrap();
        let mut command = match program.as_str() {
            "esm" => self.fixture.esm_at(step.option("clock").unwrap_or(NOW)),
            "python" => python(),
            _ => panic!("line {}: only esm and python can be run", step.line),
        };
        if step.option("clock") == Some("real") {
            command.env_remove("LD_PRELOAD");
        }
        command.envs(settings).args(args).input(self.input(step));
        command
    }

    fn input(&self, step: &Step) -> String {
        let lines = step.options.iter().filter(|(name, _)| name == "body");
        lines
            .map(|(_, line)| self.fixture.variables.expand(line) + "\n")
            .collect()
    }

    fn start(&mut self, line: &str, step: &Step) {
        assert!(
            self.server.is_none(),
            "line {}: stop the server first",
            step.line
        );
        let mut server = Server::spawn(&mut self.command(line, step));
        server.wait_ready();
        self.fixture.variables.set("url", &server.url);
        self.server = Some(server);
    }

    fn run(&self, line: &str, step: &Step) -> Answer {
        let ran = self.command(line, step).run();
        Answer {
            status: ran.code,
            headers: json!({}),
            body: ran.stdout_bytes,
            stderr: ran.stderr,
        }
    }

    fn request(&self, line: &str, step: &Step) -> Answer {
        let expand = |text: &str| self.fixture.variables.expand(text);
        let (method, target) = line.split_once(' ').expect("METHOD TARGET");
        let base = if target.starts_with('/') {
            "{{url}}"
        } else {
            ""
        };
        let url = expand(&format!("{base}{target}"));
        let is_ours = [expand("{{url}}/"), expand("{{mvpd}}/")]
            .iter()
            .any(|ours| url.starts_with(ours));
        assert!(
            is_ours,
            "line {}: {url} is no server of this test",
            step.line
        );

        let mut request = http().request(method.parse().unwrap(), url);
        let mut form = Vec::new();
        for (name, value) in &step.options {
            match name.as_str() {
                "as" => request = request.bearer_auth(expand(&format!("{{{{{value}_token}}}}"))),
                "form" => form.extend(
                    value
                        .split_once('=')
                        .map(|(name, value)| (name, expand(value))),
                ),
                "body" | "save" | "retry" => {}
                _ => request = request.header(name, expand(value)),
            }
        }
        let request = if form.is_empty() {
            request.body(self.input(step))
        } else {
            request.form(&form)
        };
        let reply = request.reply();
        let headers = reply
            .headers
            .iter()
            .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())));
        Answer {
            status: Some(reply.status.into()),
            headers: headers.collect(),
            body: reply.bytes,
            stderr: String::new(),
        }
    }
}
