//! The JSON bodies of the REST routes. Those that the client also uses are defined in `esm-client`.

use std::collections::BTreeMap;

pub(crate) use esm_client::internal::wire::*;
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SessionState {
    pub(crate) existing_parameters: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) missing_parameters: Vec<String>,
    pub(crate) not_before: String,
    pub(crate) not_after: String,
    #[schema(value_type = Object)]
    pub(crate) device: serde_json::Value,
}
