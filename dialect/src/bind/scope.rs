//! What the names in a query stand for.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Location, Span};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, out_ref_col};
use datafusion::sql::sqlparser::ast::{Ident, NamedWindowDefinition, TableAlias};

use super::names::name_of;
use crate::error::{Code, Result, nearest};
use crate::kernel::Value;

#[derive(Clone)]
pub(super) struct Column {
    pub(super) table: Option<String>,
    pub(super) name: String,
    pub(super) value: Value,
    /// Whether `USING` has merged it with another, so that only its table's name leads to it.
    pub(super) is_merged: bool,
    /// Whether it is all that a function in `FROM` gives, so that its table's name stands for it too.
    pub(super) is_whole_row: bool,
    /// On the side that an outer join fills with nulls: what is null in just the rows that have no match.
    pub(super) marker: Option<Value>,
}

impl Column {
    pub(super) fn new(name: &str, value: Value) -> Self {
        Self {
            table: None,
            name: name.to_owned(),
            value,
            is_merged: false,
            is_whole_row: false,
            marker: None,
        }
    }
}

#[derive(Clone)]
pub(super) struct Relation {
    pub(super) plan: LogicalPlan,
    pub(super) columns: Vec<Column>,
    /// Not yet applied. DataFusion keeps no order between steps, so it is applied by whatever shows it.
    pub(super) order: Vec<SortExpr>,
}

impl Relation {
    pub(super) fn new(plan: LogicalPlan, columns: Vec<Column>) -> Self {
        Self {
            plan,
            columns,
            order: Vec::new(),
        }
    }

    pub(super) fn values(&self) -> Vec<Value> {
        self.columns
            .iter()
            .map(|column| column.value.clone())
            .collect()
    }

    pub(super) fn sorted(self) -> Result<LogicalPlan> {
        Ok(match self.order.is_empty() {
            true => self.plan,
            false => LogicalPlanBuilder::from(self.plan)
                .sort(self.order)?
                .build()?,
        })
    }

    /// As a table in `FROM`, under its alias or else `name`.
    pub(super) fn aliased(
        mut self,
        name: Option<&str>,
        alias: Option<&TableAlias>,
    ) -> Result<Self> {
        let table = alias
            .map(|alias| name_of(&alias.name))
            .or(name.map(str::to_owned));
        let mut names = alias.iter().flat_map(|alias| &alias.columns);
        self.columns.retain(|column| !column.is_merged);
        for column in &mut self.columns {
            column.table.clone_from(&table);
            column.value.ty = column.value.ty.or_text();
            if let Some(new) = names.next() {
                column.name = name_of(&new.name);
            }
        }
        match names.next() {
            Some(_) => Err(Code::Syntax.because(format!(
                "the table has only {} columns to name",
                self.columns.len()
            ))),
            None => Ok(self),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Scope<'a> {
    pub(super) columns: &'a [Column],
    /// The columns of the result. PostgreSQL takes them only alone in `ORDER BY` and `GROUP BY`, but
    /// DataFusion also in expressions and in `HAVING`.
    pub(super) outputs: &'a [Column],
    pub(super) ctes: &'a [(String, Relation)],
    pub(super) windows: &'a [NamedWindowDefinition],
    /// That of the rows in `FROM`, where they are a sorted subquery.
    pub(super) order: &'a [SortExpr],
    pub(super) outer: Option<&'a Scope<'a>>,
}

impl<'a> Scope<'a> {
    pub(super) fn inner(&'a self, columns: &'a [Column]) -> Self {
        Self {
            columns,
            outer: Some(self),
            ..Self::default()
        }
    }

    /// The innermost first.
    fn levels(&self) -> impl Iterator<Item = &Scope<'a>> {
        std::iter::successors(Some(self), |scope| scope.outer)
    }

    pub(super) fn cte(&self, name: &str) -> Option<&'a Relation> {
        let mut ctes = self.levels().flat_map(|scope| scope.ctes);
        ctes.find(|(known, _)| known == name)
            .map(|(_, relation)| relation)
    }

    /// The columns of `table.*`, or of `*`.
    pub(super) fn star(&self, table: Option<&str>) -> Result<Vec<Column>> {
        for (depth, scope) in
            self.levels()
                .enumerate()
                .take(if table.is_some() { usize::MAX } else { 1 })
        {
            let found = scope.columns.iter().filter(|column| is_of(column, table));
            let found = found.map(|column| {
                Ok(Column {
                    is_whole_row: column.is_whole_row,
                    marker: column
                        .marker
                        .as_ref()
                        .map(|marker| seen_from(depth, marker))
                        .transpose()?,
                    ..Column::new(&column.name, seen_from(depth, &column.value)?)
                })
            });
            let found = found.collect::<Result<Vec<_>>>()?;
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Err(match table {
            Some(table) => Code::UndefinedTable
                .because(format!("missing FROM-clause entry for table \"{table}\"")),
            None => Code::Syntax.because("SELECT * with no tables specified is not valid"),
        })
    }

    pub(super) fn column(&self, table: Option<&str>, ident: &Ident) -> Result<Value> {
        let name = name_of(ident);
        for (depth, scope) in self.levels().enumerate() {
            if let Some(column) = only(
                scope.columns.iter().filter(|column| is_of(column, table)),
                &name,
            )? {
                let mut value = seen_from(depth, &column.value)?;
                if let Expr::Column(column) = &mut value.expr {
                    let start = Location {
                        line: ident.span.start.line,
                        column: ident.span.start.column,
                    };
                    column.spans_mut().add_span(Span::new(start, start));
                }
                return Ok(value);
            }
        }
        if let Some(output) = only(self.outputs.iter().filter(|_| table.is_none()), &name)? {
            return Ok(output.value.clone());
        }
        let known = if table.is_some() {
            self.star(table)?
        } else {
            self.columns.to_vec()
        };
        let error = Code::UndefinedColumn.because(format!("column \"{name}\" does not exist"));
        Err(
            match nearest(&name, known.iter().map(|column| column.name.as_str())) {
                Some(near) => error.with_hint(format!("Perhaps you meant \"{near}\".")),
                None if ident.quote_style.is_some() => {
                    error.with_hint("Text goes in single quotes.")
                }
                None => error,
            },
        )
    }
}

fn is_of(column: &Column, table: Option<&str>) -> bool {
    table.map_or(!column.is_merged, |table| {
        column.table.as_deref() == Some(table)
    })
}

/// The column of this name, if there is one and all others of the name are the same.
pub(super) fn only<'a>(
    columns: impl Iterator<Item = &'a Column>,
    name: &str,
) -> Result<Option<&'a Column>> {
    let mut found = columns.filter(|column| column.name == name);
    match found.next() {
        Some(first) if found.any(|other| other.value != first.value) => Err(Code::AmbiguousColumn
            .because(format!("column reference \"{name}\" is ambiguous"))
            .with_hint("Put its table's name before it.")),
        first => Ok(first),
    }
}

/// From a subquery, a column is an outer reference until `decorrelate` replaces that.
fn seen_from(depth: usize, value: &Value) -> Result<Value> {
    let expr = value.expr.clone().transform_up(|part| {
        Ok(match part {
            Expr::Column(column) if depth > 0 => {
                Transformed::yes(out_ref_col(value.ty.arrow(), column))
            }
            other => Transformed::no(other),
        })
    });
    Ok(Value::new(expr?.data, value.ty.clone()))
}
