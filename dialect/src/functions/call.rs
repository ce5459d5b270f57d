//! A call that is being bound, and the ways to give it a body.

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

    /// DataFusion's functions know no `numeric`, and take a timestamp without a zone as such.
    pub(super) fn engine_args(&self) -> Result<Vec<Value>> {
        let convert = |arg: &Value| match arg.ty {
            Type::WHOLE => self.cx.cast(arg, &Type::Int8),
            Type::Numeric(_) => self.cx.cast(arg, &Type::Float8),
            _ => Ok(arg.clone()),
        };
        self.args.iter().map(convert).collect()
    }

    /// The result of a call that `build` makes, with the type that DataFusion finds for it.
    pub(super) fn engine_result(
        &self,
        args: Vec<Value>,
        build: impl Fn(Vec<Expr>) -> Expr,
    ) -> Result<Value> {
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
