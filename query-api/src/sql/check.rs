//! Lets through exactly one query that only reads, and is shallow enough to plan.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    self, Expr, Query, Select, SetExpr, TableFactor, Visit, Visitor,
};
use esm_dialect::{Code, Error, unsupported};

use crate::config::QueryConfig;

const ONE_QUERY: &str = "Only one query is accepted, and it may only read: SELECT, WITH or VALUES. \
    To list the tables, SELECT * FROM information_schema.columns.";

/// The first words of the statements that change something.
pub(crate) const WRITES: [&str; 16] = [
    "insert", "update", "delete", "merge", "truncate", "create", "alter", "drop", "grant",
    "revoke", "comment", "vacuum", "analyze", "reindex", "refresh", "lock",
];

pub(super) struct Checked {
    pub(super) query: Box<Query>,
    /// Whether `EXPLAIN` stood before it.
    pub(super) is_explained: bool,
}

pub(super) fn too_deep(limits: &QueryConfig) -> Error {
    Code::ProgramLimit.because(format!(
        "The query nests or chains deeper than the limit of {} (query.sql_depth). \
         In place of a long chain of OR, write IN (…).",
        limits.sql_depth
    ))
}

/// A subquery takes a parser two levels, and should count as one.
pub(super) fn parser_depth(limits: &QueryConfig) -> usize {
    limits.sql_depth * 2 + 8
}

pub(super) fn parse(sql: &str, limits: &QueryConfig) -> Result<Checked, Error> {
    match esm_dialect::parse(sql, parser_depth(limits)) {
        Err(error) if error.code == Code::ProgramLimit => Err(too_deep(limits)),
        Err(_) if writes(sql) => Err(Code::FeatureNotSupported.because(ONE_QUERY)),
        statements => check(statements?, limits),
    }
}

fn writes(sql: &str) -> bool {
    let statements = esm_dialect::split(sql).unwrap_or_default();
    statements
        .iter()
        .any(|(words, _)| WRITES.contains(&words[0].text.as_str()))
}

pub(super) fn check(
    mut statements: Vec<ast::Statement>,
    limits: &QueryConfig,
) -> Result<Checked, Error> {
    let (only, is_explained) = match statements.pop().filter(|_| statements.is_empty()) {
        Some(ast::Statement::Explain {
            statement,
            analyze: false,
            verbose: false,
            options: None,
            ..
        }) => (Some(*statement), true),
        other => (other, false),
    };
    let Some(ast::Statement::Query(query)) = only else {
        return Err(Code::FeatureNotSupported.because(ONE_QUERY));
    };
    let mut walk = Walk {
        limits,
        depths: Vec::new(),
    };
    match query.visit(&mut walk) {
        ControlFlow::Continue(()) => Ok(Checked {
            query,
            is_explained,
        }),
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
    fn enter(&mut self, levels: usize) -> ControlFlow<Error> {
        let depth = self.depths.last().unwrap_or(&0) + levels;
        if depth > self.limits.sql_depth {
            return ControlFlow::Break(too_deep(self.limits));
        }
        self.depths.push(depth);
        ControlFlow::Continue(())
    }

    fn leave(&mut self) -> ControlFlow<Error> {
        self.depths.pop();
        ControlFlow::Continue(())
    }
}

fn refuse_if(is_wrong: bool, cause: &str) -> ControlFlow<Error> {
    if is_wrong {
        ControlFlow::Break(Code::FeatureNotSupported.because(cause))
    } else {
        ControlFlow::Continue(())
    }
}

impl Visitor for Walk<'_> {
    type Break = Error;

    fn pre_visit_statement(&mut self, statement: &ast::Statement) -> ControlFlow<Error> {
        refuse_if(!matches!(statement, ast::Statement::Query(_)), ONE_QUERY)
    }

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Error> {
        let with = query.with.as_ref();
        if with.is_some_and(|with| with.recursive) {
            let refusal = Code::FeatureNotSupported
                .because("WITH RECURSIVE is not allowed, as it may never end");
            return ControlFlow::Break(
                refusal.with_hint("generate_series gives a row for each number or day."),
            );
        }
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

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<Error> {
        self.leave()
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<Error> {
        refuse_if(select.into.is_some(), ONE_QUERY)?;
        let tables: usize = select.from.iter().map(|from| 1 + from.joins.len()).sum();
        self.enter(tables.saturating_sub(1))
    }

    fn post_visit_select(&mut self, _: &Select) -> ControlFlow<Error> {
        self.leave()
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<Error> {
        if let TableFactor::Table {
            sample: Some(_), ..
        }
        | TableFactor::Derived {
            sample: Some(_), ..
        } = factor
        {
            return ControlFlow::Break(unsupported("TABLESAMPLE", "Write WHERE random() < 0.01."));
        }

        self.enter(match factor {
            TableFactor::NestedJoin {
                table_with_joins, ..
            } => table_with_joins.joins.len(),
            _ => 0,
        })
    }

    fn post_visit_table_factor(&mut self, _: &TableFactor) -> ControlFlow<Error> {
        self.leave()
    }

    fn pre_visit_expr(&mut self, _: &Expr) -> ControlFlow<Error> {
        self.enter(1)
    }

    fn post_visit_expr(&mut self, _: &Expr) -> ControlFlow<Error> {
        self.leave()
    }
}
