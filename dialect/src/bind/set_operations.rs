//! `UNION`, `INTERSECT`, `EXCEPT` and `VALUES`.

use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};
use datafusion::sql::sqlparser::ast::{self, SetExpr, SetOperator, SetQuantifier};

use super::scope::{Column, Relation, Scope};
use super::{Binder, columns_of, find_all, one_row, place_of};
use crate::error::{Code, Result, unrecognized};
use crate::functions::cast::common_type;
use crate::kernel::Value;
use crate::types::Type;

impl Binder<'_> {
    pub(super) fn body(&self, body: &SetExpr, scope: &Scope) -> Result<Relation> {
        match body {
            SetExpr::Select(select) => self.select(select, &[], scope),
            SetExpr::Query(query) => self.query(query, scope),
            SetExpr::Values(values) => self.values(values, scope),
            SetExpr::SetOperation {
                left,
                op,
                set_quantifier,
                right,
            } => {
                let is_all = match set_quantifier {
                    SetQuantifier::All => true,
                    SetQuantifier::Distinct | SetQuantifier::None => false,
                    _ => return Err(Code::Syntax.because("syntax error: BY NAME")),
                };
                let sides = [self.body(left, scope)?, self.body(right, scope)?];
                self.at(place_of(&**right), || self.combine(sides, op, is_all))
            }
            _ => Err(unrecognized("this kind of query", "Write SELECT * FROM ….")),
        }
    }

    fn combine(
        &self,
        [left, right]: [Relation; 2],
        op: &SetOperator,
        is_all: bool,
    ) -> Result<Relation> {
        if left.columns.len() != right.columns.len() {
            return Err(Code::Syntax.because(format!(
                "each {op} query must have the same number of columns"
            )));
        }
        let pairs = left.columns.iter().zip(&right.columns);
        let types = pairs
            .map(|(a, b)| common_type([&a.value.ty, &b.value.ty].into_iter()))
            .collect::<Result<Vec<_>>>()?;
        // Each row says which side it is from, for the operations that count them.
        let side = |relation: &Relation, tags: [i64; 2]| -> Result<LogicalPlan> {
            let values = relation
                .columns
                .iter()
                .zip(&types)
                .map(|(column, ty)| Ok(self.cx.convert(&column.value, ty)?.expr));
            let tags = tags
                .into_iter()
                .filter(|_| *op != SetOperator::Union)
                .map(lit);
            Ok(self
                .project(
                    relation.plan.clone(),
                    values.collect::<Result<Vec<_>>>()?.into_iter().chain(tags),
                )?
                .0)
        };
        let mut plan = LogicalPlanBuilder::from(side(&left, [1, 0])?)
            .union(side(&right, [0, 1])?)?
            .build()?;
        let mut keys = columns_of(&plan);
        let tags = keys.split_off(types.len());
        if !is_all || !tags.is_empty() {
            let counts;
            (plan, _, counts) =
                self.aggregate(plan, &keys, &Vec::from_iter(tags.into_iter().map(sum)))?;
            if let [of_left, of_right] = &counts[..] {
                plan = self.keep_copies(
                    plan,
                    [of_left, of_right].map(|count| Value::new(count.clone(), Type::Int8)),
                    op,
                    is_all,
                )?;
            }
        }
        let columns = left.columns.iter().zip(keys).zip(types);
        let columns = columns
            .map(|((column, key), ty)| Column::new(&column.name, Value::new(key, ty)))
            .collect();
        self.renamed(Relation::new(plan, columns))
    }

    /// For distinct rows, each with how often either side has it.
    fn keep_copies(
        &self,
        plan: LogicalPlan,
        counts: [Value; 2],
        op: &SetOperator,
        is_all: bool,
    ) -> Result<LogicalPlan> {
        let copies = if *op == SetOperator::Intersect {
            self.cx.call("least", &counts)?
        } else {
            self.cx.operate("-", &counts)?
        };
        let is_kept = match op {
            SetOperator::Intersect => copies.expr.clone().gt(lit(0_i64)),
            _ if is_all => copies.expr.clone().gt(lit(0_i64)),
            _ => counts[1].expr.clone().eq(lit(0_i64)),
        };
        let plan = LogicalPlanBuilder::from(plan).filter(is_kept)?.build()?;
        match is_all {
            true => Ok(self.unnest(plan, vec![self.series(copies)?.expr])?.0),
            false => Ok(plan),
        }
    }

    fn values(&self, values: &ast::Values, outer: &Scope) -> Result<Relation> {
        let (scope, width) = (
            outer.inner(&[]),
            values.rows.first().map_or(0, |row| row.content.len()),
        );
        if values.rows.iter().any(|row| row.content.len() != width) {
            return Err(Code::Syntax.because("VALUES lists must all be the same length"));
        }
        let (mut rows, mut types) = (vec![Vec::new(); values.rows.len()], Vec::new());
        for at in 0..width {
            let cells = values
                .rows
                .iter()
                .map(|row| self.expr(&row.content[at], &scope))
                .collect::<Result<Vec<_>>>()?;
            let (cells, ty) = self.at(place_of(values), || self.cx.unify(&cells))?;
            rows.iter_mut()
                .zip(cells)
                .for_each(|(row, cell)| row.push(cell.expr));
            types.push(ty);
        }
        let needs_rows = |part: &Expr| {
            matches!(
                part,
                Expr::OuterReferenceColumn(..) | Expr::ScalarSubquery(_)
            ) || self.is_subquery(part)
        };
        let plan = if find_all(rows.iter().flatten(), needs_rows).is_empty() {
            LogicalPlanBuilder::values(rows)?.build()?
        } else {
            let mut plans = rows
                .into_iter()
                .map(|mut row| Ok(self.project(self.attach(one_row()?, &mut row)?, row)?.0));
            let first: Result<LogicalPlan> = plans.next().unwrap_or_else(one_row);
            plans
                .try_fold(LogicalPlanBuilder::from(first?), |all, next| -> Result<_> {
                    Ok(all.union(next?)?)
                })?
                .build()?
        };
        let columns = (1..).zip(columns_of(&plan)).zip(types);
        let columns = columns
            .map(|((number, expr), ty)| {
                Column::new(&format!("column{number}"), Value::new(expr, ty))
            })
            .collect();
        self.renamed(Relation::new(plan, columns))
    }
}
