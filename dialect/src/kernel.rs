//! Expressions with a PostgreSQL type, and functions of our own that DataFusion can call.

use std::fmt;
use std::hash::{Hash, Hasher};

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, cast,
    lit,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::scalar::ScalarValue;

use crate::error::{Place, Result};
use crate::types::Type;
use crate::values::{Datum, columns};

/// An expression, whose Arrow type is that of its [`Type`].
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Value {
    pub(crate) expr: Expr,
    pub(crate) ty: Type,
}

impl Value {
    pub(crate) fn new(expr: Expr, ty: Type) -> Self {
        Self { expr, ty }
    }

    pub(crate) fn bool(expr: Expr) -> Self {
        Self::new(expr, Type::Bool)
    }

    /// For an expression of another Arrow type, which Arrow's own cast converts rightly.
    pub(crate) fn converted(expr: Expr, ty: Type) -> Self {
        Self::new(cast(expr, ty.arrow()), ty)
    }

    pub(crate) fn literal(datum: impl Into<Datum>, ty: Type) -> Result<Self> {
        let array = columns::build(&ty, &[&datum.into()])?;
        Ok(Self::new(lit(ScalarValue::try_from_array(&array, 0)?), ty))
    }

    pub(crate) fn null(ty: Type) -> Result<Self> {
        Self::literal(Datum::Null, ty)
    }

    pub(crate) fn text(text: &str) -> Self {
        Self::new(lit(text), Type::Text)
    }

    pub(crate) fn int(number: i64) -> Self {
        Self::new(
            lit(number),
            if i32::try_from(number).is_ok() {
                Type::Int4
            } else {
                Type::Int8
            },
        )
    }

    /// As another type that is held in the same way.
    pub(crate) fn retyped(self, ty: Type) -> Self {
        Self { ty, ..self }
    }

    pub(crate) fn constant(&self) -> Option<Datum> {
        let value = self
            .expr
            .as_literal()
            .cloned()
            .or_else(|| self.evaluated())?;
        columns::read(&value.to_array().ok()?, 0).ok()
    }

    /// For one of DataFusion's expressions over constants, such as `least(10, 1000)`.
    fn evaluated(&self) -> Option<ScalarValue> {
        let needs_rows = |part: &Expr| {
            use Expr::{
                BinaryExpr, Case, Cast, InList, IsNotNull, IsNull, Literal, Not, ScalarFunction,
            };
            Ok(part.is_volatile_node()
                || !matches!(
                    part,
                    BinaryExpr(_)
                        | Case(_)
                        | Cast(_)
                        | InList(_)
                        | IsNotNull(_)
                        | IsNull(_)
                        | Literal(..)
                        | Not(_)
                        | ScalarFunction(_)
                ))
        };
        if self.expr.exists(needs_rows).ok()? {
            return None;
        }
        let simplifier = ExprSimplifier::new(SimplifyContext::default());
        let coerced = simplifier
            .coerce(self.expr.clone(), &DFSchema::empty())
            .ok()?;
        let value = simplifier.simplify(coerced).ok()?.as_literal()?.clone();
        (value.data_type() == self.ty.arrow()).then_some(value)
    }

    pub(crate) fn constant_text(&self) -> Option<String> {
        Some(self.expr.as_literal()?.try_as_str()??.to_owned())
    }
}

type Body = Box<dyn Fn(&[ColumnarValue], usize) -> Result<ArrayRef> + Send + Sync>;

/// Two with the same name and types must do the same, since DataFusion works out only one of them.
struct Kernel {
    identity: (String, Vec<Type>, Type),
    signature: Signature,
    place: Option<Place>,
    body: Body,
}

/// A call of `body`, which is given the arguments and the number of rows. Where all arguments are constants, so
/// is the result, unless it is an error: that waits until a row needs the value.
pub(crate) fn call(
    name: &str,
    args: Vec<Value>,
    returns: Type,
    place: Option<Place>,
    body: impl Fn(&[ColumnarValue], usize) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Value {
    let constants = args
        .iter()
        .map(|arg| Some(ColumnarValue::Scalar(arg.expr.as_literal()?.clone())));
    let folded = constants
        .collect::<Option<Vec<_>>>()
        .and_then(|constants| body(&constants, 1).ok());
    if let Some(constant) = folded.and_then(|array| ScalarValue::try_from_array(&array, 0).ok()) {
        return Value::new(lit(constant), returns);
    }
    let (exprs, types) = args.into_iter().map(|arg| (arg.expr, arg.ty)).unzip();
    let kernel = Kernel {
        identity: (name.to_owned(), types, returns.clone()),
        signature: Signature::variadic_any(Volatility::Immutable),
        place,
        body: Box::new(body),
    };
    Value::new(ScalarUDF::new_from_impl(kernel).call(exprs), returns)
}

/// Runs `function` on each row. A row like the one before it has the same result, as sorted days mostly do.
pub(crate) fn by_row(
    returns: Type,
    function: impl Fn(&[Datum]) -> Result<Datum> + Send + Sync + 'static,
) -> impl Fn(&[ColumnarValue], usize) -> Result<ArrayRef> + Send + Sync + 'static {
    move |args, rows| {
        let constant = |arg: &ColumnarValue| match arg {
            ColumnarValue::Scalar(value) => columns::read(&value.to_array()?, 0),
            ColumnarValue::Array(_) => Ok(Datum::Null),
        };
        let mut cells = args.iter().map(constant).collect::<Result<Vec<_>>>()?;
        let (mut results, mut result_of_row) = (Vec::new(), Vec::with_capacity(rows));
        for row in 0..rows {
            let mut is_new = row == 0;
            for (cell, arg) in cells.iter_mut().zip(args) {
                if let ColumnarValue::Array(array) = arg {
                    let datum = columns::read(array, row)?;
                    is_new = is_new || datum != *cell;
                    *cell = datum;
                }
            }
            if is_new {
                results.push(function(&cells)?);
            }
            result_of_row.push(results.len() as u32 - 1);
        }
        let distinct = columns::build(&returns, &Vec::from_iter(&results))?;
        match results.len() == rows {
            true => Ok(distinct),
            false => Ok(arrow::compute::take(
                &distinct,
                &arrow::array::UInt32Array::from(result_of_row),
                None,
            )?),
        }
    }
}

impl ScalarUDFImpl for Kernel {
    fn name(&self) -> &str {
        &self.identity.0
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> datafusion::error::Result<DataType> {
        Ok(self.identity.2.arrow())
    }

    fn invoke_with_args(
        &self,
        call: ScalarFunctionArgs,
    ) -> datafusion::error::Result<ColumnarValue> {
        let result = (self.body)(&call.args, call.number_rows);
        Ok(ColumnarValue::Array(
            result.map_err(|error| error.at(self.place))?,
        ))
    }
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.identity == other.identity
    }
}

impl Eq for Kernel {}

impl Hash for Kernel {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity.hash(state);
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}
