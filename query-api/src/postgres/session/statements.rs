//! Prepared statements, from their text to a portal: `Parse`, `Describe` and `Bind`.

use std::sync::Arc;

use esm_dialect::{Code, Error, Formats, Parameter, Type};
use pgwire::messages::data::ParameterDescription;
use pgwire::messages::extendedquery::{Bind, Parse};

use super::{Portal, Prepared, Session, name_in, no_such};
use crate::config::MIB;
use crate::postgres::portal::{FormatCodes, Rows};
use crate::postgres::socket::{Output, violation};

/// Drivers keep a few hundred.
const MAX_STATEMENTS: usize = 1000;
const MAX_STATEMENTS_MIB: usize = 8;

impl Session<'_> {
    pub(super) fn parse(&mut self, parse: Parse) -> Result<(), Error> {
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
        let size = |kept: &Prepared| kept.text.len() + size_of_val(&kept.parameter_oids[..]);
        let bytes: usize = self.statements.values().map(size).sum();
        if !name.is_empty()
            && (self.statements.len() >= MAX_STATEMENTS || bytes >= MAX_STATEMENTS_MIB * MIB)
        {
            return Err(Code::ProgramLimit.because(format!(
                "The connection is at its limit of {MAX_STATEMENTS} prepared statements, or of {MAX_STATEMENTS_MIB} MiB of them."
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

    pub(super) async fn describe_statement(
        &mut self,
        name: &str,
        output: &mut Output,
    ) -> Result<(), Error> {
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

    pub(super) async fn bind(&mut self, bind: Bind) -> Result<(), Error> {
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
}

/// A type that we lack is taken for unknown, so its text can still be read as whatever its use needs.
fn type_of(oid: u32) -> Type {
    Type::from_oid(oid).unwrap_or(Type::Unknown)
}
