//! Lets through exactly one query that only reads, and is shallow enough to plan.

use std::ops::ControlFlow;

use datafusion::error::DataFusionError;
use datafusion::sql::parser::{DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Expr, Query, Select, SetExpr, TableFactor, Visit, Visitor,
};
use datafusion::sql::sqlparser::parser::ParserError;

use super::job::Outcome;
use crate::config::QueryConfig;

const ONE_QUERY: &str = "Only one query is accepted, and it may only read: SELECT, WITH or VALUES. \
    To list the tables, SELECT * FROM information_schema.columns.";

/// The query, and whether `EXPLAIN` stood before it.
pub(super) fn parse(sql: &str, limits: &QueryConfig) -> Result<(Statement, bool), Outcome> {
    let parsed = DFParserBuilder::new(sql)
        // A subquery takes the parser two levels, and should count as one.
        .with_recursion_limit(limits.sql_depth * 2 + 8)
        .build()
        .and_then(|mut parser| parser.parse_statements());
    let mut statements = parsed.map_err(|error| match error.find_root() {
        DataFusionError::SQL(cause, _) => match &**cause {
            ParserError::RecursionLimitExceeded => Outcome::too_deep(limits),
            ParserError::ParserError(text) | ParserError::TokenizerError(text) => {
                Outcome::Refused(format!("The query is not valid SQL: {text}"))
            }
        },
        other => Outcome::Refused(other.strip_backtrace()),
    })?;

    let only = statements.pop_front().filter(|_| statements.is_empty());
    let (only, is_explained) = match only {
        Some(Statement::Explain(explain))
            if !explain.options.analyze && !explain.options.verbose =>
        {
            (Some(*explain.statement), true)
        }
        other => (other, false),
    };
    let Some(Statement::Statement(statement)) = only else {
        return Err(Outcome::Refused(ONE_QUERY.into()));
    };
    let mut walk = Walk {
        limits,
        depths: Vec::new(),
    };
    match statement.visit(&mut walk) {
        ControlFlow::Continue(()) => Ok((Statement::Statement(statement), is_explained)),
        ControlFlow::Break(refusal) => Err(refusal),
    }
}

/// The parser builds `1+1+1…` and `… UNION … UNION …` in a loop, so its own limit misses them. The
/// planner turns those, and lists of joins and of CTEs, into trees that are as deep as they are long.
struct Walk<'a> {
    limits: &'a QueryConfig,
    /// The depth inside each node that the walk has entered and not left.
    depths: Vec<usize>,
}

impl Walk<'_> {
    fn enter(&mut self, levels: usize) -> ControlFlow<Outcome> {
        let depth = self.depths.last().unwrap_or(&0) + levels;
        if depth > self.limits.sql_depth {
            return ControlFlow::Break(Outcome::too_deep(self.limits));
        }
        self.depths.push(depth);
        ControlFlow::Continue(())
    }

    fn leave(&mut self) -> ControlFlow<Outcome> {
        self.depths.pop();
        ControlFlow::Continue(())
    }
}

fn refuse_if(is_wrong: bool, cause: &str) -> ControlFlow<Outcome> {
    if is_wrong {
        ControlFlow::Break(Outcome::Refused(cause.into()))
    } else {
        ControlFlow::Continue(())
    }
}

impl Visitor for Walk<'_> {
    type Break = Outcome;

    fn pre_visit_statement(&mut self, statement: &ast::Statement) -> ControlFlow<Outcome> {
        refuse_if(!matches!(statement, ast::Statement::Query(_)), ONE_QUERY)
    }

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Outcome> {
        let with = query.with.as_ref();
        refuse_if(
            with.is_some_and(|with| with.recursive),
            "WITH RECURSIVE is not allowed, as it may never end.",
        )?;
        let mut levels =
            1 + with.map_or(0, |with| with.cte_tables.len()) + query.pipe_operators.len();
        let mut bodies = vec![&*query.body];
        while let Some(body) = bodies.pop() {
            if let SetExpr::SetOperation { left, right, .. } = body {
                levels += 1;
                bodies.extend([&**left, &**right]);
            }
        }
        self.enter(levels)
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<Outcome> {
        self.leave()
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<Outcome> {
        refuse_if(select.into.is_some(), ONE_QUERY)?;
        let tables: usize = select.from.iter().map(|from| 1 + from.joins.len()).sum();
        self.enter(tables.saturating_sub(1))
    }

    fn post_visit_select(&mut self, _: &Select) -> ControlFlow<Outcome> {
        self.leave()
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<Outcome> {
        let is_function = matches!(
            factor,
            TableFactor::Table { args: Some(_), .. }
                | TableFactor::Function { .. }
                | TableFactor::TableFunction { .. }
        );
        refuse_if(
            is_function,
            "Table functions are not allowed. Select from events, daily or monthly.",
        )?;
        self.enter(match factor {
            TableFactor::NestedJoin {
                table_with_joins, ..
            } => table_with_joins.joins.len(),
            _ => 0,
        })
    }

    fn post_visit_table_factor(&mut self, _: &TableFactor) -> ControlFlow<Outcome> {
        self.leave()
    }

    fn pre_visit_expr(&mut self, _: &Expr) -> ControlFlow<Outcome> {
        self.enter(1)
    }

    fn post_visit_expr(&mut self, _: &Expr) -> ControlFlow<Outcome> {
        self.leave()
    }
}
