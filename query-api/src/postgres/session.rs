//! What a client's messages do: simple queries, and the statements and portals of the extended protocol.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use esm_dialect::{Code, Error, Formats, Parameter, Settings, Type};
use pgwire::messages::PgWireFrontendMessage as Request;
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, CloseComplete, Parse, ParseComplete, PortalSuspended,
};
use pgwire::messages::response::{
    CommandComplete, EmptyQueryResponse, ReadyForQuery, TransactionStatus,
};
use pgwire::messages::startup::ParameterStatus;

use super::commands::{self, Command};
use super::login::Login;
use super::portal::{FormatCodes, Rows};
use super::socket::{Output, violation};
use super::transaction::{Transaction, short};
use crate::sql::{self, Statement};

/// Drivers keep a few hundred.
const MAX_STATEMENTS: usize = 1000;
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
}

impl Portal {
    fn new(statement: Prepared, parameters: Vec<Parameter>) -> Self {
        Self {
            statement,
            parameters,
            codes: FormatCodes::default(),
            rows: None,
            is_held: false,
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
        for command in self.commands(&text)? {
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
        Ok(())
    }

    fn parse(&mut self, parse: Parse) -> Result<(), Error> {
        let (name, text) = (name_in(parse.name.as_ref()), Arc::from(parse.query));
        let mut commands = self.commands(&text)?;
        let command = commands.pop().filter(|_| commands.is_empty());
        let command = command.ok_or_else(|| {
            Code::Syntax.because("cannot insert multiple commands into a prepared statement")
        })??;
        if !name.is_empty() && self.statements.contains_key(&name) {
            return Err(Code::DuplicateStatement
                .because(format!("prepared statement \"{name}\" already exists")));
        }
        if !name.is_empty() && self.statements.len() >= MAX_STATEMENTS {
            return Err(Code::ProgramLimit.because(format!(
                "The connection is at its limit of {MAX_STATEMENTS} prepared statements."
            )));
        }
        self.statements.insert(
            name,
            Prepared {
                text,
                command,
                parameter_oids: parse.type_oids,
            },
        );
        Ok(())
    }

    fn statement(&self, name: &str) -> Result<Prepared, Error> {
        self.statements
            .get(name)
            .cloned()
            .ok_or_else(|| no_such(Code::InvalidStatementName, "prepared statement", name))
    }

    fn take_portal(&mut self, name: &str) -> Result<Portal, Error> {
        self.portals
            .remove(name)
            .ok_or_else(|| no_such(Code::InvalidCursorName, "cursor", name))
    }

    fn add_portal(&mut self, name: String, portal: Portal) -> Result<(), Error> {
        if !name.is_empty() && self.portals.contains_key(&name) {
            return Err(Code::DuplicateCursor.because(format!("cursor \"{name}\" already exists")));
        }
        if !name.is_empty() && self.portals.len() >= MAX_PORTALS {
            return Err(Code::ProgramLimit.because(format!(
                "The connection is at its limit of {MAX_PORTALS} open cursors."
            )));
        }
        self.portals.insert(name, portal);
        Ok(())
    }

    /// Plans the statement, which decides the types that its parameters lack. `None` if it is no query.
    async fn plan(&mut self, name: &str) -> Result<Option<Rows>, Error> {
        let mut statement = self.statement(name)?;
        let unbound = statement.parameter_oids.iter().map(|oid| Parameter {
            ty: type_of(*oid),
            text: None,
        });
        let Some(mut rows) = self.start(&statement, unbound.collect(), true).await? else {
            return Ok(None);
        };
        rows.finish().await?;
        statement
            .parameter_oids
            .resize(rows.shape.parameters.len(), 0);
        for (oid, ty) in statement
            .parameter_oids
            .iter_mut()
            .zip(&rows.shape.parameters)
        {
            *oid = if *oid == 0 || *oid == Type::Unknown.oid() {
                ty.oid()
            } else {
                *oid
            };
        }
        self.statements.insert(name.to_owned(), statement);
        Ok(Some(rows))
    }

    async fn describe_statement(&mut self, name: &str, output: &mut Output) -> Result<(), Error> {
        let rows = self.plan(name).await?;
        let statement = self.statement(name)?;
        output.push(ParameterDescription::new(statement.parameter_oids.clone()));
        self.describe(
            &mut Portal {
                rows,
                ..Portal::new(statement, Vec::new())
            },
            true,
            output,
        )
        .await
    }

    async fn bind(&mut self, bind: Bind) -> Result<(), Error> {
        let (name, codes) = (
            name_in(bind.statement_name.as_ref()),
            FormatCodes(bind.parameter_format_codes),
        );
        codes.check(bind.parameters.len())?;
        let (given, known) = (bind.parameters.len(), self.statement(&name)?.parameter_oids);
        let lacks_type = |at: usize| {
            codes.is_binary(at)
                && bind.parameters[at].is_some()
                && known.get(at).is_none_or(|oid| *oid == 0)
        };
        if given > known.len() || (0..given).any(lacks_type) {
            self.plan(&name).await?;
        }
        let (statement, formats) = (
            self.statement(&name)?,
            Formats::new(self.transaction.settings()),
        );
        if given != statement.parameter_oids.len() {
            return Err(violation(format!(
                "a Bind message has {given} parameters, but its statement has {}",
                statement.parameter_oids.len()
            )));
        }
        let parameters = bind
            .parameters
            .iter()
            .zip(&statement.parameter_oids)
            .enumerate()
            .map(|(at, (bytes, oid))| {
                let ty = type_of(*oid);
                let text = bytes.as_ref().map(|bytes| match codes.is_binary(at) {
                    true if ty == Type::Unknown => Err(Code::FeatureNotSupported.because(format!(
                        "parameter ${} has a type that can only be sent as text",
                        at + 1
                    ))),
                    true => formats.read_binary(bytes, &ty),
                    false => String::from_utf8(bytes.to_vec()).map_err(|_| {
                        Code::InvalidText.because(format!("parameter ${} is not UTF-8", at + 1))
                    }),
                });
                Ok(Parameter {
                    text: text.transpose()?,
                    ty,
                })
            });
        let portal = Portal::new(statement.clone(), parameters.collect::<Result<_, Error>>()?);
        self.add_portal(
            name_in(bind.portal_name.as_ref()),
            Portal {
                codes: FormatCodes(bind.result_column_format_codes),
                ..portal
            },
        )
    }

    fn check_transaction(&self, command: &Command) -> Result<(), Error> {
        let ends_it = matches!(
            command,
            Command::Commit | Command::Rollback | Command::RollbackTo(_) | Command::Empty
        );
        match self.transaction.status() == TransactionStatus::Error && !ends_it {
            true => Err(Code::InFailedTransaction.because(
                "current transaction is aborted, commands ignored until end of transaction block",
            )),
            false => Ok(()),
        }
    }

    /// `None` if the statement has no query.
    async fn start(
        &mut self,
        statement: &Prepared,
        parameters: Vec<Parameter>,
        is_unbound: bool,
    ) -> Result<Option<Rows>, Error> {
        self.check_transaction(&statement.command)?;
        let settings = self.transaction.settings();
        let sql = match &statement.command {
            Command::Query(query) | Command::Declare { query, .. } => {
                self.source = (statement.text.clone(), query.start);
                statement.text[Range::clone(query)].to_owned()
            }
            // The name is our own spelling of it, and not the client's text.
            Command::Show(Some(name)) => format!(
                "SELECT current_setting('{0}') AS \"{0}\"",
                settings.get(name)?.0
            ),
            Command::Show(None) => {
                "SELECT name, setting, short_desc AS description FROM pg_settings".to_owned()
            }
            _ => return Ok(None),
        };
        let mut session = sql::session(
            &self.login.server.engine,
            self.login.user(),
            settings.clone(),
        );
        session.now = self.transaction.started().unwrap_or(session.now);
        let session = esm_dialect::Session {
            connection: self.login.number,
            parameters,
            is_unbound,
            ..session
        };
        Rows::start(
            self.login,
            Statement {
                sql,
                session,
                output: sql::Output::Rows,
            },
        )
        .await
        .map(Some)
    }

    /// The portal's query, which is started if it has not been.
    async fn rows<'p>(&mut self, portal: &'p mut Portal) -> Result<Option<&'p mut Rows>, Error> {
        self.check_transaction(&portal.statement.command)?;
        match (&portal.rows, &portal.statement.command) {
            (None, _) => {
                portal.rows = self
                    .start(
                        &portal.statement,
                        std::mem::take(&mut portal.parameters),
                        false,
                    )
                    .await?
            }
            (_, Command::Query(query)) => {
                self.source = (portal.statement.text.clone(), query.start)
            }
            _ => {}
        }
        Ok(portal.rows.as_mut())
    }

