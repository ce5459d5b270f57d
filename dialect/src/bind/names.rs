//! How names are spelt, and what a column without `AS` is called.

use datafusion::sql::sqlparser::ast::{
    AccessExpr, BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments,
    Ident, ObjectName, SelectItem, SetExpr, TrimWhereField,
};

use crate::catalog::TypeName;

pub(super) fn name_of(ident: &Ident) -> String {
    match ident.quote_style {
        Some(_) => ident.value.clone(),
        None => ident.value.to_ascii_lowercase(),
    }
}

pub(super) fn parts_of(name: &ObjectName) -> Vec<String> {
    name.0
        .iter()
        .filter_map(|part| part.as_ident().map(name_of))
        .collect()
}

/// Without its schema.
pub(super) fn last_part(name: &ObjectName) -> String {
    parts_of(name).pop().unwrap_or_default()
}

pub(super) fn trim_function(side: Option<&TrimWhereField>) -> &'static str {
    match side {
        Some(TrimWhereField::Leading) => "ltrim",
        Some(TrimWhereField::Trailing) => "rtrim",
        _ => "btrim",
    }
}

pub(super) fn column_name(expr: &Expr) -> String {
    own_name(expr)
        .or_else(|| kind_name(expr))
        .unwrap_or_else(|| "?column?".to_owned())
}

/// A name that lasts through casts.
fn own_name(expr: &Expr) -> Option<String> {
    let word = match expr {
        Expr::Identifier(ident) => return Some(name_of(ident)),
        Expr::CompoundIdentifier(parts) => return parts.last().map(name_of),
        Expr::Function(call) => return Some(last_part(&call.name)),
        Expr::Nested(inner)
        | Expr::Cast { expr: inner, .. }
        | Expr::Collate { expr: inner, .. } => return own_name(inner),
        Expr::Case { else_result, .. } => return own_name(else_result.as_ref()?),
        Expr::CompoundFieldAccess { root, access_chain } => {
            let field = access_chain.iter().rev().find_map(|step| match step {
                AccessExpr::Dot(field) => own_name(field),
                AccessExpr::Subscript(_) => None,
            });
            return field.or_else(|| own_name(root));
        }
        Expr::Subquery(query) => {
            let SetExpr::Select(select) = &*query.body else {
                return None;
            };
            return match select.projection.first()? {
                SelectItem::ExprWithAlias { alias, .. } => Some(name_of(alias)),
                SelectItem::UnnamedExpr(only) => Some(column_name(only)),
                _ => None,
            };
        }
        Expr::Extract { .. } => "extract",
        Expr::Ceil { .. } => "ceil",
        Expr::Floor { .. } => "floor",
        Expr::Position { .. } => "position",
        Expr::Substring {
            shorthand: true, ..
        } => "substr",
        Expr::Substring { .. } => "substring",
        Expr::Trim { trim_where, .. } => trim_function(trim_where.as_ref()),
        Expr::Overlay { .. } => "overlay",
        Expr::AtTimeZone { .. } => "timezone",
        Expr::BinaryOp {
            op: BinaryOperator::Overlaps,
            ..
        } => "overlaps",
        Expr::Exists { negated: false, .. } => "exists",
        Expr::Array(_) => "array",
        Expr::Tuple(_) => "row",
        _ => return None,
    };
    Some(word.to_owned())
}

fn kind_name(expr: &Expr) -> Option<String> {
    let data_type = match expr {
        Expr::Nested(inner) | Expr::CompoundFieldAccess { root: inner, .. } => {
            return kind_name(inner);
        }
        Expr::Case { .. } => return Some("case".to_owned()),
        Expr::Interval(_) => return Some("interval".to_owned()),
        Expr::Cast { data_type, .. } => data_type,
        Expr::TypedString(typed) => &typed.data_type,
        _ => return None,
    };
    Some(
        TypeName::parse(&data_type.to_string())
            .ok()?
            .internal_name
            .to_owned(),
    )
}

pub(super) fn symbol(op: &BinaryOperator) -> String {
    match op {
        BinaryOperator::PGCustomBinaryOperator(name) => name.last().cloned().unwrap_or_default(),
        other => other.to_string(),
    }
}

/// The fields of `(a, b)` or `ROW(a, b)`.
pub(super) fn fields_of(expr: &Expr) -> Option<Vec<&Expr>> {
    match expr {
        Expr::Tuple(fields) => Some(fields.iter().collect()),
        Expr::Function(Function {
            name,
            args: FunctionArguments::List(list),
            ..
        }) if last_part(name) == "row" => {
            let fields = list.args.iter().map(|arg| match arg {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(field)) => Some(field),
                _ => None,
            });
            fields.collect()
        }
        _ => None,
    }
}
