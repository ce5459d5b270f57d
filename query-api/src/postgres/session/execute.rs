//! Runs a portal: its query, or its command.

use std::ops::Range;

use esm_dialect::{Code, Error, Parameter};
use pgwire::messages::data::NoData;
use pgwire::messages::extendedquery::PortalSuspended;
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse, TransactionStatus};

use super::{Portal, Prepared, Session, no_such};
use crate::postgres::commands::Command;
use crate::postgres::copy::Source;
use crate::postgres::portal::{Delivery, Rows};
use crate::postgres::socket::Output;
use crate::postgres::transaction::short;
use crate::sql::{self, Statement};

impl Session<'_> {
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
    pub(super) async fn start(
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
            Command::Copy(copy) => match copy.source.clone() {
                Source::Query(query) => {
                    self.source = (statement.text.clone(), query.start);
                    statement.text[query].to_owned()
                }
                Source::Table { name, columns } => {
                    self.source = Default::default();
                    let columns = columns.map_or("*", |columns| &statement.text[columns]);
                    format!("SELECT {columns} FROM {}", &statement.text[name])
                }
            },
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
            &self.login.server.engine.warehouse,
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

    pub(super) async fn describe(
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
            Command::Declare { .. } | Command::Copy(_) => None,
            _ => self.rows(portal).await?,
        };
        match rows {
            Some(rows) => output.push(codes.describe(&rows.shape.columns)?),
            None if says_no_data => output.push(NoData::new()),
            None => {}
        }
        Ok(())
    }

    pub(super) async fn execute(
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
                let delivery = if is_move {
                    Delivery::Skipped
                } else {
                    Delivery::Rows(&codes)
                };
                let count = rows
                    .send(most, delivery, output)
                    .await
                    .map_err(|error| Error {
                        place: None,
                        ..error
                    })?;
                self.portals.insert(short(&name), cursor);
                format!("{} {count}", if is_move { "MOVE" } else { "FETCH" })
            }
            (Some(rows), Command::Copy(copy)) => {
                format!("COPY {}", rows.copy(&copy, output).await?)
            }
            (Some(rows), command) => match rows.send(most, Delivery::Rows(&codes), output).await? {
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
            Command::RollbackTo(name) => {
                let saved = transaction.unwind(&name, true)?;
                self.portals
                    .retain(|_, portal| portal.savepoints_before < saved);
                "ROLLBACK"
            }
            Command::Release(name) => transaction.unwind(&name, false).map(|_| "RELEASE")?,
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