    async fn describe(
        &mut self,
        portal: &mut Portal,
        says_no_data: bool,
        output: &mut Output,
    ) -> Result<(), Error> {
        let codes = portal.codes.clone();
        let rows = match portal.statement.command.clone() {
            Command::Fetch {
                name,
                is_move: false,
                ..
            } => self
                .portals
                .get_mut(&short(&name))
                .and_then(|cursor| cursor.rows.as_mut()),
            Command::Declare { .. } => None,
            _ => self.rows(portal).await?,
        };
        match rows {
            Some(rows) => output.push(codes.describe(&rows.shape.columns)?),
            None if says_no_data => output.push(NoData::new()),
            None => {}
        }
        Ok(())
    }

    async fn execute(
        &mut self,
        portal: &mut Portal,
        most: usize,
        output: &mut Output,
    ) -> Result<(), Error> {
        let (codes, command) = (portal.codes.clone(), portal.statement.command.clone());
        let tag = match (self.rows(portal).await?, command) {
            (_, Command::Empty) => {
                output.push(EmptyQueryResponse::new());
                return Ok(());
            }
            (
                _,
                Command::Declare {
                    name,
                    is_held,
                    query,
                },
            ) => {
                if !is_held && self.transaction.started().is_none() {
                    return Err(Code::NoTransaction
                        .because("DECLARE CURSOR can only be used in transaction blocks"));
                }
                let statement = Prepared {
                    command: Command::Query(query),
                    ..portal.statement.clone()
                };
                self.add_portal(
                    short(&name),
                    Portal {
                        rows: portal.rows.take(),
                        is_held,
                        ..Portal::new(statement, Vec::new())
                    },
                )?;
                "DECLARE CURSOR".to_owned()
            }
            (
                _,
                Command::Fetch {
                    name,
                    rows: most,
                    is_move,
                },
            ) => {
                let mut cursor = self.take_portal(&short(&name))?;
                let rows = self
                    .rows(&mut cursor)
                    .await?
                    .ok_or_else(|| no_such(Code::InvalidCursorName, "cursor", &name))?;
                // Its query's text is not the one that the client has just sent.
                let count = rows
                    .send(most, (!is_move).then_some(&codes), output)
                    .await
                    .map_err(|error| Error {
                        place: None,
                        ..error
                    })?;
                self.portals.insert(short(&name), cursor);
                format!("{} {count}", if is_move { "MOVE" } else { "FETCH" })
            }
            (Some(rows), command) => match rows.send(most, Some(&codes), output).await? {
                count if count == most => {
                    output.push(PortalSuspended::new());
                    return Ok(());
                }
                _ if matches!(command, Command::Show(_)) => "SHOW".to_owned(),
                count => format!("SELECT {count}"),
            },
            (None, command) => self.run(command, output)?.to_owned(),
        };
        output.push(CommandComplete::new(tag));
        Ok(())
    }

