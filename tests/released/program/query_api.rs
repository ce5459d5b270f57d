//! The public items of `esm-query-api`.

use std::error::Error;
use std::fmt::Debug;
use std::io::Read;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use esm_access::{Access, Caller, Refusal};
use esm_aggregate::Warehouse;
use esm_query_api::{Answer, Engine, QueryConfig, QueryError, Wanted};
use serde::{Serialize, de::DeserializeOwned};
use utoipa::openapi::OpenApi;

use super::gives;

const _: fn(Engine, Access) -> Router = esm_query_api::router;
const _: fn() -> OpenApi = esm_query_api::openapi;
const _: fn() -> bool = esm_query_api::is_sql_worker;
const _: fn() -> ExitCode = esm_query_api::sql_worker;

implements!(Engine: Clone);
const _: fn(Warehouse, QueryConfig) -> Result<Engine> = Engine::new;
const _: fn(&Engine, &Caller, &str, Wanted) = |engine, caller, text, wanted| {
    gives::<Result<Answer, QueryError>>(engine.report(caller, text, wanted.clone()));
    gives::<Result<Answer, QueryError>>(engine.sql(caller, text, wanted));
};

implements!(Answer: IntoResponse);
const _: fn(&Answer) -> &HeaderMap = Answer::headers;
const _: fn(Answer) -> Box<dyn Read + Send> = Answer::into_reader;

implements!(Wanted: Clone + Debug + Default);
const _: fn(&str) -> Wanted = Wanted::format;

implements!(QueryConfig: Clone + Debug + Default + Serialize + DeserializeOwned);
literal! { QueryConfig {
    reports_at_once: usize, report_memory_mib: usize, report_rows: usize, report_timeout: Duration,
    sql_at_once: usize, sql_length: usize, sql_depth: usize, sql_rows: usize, sql_result_mib: usize,
    sql_memory_mib: usize, sql_spill_mib: usize, sql_timeout: Duration,
} }
const _: fn(QueryConfig) -> QueryConfig = QueryConfig::for_one_user;

implements!(QueryError: Error + IntoResponse + From<Refusal> + From<anyhow::Error>);
const _: fn(Refusal) -> QueryError = QueryError::Refused;
const _: fn(anyhow::Error) -> QueryError = QueryError::Failed;
const _: fn(QueryError) -> Option<String> = |error| match error {
    QueryError::Invalid(text)
    | QueryError::Forbidden(text)
    | QueryError::NotFound(text)
    | QueryError::NotAcceptable(text)
    | QueryError::Busy(text) => Some(text),
    QueryError::Refused(_) | QueryError::Failed(_) => None,
};
