//! `FROM`: tables, subqueries, functions and joins.

use std::sync::Arc;

use datafusion::common::DFSchema;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{
    EmptyRelation, Expr, JoinType, LogicalPlan, LogicalPlanBuilder, Operator, lit,
};
use datafusion::sql::sqlparser::ast::{
    self, JoinConstraint, JoinOperator, ObjectName, TableAlias, TableFactor, TableWithJoins,
};

use super::decorrelate::{join, references};
use super::names::{last_part, name_of, parts_of};
use super::scope::{Column, Relation, Scope, only};
use super::{Binder, columns_of, one_row, place_of};
use crate::catalog::Source;
use crate::error::{Code, Result, unrecognized};
use crate::functions::{Call, sets};
use crate::kernel::Value;
use crate::types::Type;

impl Binder<'_> {
    pub(super) fn from(&self, items: &[TableWithJoins], outer: &Scope) -> Result<Relation> {
        let Some((first, others)) = items.split_first() else {
            return Ok(Relation::new(one_row()?, Vec::new()));
        };
        others
            .iter()
            .try_fold(self.joined(first, outer)?, |left, item| {
                let right = self.joined(item, &outer.inner(&left.columns))?;
                self.join(left, right, JoinType::Inner, &JoinConstraint::None, outer)
            })
    }

    fn joined(&self, item: &TableWithJoins, outer: &Scope) -> Result<Relation> {
        item.joins
            .iter()
            .try_fold(self.factor(&item.relation, outer, outer)?, |left, next| {
                let (kind, constraint) = match &next.join_operator {
                    JoinOperator::Join(on)
                    | JoinOperator::Inner(on)
                    | JoinOperator::CrossJoin(on) => (JoinType::Inner, on),
                    JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (JoinType::Left, on),
                    JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (JoinType::Right, on),
                    JoinOperator::FullOuter(on) => (JoinType::Full, on),
                    _ => {
                        return Err(Code::Syntax
                            .because("syntax error: this join is not PostgreSQL's")
                            .with_hint("Use EXISTS or NOT EXISTS."));
                    }
                };
                let right = self.factor(&next.relation, outer, &outer.inner(&left.columns))?;
                self.at(place_of(&next.relation), || {
                    self.join(left, right, kind, constraint, outer)
                })
            })
    }

    /// `lateral` also has the tables to the left.
    fn factor(&self, factor: &TableFactor, outer: &Scope, lateral: &Scope) -> Result<Relation> {
        self.at(place_of(factor), || match factor {
            TableFactor::Table {
                name,
                alias,
                args: None,
                sample: None,
                ..
            } => self
                .table(name, outer)?
                .aliased(Some(&last_part(name)), alias.as_ref()),
            TableFactor::Table { name, alias, .. } if last_part(name) == "pg_show_all_settings" => {
                self.stored(&["pg_settings".to_owned()])?
                    .aliased(Some(&last_part(name)), alias.as_ref())
            }
            TableFactor::Table {
                name,
                alias,
                args: Some(ast::TableFunctionArgs { args, .. }),
                with_ordinality,
                ..
            }
            | TableFactor::Function {
                name,
                alias,
                args,
                with_ordinality,
                ..
            } => {
                let args = self.arguments(&last_part(name), args, &lateral.inner(&[]))?;
                self.function_rows(&last_part(name), &args, *with_ordinality, alias.as_ref())
            }
            TableFactor::UNNEST {
                alias,
                array_exprs,
                with_ordinality,
                with_offset: false,
                ..
            } => {
                let arrays = array_exprs
                    .iter()
                    .map(|array| self.expr(array, &lateral.inner(&[])))
                    .collect::<Result<Vec<_>>>()?;
                self.function_rows("unnest", &arrays, *with_ordinality, alias.as_ref())
            }
            TableFactor::Derived {
                lateral: is_lateral,
                subquery,
                alias,
                sample: None,
            } => self
                .query(subquery, if *is_lateral { lateral } else { outer })?
                .aliased(None, alias.as_ref()),
            TableFactor::NestedJoin {
                table_with_joins,
                alias: None,
            } => self.joined(table_with_joins, lateral),
            TableFactor::NestedJoin {
                table_with_joins,
                alias,
            } => self
                .joined(table_with_joins, lateral)?
                .aliased(None, alias.as_ref()),
            _ => Err(unrecognized(
                "this kind of table",
                "Use a table, a subquery or a function such as generate_series.",
            )),
        })
    }

    fn table(&self, name: &ObjectName, scope: &Scope) -> Result<Relation> {
        let parts = parts_of(name);
        if let [name] = &parts[..]
            && let Some(cte) = scope.cte(name)
        {
            return self.renamed(cte.clone());
        }
        self.stored(&parts)
    }

    fn stored(&self, parts: &[String]) -> Result<Relation> {
        let Source {
            name,
            provider,
            types,
            is_empty,
        } = self.cx.catalog.source(parts)?;
        let plan = match is_empty {
            true => LogicalPlan::EmptyRelation(EmptyRelation {
                produce_one_row: false,
                schema: Arc::new(DFSchema::try_from(provider.schema())?),
            }),
            false => LogicalPlanBuilder::scan(name, provider_as_source(provider.clone()), None)?
                .build()?,
        };
        let schema = provider.schema();
        let columns = schema
            .fields()
            .iter()
            .zip(columns_of(&plan))
            .zip(types)
            .map(|((field, column), ty)| {
                let make = if *field.data_type() == ty.arrow() {
                    Value::new
                } else {
                    Value::converted
                };
                Column::new(field.name(), make(column, ty))
            });
        self.renamed(Relation::new(plan, columns.collect()))
    }

    /// The array of the numbers from 1 to `last`.
    pub(super) fn series(&self, last: Value) -> Result<Value> {
        let args = [Value::int(1).retyped(Type::Int8), last];
        let sets = sets::bind(Call {
            cx: &self.cx,
            name: "generate_series",
            args: &args,
        })?;
        sets.into_iter()
            .flatten()
            .map(|(_, array)| array)
            .next()
            .ok_or_else(crate::error::cannot_run)
    }

    fn function_rows(
        &self,
        name: &str,
        args: &[Value],
        has_ordinality: bool,
        alias: Option<&TableAlias>,
    ) -> Result<Relation> {
        let table = alias.map_or(name.to_owned(), |alias| name_of(&alias.name));
        let Some(mut sets) = sets::bind(Call {
            cx: &self.cx,
            name,
            args,
        })?
        else {
            let mut value = self.cx.call(name, args)?;
            let plan = self.attach(one_row()?, std::slice::from_mut(&mut value.expr))?;
            return self
                .renamed(Relation::new(plan, vec![Column::new(&table, value)]))?
                .aliased(Some(name), alias);
        };
        if has_ordinality {
            let lengths = sets
                .iter()
                .map(|(_, array)| self.cx.call("cardinality", std::slice::from_ref(array)));
            sets.push((
                "ordinality",
                self.series(
                    self.cx
                        .call("greatest", &lengths.collect::<Result<Vec<_>>>()?)?,
                )?,
            ));
        }
        let mut arrays = Vec::from_iter(sets.iter().map(|(_, array)| array.expr.clone()));
        let (plan, elements) = self.unnest(self.attach(one_row()?, &mut arrays)?, arrays)?;
        let columns = sets.iter().zip(elements).map(|((name, array), element)| {
            let ty = array.ty.element().unwrap_or(&array.ty).clone();
            let name = if name.is_empty() { &table } else { *name };
            Column {
                is_whole_row: sets.len() == 1,
                ..Column::new(name, Value::new(element, ty))
            }
        });
        self.renamed(Relation::new(plan, columns.collect()))?
            .aliased(Some(name), alias)
    }

    fn join(
        &self,
        left: Relation,
        right: Relation,
        kind: JoinType,
        constraint: &JoinConstraint,
        outer: &Scope,
    ) -> Result<Relation> {
        if let Some(table) = right
            .columns
            .iter()
            .filter_map(|column| column.table.as_ref())
            .find(|table| {
                left.columns
                    .iter()
                    .any(|other| other.table.as_ref() == Some(table))
            })
        {
            return Err(Code::Syntax
                .because(format!("table name \"{table}\" specified more than once"))
                .with_hint("Give one an alias."));
        }
        let left = self.marked(left, matches!(kind, JoinType::Right | JoinType::Full))?;
        let right = self.marked(right, matches!(kind, JoinType::Left | JoinType::Full))?;
        let mut columns = [&left.columns[..], &right.columns].concat();
        let mut conditions = match constraint {
            JoinConstraint::On(condition) => {
                self.conditions(Some(condition), &outer.inner(&columns), "JOIN conditions")?
            }
            JoinConstraint::Using(names) => self.merge(
                &mut columns,
                left.columns.len(),
                names.iter().map(last_part).collect(),
                kind,
            )?,
            JoinConstraint::Natural => {
                let names = |side: &Relation| {
                    Vec::from_iter(
                        side.columns
                            .iter()
                            .filter(|column| !column.is_merged)
                            .map(|column| column.name.clone()),
                    )
                };
                let shared = names(&left)
                    .into_iter()
                    .filter(|name| names(&right).contains(name))
                    .collect();
                self.merge(&mut columns, left.columns.len(), shared, kind)?
            }
            JoinConstraint::None => Vec::new(),
        };
        let (mut left, mut right) = (left.plan, right.plan);
        let afterwards = Vec::from_iter(conditions.extract_if(.., |condition| {
            kind == JoinType::Inner && self.has_subquery(condition)
        }));
        (left, right) = self.attach_to_sides([left, right], &mut conditions)?;

        let refs = Vec::from_iter(
            references(&right)
                .into_iter()
                .filter(|column| left.schema().has_column(column)),
        );
        if !refs.is_empty() {
            if !matches!(kind, JoinType::Inner | JoinType::Left) {
                return Err(Code::Syntax.because("a LATERAL reference needs an INNER or LEFT join"));
            }
            let values = Vec::from_iter(refs.iter().cloned().map(Expr::Column));
            let keys;
            (left, right, keys) = self.decorrelate(left, right, &refs, &values)?;
            conditions.extend(keys);
        }
        let plan = self.filter(join(left, right, kind, conditions)?, afterwards)?;
        Ok(Relation::new(plan, columns))
    }

    /// Gives a side that an outer join fills with nulls its [`Column::marker`], as a column that no name leads to.
    fn marked(&self, mut side: Relation, is_filled: bool) -> Result<Relation> {
        if !is_filled {
            return Ok(side);
        }
        let (plan, mut made) = self.extend(side.plan, [lit(true)])?;
        let marker = Value::bool(made.remove(0));
        for column in &mut side.columns {
            column.marker.get_or_insert_with(|| marker.clone());
        }
        side.columns.push(Column {
            is_merged: true,
            ..Column::new("", marker)
        });
        Ok(Relation { plan, ..side })
    }

    /// The conditions of `USING`. Each pair of columns becomes one, and those come first.
    fn merge(
        &self,
        columns: &mut Vec<Column>,
        left_count: usize,
        names: Vec<String>,
        kind: JoinType,
    ) -> Result<Vec<Expr>> {
        let (mut merged, mut conditions) = (Vec::new(), Vec::new());
        for name in names {
            let side = |columns: &[Column]| {
                let found = only(columns.iter().filter(|column| !column.is_merged), &name)?
                    .map(|column| column.value.clone());
                found.ok_or_else(|| {
                    Code::UndefinedColumn
                        .because(format!("column \"{name}\" of USING is not in both tables"))
                })
            };
            let pair = [side(&columns[..left_count])?, side(&columns[left_count..])?];
            conditions.push(self.cx.compare(&pair[0], Operator::Eq, &pair[1])?);
            let (pair, _) = self.cx.unify(&pair)?;
            let value = match kind {
                JoinType::Full => self.cx.call("coalesce", &pair)?,
                _ => pair[usize::from(kind == JoinType::Right)].clone(),
            };
            columns
                .iter_mut()
                .filter(|column| column.name == name)
                .for_each(|column| column.is_merged = true);
            merged.push(Column::new(&name, value));
        }
        columns.splice(0..0, merged);
        Ok(conditions)
    }
}
