//! Turns a query into a logical plan, with PostgreSQL's rules for names and types.
//!
//! Every column that a plan makes gets a name of its own, such as `mvpd#7`. What the query calls it is known
//! only to the [`Scope`](scope::Scope), so two columns may share a name, and no plan needs qualifiers.

mod attach;
mod calls;
mod decorrelate;
mod expressions;
mod from;
mod grouping;
mod literals;
mod names;
mod predicates;
mod query;
mod scope;
mod select;
mod set_operations;
mod subqueries;

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::MemTable;
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, ident};
use datafusion::sql::sqlparser::ast::{self, Spanned};

use self::scope::{Column, Relation, Scope};
use crate::catalog::Catalog;
use crate::context::Context;
use crate::error::{Error, Place, Result, unsupported};
use crate::kernel::Value;
use crate::session::{Session, Table};
use crate::types::Type;
use crate::values::datetime::{self, SessionTime};

pub struct Plan {
    pub logical: LogicalPlan,
    /// The name and type of each column of the result.
    pub columns: Vec<(String, Type)>,
    pub parameters: Vec<Type>,
    /// To be run first, in this order.
    pub shared: Vec<SharedRows>,
}

/// Rows that the plan reads twice, and that could differ between two runs, as with `LIMIT` or `random()`.
pub struct SharedRows {
    pub logical: LogicalPlan,
    /// Empty, with one partition, until the caller fills it.
    pub table: Arc<MemTable>,
}

struct Binder<'a> {
    cx: Context<'a>,
    names_made: Cell<usize>,
    subqueries: RefCell<Vec<Subquery>>,
    shared: RefCell<Vec<SharedRows>>,
}

/// One in an expression, until it is joined to the rows that need it.
#[derive(Clone)]
struct Subquery {
    plan: LogicalPlan,
    /// The outer references that are the first arguments of its stand-in.
    refs: Vec<datafusion::common::Column>,
    kind: Kind,
}

#[derive(Clone)]
enum Kind {
    /// The plan has exactly one row, and this is its column.
    Row(Expr),
    /// Whether there is a row in which these equal the stand-in's other arguments.
    Exists(Vec<Expr>),
}

/// `engine` has DataFusion's functions that the query may call. The query must only read.
pub fn plan(
    query: &ast::Query,
    session: &Session,
    tables: &[Table],
    engine: &dyn FunctionRegistry,
) -> Result<Plan, Error> {
    let now = datetime::from_micros(session.now.timestamp_micros())?;
    let binder = Binder {
        cx: Context {
            session,
            time: SessionTime {
                zone: session.settings.zone(),
                now,
            },
            catalog: Arc::new(Catalog::new(tables, session)),
            engine,
            place: Cell::default(),
            parameter_types: RefCell::new(
                session
                    .parameters
                    .iter()
                    .map(|parameter| parameter.ty.clone())
                    .collect(),
            ),
        },
        names_made: Cell::default(),
        subqueries: RefCell::default(),
        shared: RefCell::default(),
    };
    let relation = binder.query(query, &Scope::default())?;
    if relation.columns.is_empty() {
        return Err(unsupported("a result without columns", "Write SELECT 1."));
    }
    // A `regclass` is shown as its name.
    let shown = relation
        .columns
        .iter()
        .map(|column| match &column.value.ty {
            ty if ty.is_oid() && *ty != Type::Oid => binder.cx.cast(&column.value, &Type::Text),
            _ => Ok(column.value.clone()),
        });
    let shown = shown.collect::<Result<Vec<_>>>()?;
    let names = relation.columns.iter().map(|column| column.name.clone());
    let columns = names
        .zip(shown.iter().map(|value| value.ty.or_text()))
        .collect();
    let (logical, _) = binder.project(
        relation.sorted()?,
        shown.into_iter().map(|value| value.expr),
    )?;
    Ok(Plan {
        logical,
        columns,
        parameters: binder
            .cx
            .parameter_types
            .borrow()
            .iter()
            .map(Type::or_text)
            .collect(),
        shared: binder.shared.take(),
    })
}

