//! Says which AWS credentials are read, when none are found or a profile is passed over.
//!
//! object_store takes the first that is set of: keys in variables, a web identity, a container's role.
//! Otherwise it asks for the instance's role. It reads nothing in `~/.aws`, so someone whose `aws`
//! command works would see only a failed request to an address that they never named.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};
use std::time::Duration;

use object_store::aws::{
    AmazonS3Builder, AmazonS3ConfigKey as Key, AwsCredential, AwsCredentialProvider,
};
use object_store::{CredentialProvider, Error, Result};

/// How long an instance role has to show that it exists, if a profile is the likelier intent.
/// The metadata service is on the same machine, and answers in milliseconds.
const INSTANCE_PATIENCE: Duration = Duration::from_secs(3);
/// The keys of `~/.aws/config` that make a profile a source of credentials.
const LOGIN_KEYS: [&str; 5] = [
    "sso_",
    "role_arn",
    "credential_process",
    "login_session",
    "aws_access_key_id",
];

/// Leaves the choice of credentials to `builder`, and adds advice to their errors.
pub(crate) fn explained(builder: AmazonS3Builder) -> Result<AmazonS3Builder> {
    let has = |key| builder.get_config_value(&key).is_some();
    let source = if has(Key::AccessKeyId) || has(Key::SecretAccessKey) {
        return Ok(builder);
    } else if has(Key::WebIdentityTokenFile) && has(Key::RoleArn) {
        Source::WebIdentity
    } else if has(Key::ContainerCredentialsRelativeUri)
        || has(Key::ContainerCredentialsFullUri) && has(Key::ContainerAuthorizationTokenFile)
    {
        Source::Container
    } else {
        Source::Instance
    };
    let provider = Explained {
        inner: builder.clone().build()?.credentials().clone(),
        source,
        profile: unread_profile(),
        has_answered: false.into(),
    };
    Ok(builder.with_credentials(Arc::new(provider)))
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    WebIdentity,
    Container,
    Instance,
}

impl Source {
    fn name(self) -> &'static str {
        match self {
            Self::WebIdentity => "the web identity",
            Self::Container => "the container's role",
            Self::Instance => "the instance's role",
        }
    }
}

#[derive(Debug)]
struct Explained {
    inner: AwsCredentialProvider,
    source: Source,
    profile: Option<String>,
    has_answered: AtomicBool,
}

impl Explained {
    async fn fetch(&self) -> Result<Arc<AwsCredential>, String> {
        let fetch = async {
            self.inner
                .get_credential()
                .await
                .map_err(|error| error.to_string())
        };
        if self.source != Source::Instance || self.has_answered.load(Ordering::Relaxed) {
            return fetch.await;
        }
        if variable("AWS_EC2_METADATA_DISABLED").is_some_and(|is| is.eq_ignore_ascii_case("true")) {
            return Err("AWS_EC2_METADATA_DISABLED is set".to_owned());
        }
        if self.profile.is_none() {
            return fetch.await;
        }
        tokio::time::timeout(INSTANCE_PATIENCE, fetch)
            .await
            .unwrap_or_else(|_| Err(format!("no answer within {INSTANCE_PATIENCE:?}")))
    }
}

#[async_trait::async_trait]
impl CredentialProvider for Explained {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> Result<Arc<AwsCredential>> {
        static WARNED: Once = Once::new();
        let source = self.source.name();
        let credential = self.fetch().await.map_err(|cause| {
            let advice = self.profile.as_deref().map_or_else(
                || {
                    "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or run with a web identity, \
                     a container's role or an instance's role"
                        .to_owned()
                },
                how_to_export,
            );
            Error::Generic {
                store: "S3",
                source: format!("no AWS credentials: {advice}. Tried {source}: {cause}").into(),
            }
        })?;
        self.has_answered.store(true, Ordering::Relaxed);
        if let Some(profile) = &self.profile {
            WARNED
                .call_once(|| tracing::warn!("using {source} for S3: {}", how_to_export(profile)));
        }
        Ok(credential)
    }
}

fn how_to_export(profile: &str) -> String {
    format!(
        "esm does not read AWS profiles or SSO logins; to use yours, run \
         `eval \"$(aws configure export-credentials --profile {profile} --format env)\"`, \
         after `aws sso login` if it needs that, and set AWS_REGION"
    )
}

/// The profile from which the `aws` command would take its credentials, if there is one.
fn unread_profile() -> Option<String> {
    let file = |named_by, name| {
        let usual = || Some(std::env::home_dir()?.join(".aws").join(name));
        variable(named_by).map(PathBuf::from).or_else(usual)
    };
    let has_keys =
        || file("AWS_SHARED_CREDENTIALS_FILE", "credentials").is_some_and(|path| path.is_file());
    let has_login = || {
        file("AWS_CONFIG_FILE", "config")
            .and_then(|path| std::fs::read_to_string(path).ok())
            .is_some_and(|text| LOGIN_KEYS.iter().any(|key| text.contains(key)))
    };
    variable("AWS_PROFILE")
        .or_else(|| variable("AWS_DEFAULT_PROFILE"))
        .or_else(|| (has_keys() || has_login()).then(|| "default".to_owned()))
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
