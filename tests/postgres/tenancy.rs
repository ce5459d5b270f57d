//! Through the port, too, nobody learns anything of another's rows, or reaches a file.

use super::protocol::NO_TIMEOUT;
use super::{CABLE, check, clients, scenario, with_port};
use crate::api::import;
use crate::ops::incidents::burst;
use crate::ops::usual::import_outage;
use crate::ops::{BRISK, await_judged};
use crate::support::Run;
use crate::support::generate::millis;

#[test]
fn a_tenant_gets_only_its_own_rows_whatever_it_sets() {
    check("tenancy.rows", "");
}

#[test]
fn the_catalog_and_errors_name_no_hidden_column_and_nothing_of_another_client() {
    check("tenancy.catalog_and_errors", "");
}

#[test]
fn only_a_connections_own_key_cancels_its_query() {
    check("tenancy.cancel_keys", NO_TIMEOUT);
}

#[test]
fn no_statement_writes_a_table_or_touches_a_file() {
    check("tenancy.files", "");
}

#[test]
fn the_table_of_incidents_gives_each_client_what_the_route_gives_it() {
    let usual = "incidents.authz_conversion_drop = 0.25";
    let server = with_port(&format!("{BRISK}{usual}\n{}", clients())).start();
    let noon = millis("2026-03-01T20:00:00Z");
    let failed_logins =
        ["NEWS", "SPORT"].map(|requestor| burst(noon, "authn_attempt", (requestor, CABLE), 0..100));
    import(server.data(), &failed_logins.concat());
    import_outage(&server, "4.2.0-secret");
    await_judged(server.data());
    scenario("tenancy.incidents", &server, &[]).succeeds();
}
