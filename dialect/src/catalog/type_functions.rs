//! The functions that read and write each type. None can be called, but drivers know a type by their names.

use crate::types::TYPES;

/// PostgreSQL's own lie below and around this.
const FIRST_OID: i64 = 9000;
const DIRECTIONS: [&str; 4] = ["in", "out", "recv", "send"];
/// Their functions are named like `date_recv`, and the others' like `int8recv`.
const WITH_UNDERSCORE: &str =
    "array date time timestamp timestamptz interval numeric json jsonb record";

/// Each one's oid and name.
pub(super) fn functions() -> impl Iterator<Item = (i64, String)> {
    let types = TYPES.iter().map(|info| info.internal_name).chain(["array"]);
    (FIRST_OID..).zip(types.flat_map(names_of))
}

pub(super) fn function_oid(name: &str) -> Option<i64> {
    functions()
        .find(|function| function.1 == name)
        .map(|function| function.0)
}

/// For input, output, receiving and sending.
pub(super) fn names_of(ty: &str) -> [String; 4] {
    let gap = if WITH_UNDERSCORE.split(' ').any(|name| name == ty) {
        "_"
    } else {
        ""
    };
    DIRECTIONS.map(|direction| format!("{ty}{gap}{direction}"))
}