impl Binder<'_> {
    fn fresh_name(&self, stem: &str) -> String {
        self.names_made.set(self.names_made.get() + 1);
        format!("{}#{}", stem_of(stem), self.names_made.get())
    }

    /// The expression under a fresh name, and the column that this makes.
    fn named(&self, expr: Expr) -> (Expr, Expr) {
        let name = self.fresh_name(expr.try_as_col().map_or("", |column| &column.name));
        (expr.alias(&name), ident(name))
    }

    /// A plan with just these columns, and the new name of each.
    fn project(
        &self,
        plan: LogicalPlan,
        exprs: impl IntoIterator<Item = Expr>,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let (exprs, columns): (Vec<_>, _) = exprs.into_iter().map(|expr| self.named(expr)).unzip();
        Ok((
            LogicalPlanBuilder::from(plan).project(exprs)?.build()?,
            columns,
        ))
    }

    /// A plan with these columns after its own.
    fn extend(
        &self,
        plan: LogicalPlan,
        exprs: impl IntoIterator<Item = Expr>,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let (exprs, columns): (Vec<_>, _) = exprs.into_iter().map(|expr| self.named(expr)).unzip();
        let all = [columns_of(&plan), exprs].concat();
        Ok((
            LogicalPlanBuilder::from(plan).project(all)?.build()?,
            columns,
        ))
    }

    /// The relation with a column of its plan for each of its values, under names that no other has.
    fn renamed(&self, relation: Relation) -> Result<Relation> {
        let Relation {
            plan,
            mut columns,
            mut order,
        } = relation;
        let values = columns.iter_mut().map(|column| &mut column.value.expr);
        let slots = Vec::from_iter(values.chain(order.iter_mut().map(|key| &mut key.expr)));
        let (plan, made) = self.project(plan, slots.iter().map(|slot| (**slot).clone()))?;
        slots
            .into_iter()
            .zip(made)
            .for_each(|(slot, column)| *slot = column);
        Ok(Relation {
            plan,
            columns,
            order,
        })
    }

    /// Binds something that starts at `place`, to which its errors then point.
    fn at<T>(&self, place: Option<Place>, bind: impl FnOnce() -> Result<T>) -> Result<T> {
        let place = place.or(self.cx.place.get());
        let outer = self.cx.place.replace(place);
        let bound = bind().map_err(|error| error.at(place));
        self.cx.place.set(outer);
        bound
    }
}

fn place_of(node: &impl Spanned) -> Option<Place> {
    Place::of(node.span().start)
}

/// A column's name without its number.
fn stem_of(name: &str) -> &str {
    name.split('#').next().unwrap_or_default()
}

fn columns_of(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema()
        .columns()
        .into_iter()
        .map(Expr::Column)
        .collect()
}

fn one_row() -> Result<LogicalPlan> {
    Ok(LogicalPlanBuilder::empty(true).build()?)
}

fn unnamed(value: Value) -> Column {
    Column::new("?column?", value)
}

/// The outermost parts of the expressions that are wanted, each once.
fn find_all<'a>(
    exprs: impl IntoIterator<Item = &'a Expr>,
    is_wanted: impl Fn(&Expr) -> bool,
) -> Vec<Expr> {
    let mut found = Vec::new();
    for expr in exprs {
        _ = expr.apply(|part| {
            if !is_wanted(part) {
                return Ok(TreeNodeRecursion::Continue);
            }
            if !found.contains(part) {
                found.push(part.clone());
            }
            Ok(TreeNodeRecursion::Jump)
        });
    }
    found
}

/// Puts each of `new` where the one of `old` at its place stands.
fn replace_all(exprs: &mut [Expr], old: &[Expr], new: &[Expr]) -> Result<()> {
    for expr in exprs {
        let replaced = std::mem::take(expr).transform_down(|part| {
            Ok(
                match old
                    .iter()
                    .position(|old| *old == part && old.as_literal().is_none())
                {
                    Some(at) => Transformed::new(new[at].clone(), true, TreeNodeRecursion::Jump),
                    None => Transformed::no(part),
                },
            )
        });
        *expr = replaced?.data;
    }
    Ok(())
}
