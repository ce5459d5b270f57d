//! The type and the expression of each function, operator and cast.
//!
//! Each module matches a call by its name and its number of arguments, and gives `None` for those of others.

pub(crate) mod aggregates;
pub(crate) mod arithmetic;
pub(crate) mod arrays;
mod call;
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

pub(crate) use self::call::Call;
use crate::context::Context;
use crate::error::Result;
use crate::kernel::Value;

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
}
