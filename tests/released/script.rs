//! Reads the files in `answers/`. Each is a list of steps, with the answer that each must get.
//!
//! ```text
//! # A comment. It may stand anywhere, also between the lines of an answer.
//! $ esm serve --listen 127.0.0.1:0 &      Starts the server, whose address becomes {{url}}
//! % stop                                  Stops it, and insists on an orderly end
//!
//! $ ESM_DATA=data esm sql 'SELECT 1'      Runs `esm` or `python`. Single quotes hold a word together
//! > GET /v1/span                          Or sends a request
//! + as: operator                          An option, or else a header of the request
//! = 200 json                              The status or exit code, and the form of the body
//! < content-type: application/json        A header of the answer
//! | {"first": "{{?}}"}                    A line of the body, or of standard output
//! ! accepted                              Text that standard error must hold
//! ```
//!
//! | Option | Meaning |
//! |---|---|
//! | `as: CLIENT` | Sends the token that the release gave this client |
//! | `body: TEXT` | A line of the request's body, or of standard input |
//! | `form: NAME=VALUE` | A field of a form |
//! | `clock: TIME` | Runs the command at this time in UTC, or with `real` on the system's clock |
//! | `save: FILE` | Writes the answer's body to a file |
//! | `retry: REASON` | Repeats the step until it gets its answer |
//!
//! `forms.rs` lists the forms; without one, the body is not compared. `compare.rs` explains `{{…}}`.

#[derive(Default)]
pub struct Step {
    pub line: usize,
    /// The first line, with its `$`, `>` or `%`.
    pub action: String,
    pub options: Vec<(String, String)>,
    pub status: Option<i32>,
    pub form: Option<String>,
    pub headers: Vec<(String, String)>,
    pub body: String,
    pub stderr: Vec<String>,
}

impl Step {
    pub fn option(&self, name: &str) -> Option<&str> {
        let mut options = self.options.iter();
        options
            .find(|(key, _)| key == name)
            .map(|(_, value)| &**value)
    }
}

pub fn parse(text: &str) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    for (line, content) in (1..).zip(text.lines()) {
        if content.is_empty() || content.starts_with('#') {
            continue;
        }
        let (mark, rest) = content.split_once(' ').unwrap_or((content, ""));
        if ["$", ">", "%"].contains(&mark) {
            steps.push(Step {
                line,
                action: content.into(),
                ..Step::default()
            });
            continue;
        }
        let pair = || match rest.split_once(": ") {
            Some((name, value)) => (name.to_owned(), value.to_owned()),
            None => panic!("line {line}: expected NAME: VALUE"),
        };
        match (mark, steps.last_mut()) {
            ("+", Some(step)) => step.options.push(pair()),
            ("=", Some(step)) => {
                let mut words = rest.split(' ');
                step.status = words.next().and_then(|status| status.parse().ok());
                step.form = words.next().map(Into::into);
            }
            ("<", Some(step)) => step.headers.push(pair()),
            ("|", Some(step)) if step.form.is_some() => step.body += &format!("{rest}\n"),
            ("!", Some(step)) => step.stderr.push(rest.into()),
            _ => panic!("line {line}: unexpected {content:?}"),
        }
    }
    steps
}

/// Splits a command line at the spaces outside single quotes. Inside them, `''` is a quote.
pub fn words(line: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    let (mut letters, mut is_quoted) = (line.chars().peekable(), false);
    while let Some(letter) = letters.next() {
        match letter {
            '\'' if !is_quoted || letters.next_if_eq(&'\'').is_none() => is_quoted = !is_quoted,
            ' ' if !is_quoted => words.push(String::new()),
            _ => words.last_mut().unwrap().push(letter),
        }
    }
    words
}
