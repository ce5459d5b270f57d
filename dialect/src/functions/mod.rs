//! The type and the expression of each function, operator and cast.
//!
//! Each module matches a call by its name and its number of arguments, and gives `None` for those of others.

pub(crate) mod aggregates;
pub(crate) mod arithmetic;
pub(crate) mod arrays;
pub(crate) mod cast;
pub(crate) mod compare;
mod conditional;
pub(crate) mod dates;
mod formatting;
mod json;
mod math;
pub(crate) mod operators;
pub(crate) mod patterns;
pub(crate) mod sets;
mod strings;
mod system;
mod tally;
pub(crate) mod windows;

use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit};
use datafusion::scalar::ScalarValue;

use crate::context::Context;
use crate::error::{Code, Error, Result};
use crate::kernel::Value;
use crate::types::Type;
use crate::values::Datum;

/// A function or an operator, and its arguments.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(crate) cx: &'a Context<'a>,
    pub(crate) name: &'a str,
    pub(crate) args: &'a [Value],
}

impl Context<'_> {
    pub(crate) fn call(&self, name: &str, args: &[Value]) -> Result<Value> {
        let call = Call {
            cx: self,
            name,
            args,
        };
        let modules = [
            conditional::bind,
            math::bind,
            strings::bind,
            patterns::bind,
            dates::bind,
            formatting::bind,
            json::bind,
            arrays::bind,
            system::bind,
        ];
        modules
            .iter()
            .find_map(|bind| bind(call).transpose())
            .unwrap_or_else(|| call.of_the_engine())
    }
}

impl Call<'_> {
    pub(crate) fn ty(&self, at: usize) -> &Type {
        self.args.get(at).map_or(&Type::Unknown, |arg| &arg.ty)
    }

    pub(crate) fn undefined(&self) -> Error {
        let types = Vec::from_iter(self.args.iter().map(|arg| arg.ty.to_string()));
        let message = match &types[..] {
            _ if self
                .name
                .starts_with(|first: char| first.is_alphabetic() || first == '_') =>
            {
                format!(
                    "function {}({}) does not exist",
                    self.name,
                    types.join(", ")
                )
            }
            [left, right] => format!("operator does not exist: {left} {} {right}", self.name),
            _ => format!("operator does not exist: {} {}", self.name, types.concat()),
        };
        Code::UndefinedFunction
            .because(message)
            .with_hint("Check its name, or cast the arguments, as in x::text or x::numeric.")
    }

    /// The arguments as these types. Types beyond the last argument are of optional ones.
    pub(crate) fn args_as(&self, types: &[Type]) -> Result<Vec<Value>> {
        let convert = |(arg, ty): (&Value, &Type)| {
            self.cx.implicitly(arg, ty)?.ok_or_else(|| self.undefined())
        };
        self.args.iter().zip(types).map(convert).collect()
    }

    /// All arguments as their common type, and that type.
    pub(crate) fn unified(&self) -> Result<(Vec<Value>, Type)> {
        self.cx.unify(self.args).map_err(|error| match error.code {
            Code::DatatypeMismatch => self.undefined(),
            _ => error,
        })
    }

    pub(crate) fn strict<T: Into<Datum>>(
        &self,
        types: &[Type],
        returns: Type,
        function: impl Fn(&[Datum]) -> Result<T> + Send + Sync + 'static,
    ) -> Result<Value> {
        Ok(self
            .cx
            .strict(self.name, self.args_as(types)?, returns, function))
    }

    pub(crate) fn lax(
        &self,
        types: &[Type],
        returns: Type,
        function: impl Fn(&[Datum]) -> Result<Datum> + Send + Sync + 'static,
    ) -> Result<Value> {
        Ok(self
            .cx
            .lax(self.name, self.args_as(types)?, returns, function))
    }

    /// DataFusion's function of this name, which means the same.
    pub(crate) fn native(&self, types: &[Type], returns: Type) -> Result<Value> {
        let function = self
            .cx
            .engine
            .udf(self.name)
            .map_err(|_| self.undefined())?;
        let args = self
            .args_as(types)?
            .into_iter()
            .map(|arg| arg.expr)
            .collect();
        Ok(Value::converted(function.call(args), returns))
    }

    /// One of DataFusion's functions that PostgreSQL lacks.
    fn of_the_engine(&self) -> Result<Value> {
        let function = self
            .cx
            .engine
            .udf(self.name)
            .map_err(|_| self.undefined())?;
        // Those take what `AT TIME ZONE` gives for an instant, which it is not here.
        if self.args.iter().any(dates::is_at_time_zone) {
            return Err(self.undefined());
        }
        // No type here holds nanoseconds, or a zone of its own.
        if matches!(
            (self.name, self.args.len()),
            ("to_timestamp_nanos", _) | ("from_unixtime", 2)
        ) {
            return Err(self.undefined());
        }
        let args = self.engine_args()?;
        self.engine_result(args, |args| function.call(args))
    }

    /// DataFusion's functions know no `numeric`, and take a timestamp without a zone as such.
    fn engine_args(&self) -> Result<Vec<Value>> {
        let convert = |arg: &Value| match arg.ty {
            Type::WHOLE => self.cx.cast(arg, &Type::Int8),
            Type::Numeric(_) => self.cx.cast(arg, &Type::Float8),
            _ => Ok(arg.clone()),
        };
        self.args.iter().map(convert).collect()
    }

    /// The result of a call that `build` makes, with the type that DataFusion finds for it.
    fn engine_result(&self, args: Vec<Value>, build: impl Fn(Vec<Expr>) -> Expr) -> Result<Value> {
        let naive =
            arrow::datatypes::DataType::Timestamp(arrow::datatypes::TimeUnit::Microsecond, None);
        let held = |arg: &Value, expr| {
            if arg.ty == Type::Timestamp {
                cast(expr, naive.clone())
            } else {
                expr
            }
        };
        let stand_in = |arg: &Value| match &arg.expr {
            Expr::Literal(..) => Ok(held(arg, arg.expr.clone())),
            _ => Ok(held(arg, lit(ScalarValue::try_from(arg.ty.arrow())?))),
        };
        let probe = build(args.iter().map(stand_in).collect::<Result<_>>()?);
        let found = probe.get_type(&DFSchema::empty()).ok();
        let ty = found
            .as_ref()
            .and_then(Type::of_arrow)
            .ok_or_else(|| self.undefined())?;
        Ok(Value::converted(
            build(args.iter().map(|arg| held(arg, arg.expr.clone())).collect()),
            ty,
        ))
    }
}
