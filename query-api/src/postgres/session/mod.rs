//! What a client's messages do: simple queries, and the statements and portals of the extended protocol.

mod execute;
mod statements;

use std::collections::HashMap;
use std::sync::Arc;

use esm_dialect::{Code, Error, Parameter, Settings};
use pgwire::messages::PgWireFrontendMessage as Request;
use pgwire::messages::extendedquery::{BindComplete, CloseComplete, ParseComplete};
use pgwire::messages::response::ReadyForQuery;
use pgwire::messages::startup::ParameterStatus;

use super::commands::{self, Command};
use super::login::Login;
use super::portal::{FormatCodes, Rows};
use super::socket::{Output, violation};
use super::transaction::{Transaction, short};
use crate::sql;

/// Portals and cursors. Each may hold a result's file.
const MAX_PORTALS: usize = 16;

#[derive(Clone)]
struct Prepared {
    /// All that the client sent, which may have other statements too.
    text: Arc<str>,
    command: Command,
    /// As the client gave them, or was told. 0 is none.
    parameter_oids: Vec<u32>,
}

struct Portal {
    statement: Prepared,
    parameters: Vec<Parameter>,
    codes: FormatCodes,
    rows: Option<Rows>,
    /// Whether it is a cursor that outlasts its transaction.
    is_held: bool,
    /// How many the session had made when it was opened.
    savepoints_before: u64,
}

impl Portal {
    fn new(statement: Prepared, parameters: Vec<Parameter>) -> Self {
        Self {
            statement,
            parameters,
            codes: FormatCodes::default(),
            rows: None,
            is_held: false,
            savepoints_before: 0,
        }
    }
}

pub(super) struct Session<'a> {
    login: &'a Login,
    transaction: Transaction,
    /// What the client has been told of.
    reported: Option<Settings>,
    statements: HashMap<String, Prepared>,
    /// One is taken out while it runs, so that an error or a cancel drops it.
    portals: HashMap<String, Portal>,
    /// The text that an error's place is counted in, and the byte from which.
    source: (Arc<str>, usize),
}

fn no_such(code: Code, what: &str, name: &str) -> Error {
    code.because(format!("{what} \"{name}\" does not exist"))
}

fn name_in(message: Option<&String>) -> String {
    short(message.map_or("", String::as_str))
}

impl<'a> Session<'a> {
    pub(super) fn new(login: &'a Login) -> Self {
        Self {
            login,
            transaction: Transaction::new(login.settings.clone()),
            reported: None,
            statements: HashMap::new(),
            portals: HashMap::new(),
            source: Default::default(),
        }
    }

    /// Tells the client that it may go on.
    pub(super) async fn ready(&mut self, output: &mut Output) -> Result<(), Error> {
        if self.transaction.started().is_none() {
            self.portals.retain(|_, portal| portal.is_held);
        }
        let (settings, told) = (self.transaction.settings(), self.reported.take());
        for (name, value) in settings.reported() {
            if told
                .as_ref()
                .is_none_or(|told| told.get(name) != Ok((name, value)))
            {
                output.push(ParameterStatus::new(
                    name.to_owned(),
                    value.replace('\0', ""),
                ));
            }
        }
        self.reported = Some(settings.clone());
        output.push(ReadyForQuery::new(self.transaction.status()));
        output.flush().await
    }

    pub(super) fn fail(&mut self, error: &Error, output: &mut Output) {
        let (before, query) = self.source.0.split_at(self.source.1);
        output.push_error(
            "ERROR",
            error,
            error
                .place
                .filter(|_| !query.is_empty())
                .map(|place| before.chars().count() + place.position_in(query)),
        );
        self.transaction.fail();
    }

    pub(super) async fn handle(
        &mut self,
        request: Request,
        output: &mut Output,
    ) -> Result<(), Error> {
        match request {
            Request::Query(query) => self.simple_query(query.query.into(), output).await?,
            Request::Parse(parse) => self
                .parse(parse)
                .map(|()| output.push(ParseComplete::new()))?,
            Request::Bind(bind) => self
                .bind(bind)
                .await
                .map(|()| output.push(BindComplete::new()))?,
            Request::Describe(describe) if describe.target_type == b'S' => {
                self.describe_statement(&name_in(describe.name.as_ref()), output)
                    .await?
            }
            Request::Describe(describe) => {
                let name = name_in(describe.name.as_ref());
                let mut portal = self.take_portal(&name)?;
                self.describe(&mut portal, true, output).await?;
                self.portals.insert(name, portal);
            }
            Request::Execute(execute) => {
                let name = name_in(execute.name.as_ref());
                let mut portal = self.take_portal(&name)?;
                let most = usize::try_from(execute.max_rows)
                    .ok()
                    .filter(|rows| *rows > 0);
                self.execute(&mut portal, most.unwrap_or(usize::MAX), output)
                    .await?;
                self.portals.insert(name, portal);
            }
            Request::Close(close) => {
                match close.target_type {
                    b'S' => drop(self.statements.remove(&name_in(close.name.as_ref()))),
                    _ => drop(self.portals.remove(&name_in(close.name.as_ref()))),
                }
                output.push(CloseComplete::new());
            }
            Request::Flush(_) => output.flush().await?,
            Request::Sync(_)
            | Request::CopyData(_)
            | Request::CopyDone(_)
            | Request::CopyFail(_) => {}
            _ => return Err(violation("this message is not expected after the login")),
        }
        Ok(())
    }

    fn commands(&mut self, text: &Arc<str>) -> Result<Vec<Result<Command, Error>>, Error> {
        self.source = (text.clone(), 0);
        sql::check_length(text, &self.login.server.engine.config)?;
        let commands = commands::parse(text)?;
        Ok(if commands.is_empty() {
            vec![Ok(Command::Empty)]
        } else {
            commands
        })
    }

    async fn simple_query(&mut self, text: Arc<str>, output: &mut Output) -> Result<(), Error> {
        let commands = self.commands(&text)?;
        let are_several = commands.len() > 1;
        for command in commands {
            if are_several {
                let now = self.login.server.engine.warehouse.clock().utc();
                self.transaction.begin_implicitly(now);
            }
            self.source = (text.clone(), 0);
            let statement = Prepared {
                text: text.clone(),
                command: command?,
                parameter_oids: Vec::new(),
            };
            let mut portal = Portal::new(statement, Vec::new());
            self.describe(&mut portal, false, output).await?;
            self.execute(&mut portal, usize::MAX, output).await?;
        }
        self.transaction.end_implicit(true);
        Ok(())
    }

    fn take_portal(&mut self, name: &str) -> Result<Portal, Error> {
        self.portals
            .remove(name)
            .ok_or_else(|| no_such(Code::InvalidCursorName, "cursor", name))
    }

    fn add_portal(&mut self, name: String, mut portal: Portal) -> Result<(), Error> {
        if !name.is_empty() && self.portals.contains_key(&name) {
            return Err(Code::DuplicateCursor.because(format!("cursor \"{name}\" already exists")));
        }
        if !name.is_empty() && self.portals.len() >= MAX_PORTALS {
            return Err(Code::ProgramLimit.because(format!(
                "The connection is at its limit of {MAX_PORTALS} open cursors."
            )));
        }
        portal.savepoints_before = self.transaction.savepoints_made();
        self.portals.insert(name, portal);
        Ok(())
    }
}