    /// Runs a command that has no rows, and returns its tag.
    fn run(&mut self, command: Command, output: &mut Output) -> Result<&'static str, Error> {
        let transaction = &mut self.transaction;
        Ok(match command {
            Command::Begin { wants_snapshot } => {
                if wants_snapshot {
                    output.push_warning("each query sees the events as they are when it starts, as in READ COMMITTED");
                }
                transaction.begin(self.login.server.engine.warehouse.clock().utc());
                "BEGIN"
            }
            Command::Commit | Command::Rollback => {
                self.portals.retain(|_, portal| portal.is_held);
                if transaction.end(command == Command::Commit) {
                    "COMMIT"
                } else {
                    "ROLLBACK"
                }
            }
            Command::Savepoint(name) => transaction.save(&name).map(|()| "SAVEPOINT")?,
            Command::RollbackTo(name) => transaction.unwind(&name, true).map(|()| "ROLLBACK")?,
            Command::Release(name) => transaction.unwind(&name, false).map(|()| "RELEASE")?,
            Command::Set {
                name,
                value,
                is_local,
            } => {
                transaction.set(&name, value.as_deref(), is_local)?;
                if value.is_some() { "SET" } else { "RESET" }
            }
            Command::ResetAll => {
                transaction.reset_all();
                "RESET"
            }
            Command::Deallocate(Some(name)) => {
                let found = self.statements.remove(&short(&name));
                found.map(|_| "DEALLOCATE").ok_or_else(|| {
                    no_such(Code::InvalidStatementName, "prepared statement", &name)
                })?
            }
            Command::Deallocate(None) => {
                self.statements.retain(|name, _| name.is_empty());
                "DEALLOCATE ALL"
            }
            Command::Close(Some(name)) => {
                self.take_portal(&short(&name)).map(|_| "CLOSE CURSOR")?
            }
            Command::Close(None) => {
                self.portals.clear();
                "CLOSE CURSOR ALL"
            }
            Command::DiscardAll => {
                for part in [
                    Command::ResetAll,
                    Command::Deallocate(None),
                    Command::Close(None),
                ] {
                    self.run(part, output)?;
                }
                "DISCARD ALL"
            }
            Command::Nothing(tag) => tag,
            _ => return Err(esm_dialect::cannot_run()),
        })
    }
}

/// A type that we lack is taken for unknown, so its text can still be read as whatever its use needs.
fn type_of(oid: u32) -> Type {
    Type::from_oid(oid).unwrap_or(Type::Unknown)
}
