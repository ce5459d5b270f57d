//! One broker with TLS, SASL and ACLs, for all the tests that need them.
//!
//! The tests' own tools use its plain listener, as a super user.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use crate::stream::rig::Rig;
use crate::support::kafka::Kafka;
use crate::support::lasting_port;
use crate::support::{Run, python, repository};

pub const PASSWORD: &str = "a-password-for-these-tests";

/// An operation, a type of resource and its name, which is a prefix if it ends in `*`.
pub type Acl = [String; 3];

pub fn acl(operation: &str, kind: &str, name: &str) -> Acl {
    [operation, kind, name].map(str::to_owned)
}

pub struct Secured {
    pub kafka: Kafka,
    /// The listener for SCRAM and OAUTHBEARER, over TLS.
    pub sasl: String,
    /// The listener for mutual TLS.
    pub mutual: String,
    certificates: PathBuf,
}

impl Secured {
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Secured> = LazyLock::new(Secured::start);
        &SHARED
    }

    fn start() -> Self {
        let mut kafka = Kafka::stopped();
        let certificates = kafka.folder().join("certificates");
        make_certificates(&certificates);
        let [sasl, mutual] = [(); 2].map(|()| format!("127.0.0.1:{}", lasting_port()));
        let listeners = format!(
            "PLAINTEXT://{},SASL_SSL://{sasl},SSL://{mutual}",
            kafka.brokers()
        );
        let (controller, folder) = (kafka.controller(), certificates.display());
        let (security, own) = ("org.apache.kafka.common.security", "listener.name.sasl_ssl");
        kafka.properties = format!(
            "listeners={listeners},CONTROLLER://{controller}
            advertised.listeners={listeners}
            listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL
            ssl.keystore.type=PEM
            ssl.keystore.location={folder}/broker.pem
            ssl.truststore.type=PEM
            ssl.truststore.location={folder}/trusted/ca.crt
            listener.name.ssl.ssl.client.auth=required
            sasl.enabled.mechanisms=SCRAM-SHA-512,OAUTHBEARER
            {own}.scram-sha-512.sasl.jaas.config={security}.scram.ScramLoginModule required;
            {own}.oauthbearer.sasl.jaas.config={security}.oauthbearer.OAuthBearerLoginModule required \
                unsecuredLoginStringClaim_sub=\"broker\";
            {own}.oauthbearer.connections.max.reauth.ms=3600000
            authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
            super.users=User:ANONYMOUS"
        );
        kafka.restart();
        Self {
            kafka,
            sasl,
            mutual,
            certificates,
        }
    }

    /// A file that [`make_certificates`] made.
    pub fn file(&self, name: &str) -> String {
        self.certificates.join(name).display().to_string()
    }

    /// A deployment on the SASL listener, with its topics made, and no way to log in yet.
    pub fn rig(&self) -> Rig {
        let mut rig = Rig::new(&self.kafka);
        let topics = &rig.topics;
        for topic in [
            &topics.events,
            &topics.rejects,
            &topics.metrics,
            &topics.alerts,
        ] {
            self.kafka.create_topic(topic, 1);
        }
        rig.brokers.clone_from(&self.sasl);
        rig
    }

    pub fn add_user(&self, user: &str) {
        self.admin("user", user, &[PASSWORD.to_owned()]);
    }

    /// The lines of `esm.toml` that log in as `user` and trust the broker.
    pub fn login(&self, user: &str) -> String {
        scram(user, PASSWORD) + &properties(&[("ssl.ca.location", &self.file("trusted/ca.crt"))])
    }

    pub fn grant(&self, user: &str, acls: &[Acl]) {
        self.admin("grant", user, acls.as_flattened());
    }

    pub fn revoke(&self, user: &str, acls: &[Acl]) {
        self.admin("revoke", user, acls.as_flattened());
    }

    fn admin(&self, action: &str, user: &str, words: &[String]) {
        python()
            .args([
                "tests/faults/secured_admin.py",
                &self.kafka.brokers(),
                action,
                user,
            ])
            .args(words)
            .succeeds();
    }
}

/// Lines of `esm.toml`.
pub fn properties(pairs: &[(&str, &str)]) -> String {
    let lines = pairs
        .iter()
        .map(|(name, value)| format!("kafka.properties.{name:?} = {value:?}\n"));
    lines.collect()
}

pub fn scram(user: &str, password: &str) -> String {
    properties(&[
        ("security.protocol", "sasl_ssl"),
        ("sasl.mechanism", "SCRAM-SHA-512"),
        ("sasl.username", user),
        ("sasl.password", password),
    ])
}

/// The least rights of these roles, from the table in the manual, for the topics of `rig`.
pub fn documented_rights(roles: &[&str], rig: &Rig) -> Vec<Acl> {
    let manual = std::fs::read_to_string(repository().join("docs/kafka.md")).unwrap();
    let prefix = rig.topics.events.strip_suffix("events").unwrap();
    let mut acls = Vec::new();
    for row in manual.replace('`', "").lines() {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        if let ["", role, operation, kind, names, _, ""] = cells[..]
            && roles.contains(&role)
        {
            let names = names.split(", ").map(|name| name.replace("esm.", prefix));
            acls.extend(names.map(|name| acl(operation, kind, &name)));
        }
    }
    assert!(!acls.is_empty(), "the manual has no rights for {roles:?}");
    acls
}

/// An authority in `trusted/`, another that signed nothing, and keys for the broker and one client.
fn make_certificates(folder: &Path) {
    const SCRIPT: &str = "
        new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
        $new -subj /CN=ca -keyout ca.key -out trusted/ca.crt
        $new -subj /CN=other -keyout other.key -out other.crt
        for name in broker client; do
            $new -subj /CN=$name -keyout $name.key -out $name.crt -CA trusted/ca.crt -CAkey ca.key \
                -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1
        done
        cat broker.key broker.crt > broker.pem";
    std::fs::create_dir_all(folder.join("trusted")).unwrap();
    Command::new("sh")
        .args(["-ec", SCRIPT])
        .current_dir(folder)
        .succeeds();
}
