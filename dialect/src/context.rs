//! What binding one query needs at every step: the session, the catalog, and the place in the text.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use datafusion::execution::FunctionRegistry;

use crate::catalog::Catalog;
use crate::error::{Place, Result};
use crate::kernel::{self, Value};
use crate::session::Session;
use crate::types::Type;
use crate::values::Datum;
use crate::values::datetime::SessionTime;

pub(crate) struct Context<'a> {
    pub(crate) session: &'a Session,
    pub(crate) time: SessionTime,
    pub(crate) catalog: Arc<Catalog>,
    /// DataFusion's functions that a query may call.
    pub(crate) engine: &'a dyn FunctionRegistry,
    /// Of the expression that is being bound. An error at run time points there.
    pub(crate) place: Cell<Option<Place>>,
    /// As they were given, or as their first use has decided.
    pub(crate) parameter_types: RefCell<Vec<Type>>,
}

impl Context<'_> {
    /// A function of single values, which is also given nulls.
    pub(crate) fn lax(
        &self,
        name: &str,
        args: Vec<Value>,
        returns: Type,
        function: impl Fn(&[Datum]) -> Result<Datum> + Send + Sync + 'static,
    ) -> Value {
        let body = kernel::by_row(returns.clone(), function);
        kernel::call(name, args, returns, self.place.get(), body)
    }

    /// A function of single values, whose result is null if one of them is.
    pub(crate) fn strict<T: Into<Datum>>(
        &self,
        name: &str,
        args: Vec<Value>,
        returns: Type,
        function: impl Fn(&[Datum]) -> Result<T> + Send + Sync + 'static,
    ) -> Value {
        self.lax(name, args, returns, move |row| {
            match row.iter().any(Datum::is_null) {
                true => Ok(Datum::Null),
                false => function(row).map(Into::into),
            }
        })
    }
}
