//! The Prometheus rules in `monitoring/`: they fire on the faults, and name what exists.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::stream::rig::{Rig, play};
use crate::support::kafka::Kafka;
use crate::support::{Run, eventually_eq, promtool, python, repository};

const RULES: &str = "monitoring/alerts.yml";
const SCENARIOS: &str = "monitoring/alerts.test.yml";

fn rules() -> Vec<Value> {
    let script = format!(
        "import json, yaml; groups = yaml.safe_load(open('{RULES}'))['groups']; \
         print(json.dumps([rule for group in groups for rule in group['rules']]))"
    );
    serde_json::from_value(python().args(["-c", &script]).succeeds().json()).unwrap()
}

fn read(path: &str) -> String {
    std::fs::read_to_string(repository().join(path)).unwrap()
}

#[test]
fn promtool_accepts_the_rules_and_each_fires_on_its_fault() {
    promtool()
        .args(["check", "rules", "--lint-fatal", RULES])
        .succeeds();
    promtool().args(["test", "rules", SCENARIOS]).succeeds();

    let scenarios = read(SCENARIOS);
    for rule in rules() {
        let alert = rule["alert"].as_str().unwrap();
        assert!(
            scenarios.contains(&format!(r#"alertname="{alert}""#)),
            "no fault fires {alert}"
        );
    }
}

#[test]
fn each_alert_links_to_a_section_of_the_runbook() {
    let runbook = read("docs/faults.md").to_lowercase();
    let links: Vec<_> = runbook
        .lines()
        .filter_map(|line| line.strip_prefix("## ").or(line.strip_prefix("### ")))
        .map(|heading| heading.replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), ""))
        .map(|heading| Value::from(format!("docs/faults.md#{}", heading.replace(' ', "-"))))
        .collect();
    for rule in rules() {
        assert!(links.contains(&rule["annotations"]["runbook"]), "{rule}");
    }
}

#[test]
fn every_metric_in_the_rules_is_one_that_a_server_exports() {
    let rules = rules();
    let named: BTreeSet<_> = rules
        .iter()
        .flat_map(|rule| {
            let expression = rule["expr"].as_str().unwrap();
            expression.split(|c: char| !c.is_alphanumeric() && c != '_')
        })
        .filter(|word| word.starts_with("esm_"))
        .collect();
    let receiver = super::receiver::Receiver::start(&[]);
    let mut rig = Rig::new(Kafka::shared());
    rig.config = receiver.config();
    let server = rig.serve("ingest,aggregate,query,entitlement").start();
    server.post_events(&[play("a")]);

    eventually_eq("metrics that are not exported", Vec::<&str>::new(), || {
        let missing = named.iter().filter(|name| server.metric(name).is_none());
        missing.copied().collect()
    });
}
