//! A client for apps, with the workflow of Adobe's AccessEnabler SDK.
//!
//! ```no_run
//! use esm_entitlement::client::{Authentication, Client, Options};
//!
//! # async fn watch() -> Result<(), Box<dyn std::error::Error>> {
//! let options = Options::new("https://pass.example", "news-app", "its secret", "https://news.example/back");
//! let client = Client::new(options.remember_in("device.json"))?;
//! client.set_requestor("NEWS").await?;
//!
//! if let Authentication::ChooseProvider(providers) = client.get_authentication().await? {
//!     if let Authentication::Login(login) = client.select_provider(&providers[0].id).await? {
//!         println!("Open {}", login.url);
//!         while client.check_authentication().await?.is_none() {
//!             tokio::time::sleep(std::time::Duration::from_secs(3)).await;
//!         }
//!     }
//! }
//! let token = client.get_authorization("News 24").await?;
//! # Ok(()) }
//! ```

mod memory;
mod transport;

use std::{collections::BTreeMap, path::PathBuf, sync::Arc, time::Duration};

use parking_lot::Mutex;
use reqwest::Method;
use secrecy::SecretString;
use serde_json::Value;
use tokio::sync::watch;

use self::{memory::Memory, transport::Transport};
use crate::refusal::Code;
pub use crate::wire::{ApiError, Attribute, MediaToken, Profile, Provider};
use crate::wire::{
    Configuration, Decision, Decisions, LoginParameters, Logouts, NextStep, Profiles, Requestor,
    Resources,
};

/// How long a call waits for the service, and for [`Client::set_requestor`].
const PATIENCE: Duration = Duration::from_secs(30);

/// How to reach the service, and what to say of this device.
pub struct Options {
    url: String,
    client_id: String,
    client_secret: SecretString,
    redirect_url: String,
    memory: Option<PathBuf>,
    device_id: Option<String>,
    device_info: BTreeMap<String, String>,
}

impl Options {
    /// The credentials are those of a client with the `entitlement` scope. `redirect_url` is where a
    /// browser returns to after a login or logout.
    pub fn new(url: &str, client_id: &str, client_secret: &str, redirect_url: &str) -> Self {
        Self {
            url: url.to_owned(),
            client_id: client_id.to_owned(),
            client_secret: client_secret.into(),
            redirect_url: redirect_url.to_owned(),
            memory: None,
            device_id: None,
            device_info: BTreeMap::new(),
        }
    }

    /// Keeps the device id and the last provider in this file, so that a login outlives the app.
    #[must_use]
    pub fn remember_in(self, file: impl Into<PathBuf>) -> Self {
        Self {
            memory: Some(file.into()),
            ..self
        }
    }

    /// Uses the platform's id in place of a random one. Apps that share an id share logins.
    #[must_use]
    pub fn device_id(self, id: &str) -> Self {
        Self {
            device_id: Some(id.to_owned()),
            ..self
        }
    }

    /// Adds a key of `X-Device-Info`, such as `osName` or `primaryHardwareType`.
    #[must_use]
    pub fn device_info(mut self, key: &str, value: &str) -> Self {
        self.device_info.insert(key.to_owned(), value.to_owned());
        self
    }
}

/// Where the viewer stands.
#[derive(Clone, Debug)]
pub enum Authentication {
    LoggedIn(Profile),
    /// Open its URL in a browser, then poll [`Client::check_authentication`].
    Login(Login),
    /// Show these, then call [`Client::select_provider`] or [`Client::cancel_provider`].
    ChooseProvider(Vec<Provider>),
}

/// A login for a browser to carry out, on this device or on a second screen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Login {
    pub mvpd: String,
    pub url: String,
    /// Short enough to show on a TV.
    pub code: String,
}

/// Why a call failed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The service or the MVPD said no.
    #[error("{}: {}", .0.code, .0.message)]
    Refused(Box<ApiError>),
    #[error("the viewer has no provider yet; call get_authentication")]
    NoProvider,
    #[error("cannot talk to the entitlement service: {0}")]
    Transport(String),
    /// The options are wrong, or the calls came in the wrong order.
    #[error("{0}")]
    Usage(String),
    #[error("cannot use {}: {cause}", .file.display())]
    Memory { file: PathBuf, cause: String },
}

impl Error {
    /// The service's error code, if it gave one.
    pub fn code(&self) -> Option<&str> {
        match self {
            Self::Refused(error) => Some(&error.code),
            _ => None,
        }
    }
}

/// One app on one device. It may be shared between tasks.
pub struct Client {
    transport: Transport,
    redirect_url: String,
    memory: Memory,
    /// None until `set_requestor` has ended.
    requestor: watch::Sender<Option<Result<Arc<Requestor>, Error>>>,
    choice: Mutex<Choice>,
}

/// What the viewer has done with the provider picker since the last login.
#[derive(Clone)]
enum Choice {
    Untouched,
    Selected(String),
    Cancelled,
}

impl Client {
    /// Reads or makes the file that [`Options::remember_in`] names. Calls nothing yet.
    pub fn new(options: Options) -> Result<Self, Error> {
        let memory = Memory::open(options.memory.clone())?;
        let device_id = options
            .device_id
            .clone()
            .unwrap_or_else(|| memory.device_id());
        Ok(Self {
            redirect_url: options.redirect_url.clone(),
            transport: Transport::new(options, &device_id)?,
            memory,
            requestor: watch::Sender::new(None),
            choice: Mutex::new(Choice::Untouched),
        })
    }

    /// Says whose app this is. Other calls wait until it has ended, and fail if it did. It may be
    /// tried again after a failure, but never changed.
    pub async fn set_requestor(&self, id: &str) -> Result<(), Error> {
        let path = [id, "configuration"];
        let get = self
            .transport
            .call::<Configuration>(Method::GET, &path, |request| request);
        let mut outcome = get
            .await
            .map(|configuration| Arc::new(configuration.requestor));
        self.requestor.send_modify(|slot| match slot {
            Some(Ok(set)) if set.id != id => {
                outcome = Err(Error::Usage(format!("the requestor is {} already", set.id)));
            }
            Some(Ok(_)) if outcome.is_err() => {}
            _ => *slot = Some(outcome.clone()),
        });
        outcome.map(drop)
    }

    /// Gives the value that a promotional pass asks for: a hash of, say, the viewer's address.
    pub fn set_identity(&self, key: &str, value: &str) {
        self.transport.set_identity(key, value);
    }

    /// The login that the device has; else a login at the last provider; else a choice of providers.
    pub async fn get_authentication(&self) -> Result<Authentication, Error> {
        let requestor = self.requestor().await?;
        match self.check_authentication().await {
            Ok(Some(profile)) => return Ok(Authentication::LoggedIn(profile)),
            Ok(None) => {}
            // The last provider was a pass that has run out, or that wants the identity again.
            Err(Error::Refused(error))
                if error.action == "authentication" || error.code == Code::BAD_IDENTITY.name => {}
            Err(error) => return Err(error),
        }
        let cancelled = matches!(*self.choice.lock(), Choice::Cancelled);
        match self.provider(&requestor) {
            Some(last) if !cancelled && !last.is_temp_pass => self.select_provider(&last.id).await,
            _ => Ok(Authentication::ChooseProvider(requestor.mvpds.clone())),
        }
    }

    /// The current profile, if there is one. Begins no login. A pass that has run out is an error.
    pub async fn check_authentication(&self) -> Result<Option<Profile>, Error> {
        let requestor = self.requestor().await?;
        let current = self.provider(&requestor);
        let selected = matches!(*self.choice.lock(), Choice::Selected(_));
        let mut path = vec![requestor.id.as_str(), "profiles"];
        path.extend(
            current
                .filter(|provider| selected || provider.is_temp_pass)
                .map(|provider| provider.id.as_str()),
        );
        let Profiles { mut profiles } = self
            .transport
            .call(Method::GET, &path, |request| request)
            .await?;
        let preferred = current.and_then(|provider| profiles.remove_entry(&provider.id));
        let newest = || {
            profiles
                .into_iter()
                .max_by_key(|(_, profile)| profile.not_before)
        };
        let Some((mvpd, profile)) = preferred.or_else(newest) else {
            return Ok(None);
        };
        self.memory.set_provider(&requestor.id, Some(mvpd))?;
        *self.choice.lock() = Choice::Untouched;
        Ok(Some(profile))
    }

    /// Goes on with this provider. A pass, or an MVPD that the device has a login at, needs no browser.
    pub async fn select_provider(&self, mvpd: &str) -> Result<Authentication, Error> {
        let requestor = self.requestor().await?;
        let parameters = LoginParameters {
            mvpd: Some(mvpd.to_owned()),
            domain_name: Some(
                requestor
                    .domains
                    .first()
                    .map_or(&requestor.id, |domain| &domain.name)
                    .clone(),
            ),
            redirect_url: Some(self.redirect_url.clone()),
        };
        let path = [&requestor.id, "sessions"];
        let next: NextStep = self
            .transport
            .call(Method::POST, &path, |request| request.form(&parameters))
            .await?;
        *self.choice.lock() = Choice::Selected(mvpd.to_owned());
        match next.code {
            Some(code) => {
                let url = self.transport.absolute(&next.url);
                Ok(Authentication::Login(Login {
                    mvpd: mvpd.to_owned(),
                    url,
                    code,
                }))
            }
            None => self
                .check_authentication()
                .await?
                .map(Authentication::LoggedIn)
                .ok_or(Error::NoProvider),
        }
    }

    /// Gives up the login under way. Logins that the device has are kept.
    pub fn cancel_provider(&self) {
        *self.choice.lock() = Choice::Cancelled;
    }

    /// A new media token for `resource`, which is a channel's name or an MRSS document.
    pub async fn get_authorization(&self, resource: &str) -> Result<MediaToken, Error> {
        match self.decide("authorize", &[resource]).await?.pop() {
            Some(Decision {
                token: Some(token), ..
            }) => Ok(token),
            Some(Decision {
                error: Some(error), ..
            }) => Err(Error::Refused(error.into())),
            _ => Err(Error::Transport(
                "the decision has neither a token nor an error".into(),
            )),
        }
    }

    /// Those of `resources` that would be permitted. Advice for a menu, and no right to play.
    pub async fn preauthorize(&self, resources: &[&str]) -> Result<Vec<String>, Error> {
        let decisions = self.decide("preauthorize", resources).await?.into_iter();
        Ok(decisions
            .filter(|decision| decision.authorized)
            .map(|decision| decision.resource)
            .collect())
    }

    /// One attribute of the current profile, such as `userID` or `remaining_resources`.
    pub async fn metadata(&self, key: &str) -> Result<Option<Value>, Error> {
        let profile = self.check_authentication().await?;
        Ok(profile
            .and_then(|mut profile| profile.attributes.remove(key))
            .map(|attribute| attribute.value))
    }

    /// Logs out at the current provider. Open the URL, if there is one, to end the MVPD's session too.
    pub async fn logout(&self) -> Result<Option<String>, Error> {
        let (requestor, mvpd) = match self.current().await {
            Err(Error::NoProvider) => return Ok(None),
            current => current?,
        };
        let query = [("redirectUrl", &self.redirect_url)];
        let path = [&requestor, "logout", &mvpd];
        let Logouts { logouts } = self
            .transport
            .call(Method::GET, &path, |request| request.query(&query))
            .await?;
        *self.choice.lock() = Choice::Untouched;
        self.memory.set_provider(&requestor, None)?;
        Ok(logouts.into_values().find_map(|logout| logout.url))
    }

    async fn requestor(&self) -> Result<Arc<Requestor>, Error> {
        let mut changes = self.requestor.subscribe();
        let set = tokio::time::timeout(PATIENCE, changes.wait_for(Option::is_some)).await;
        let set = set.ok().and_then(|set| set.ok()?.clone());
        set.unwrap_or_else(|| Err(Error::Usage("set_requestor was never called".into())))
    }

    /// The one selected, else the last one used, if the requestor still offers it.
    fn provider<'a>(&self, requestor: &'a Requestor) -> Option<&'a Provider> {
        let id = match self.choice.lock().clone() {
            Choice::Selected(id) => id,
            Choice::Untouched | Choice::Cancelled => self.memory.provider(&requestor.id)?,
        };
        requestor.mvpds.iter().find(|provider| provider.id == id)
    }

    /// The ids of the requestor and the provider, which single sign-on may yet supply.
    async fn current(&self) -> Result<(String, String), Error> {
        let requestor = self.requestor().await?;
        if self.provider(&requestor).is_none() {
            self.check_authentication().await?;
        }
        Ok((
            requestor.id.clone(),
            self.provider(&requestor)
                .ok_or(Error::NoProvider)?
                .id
                .clone(),
        ))
    }

    async fn decide(&self, action: &str, resources: &[&str]) -> Result<Vec<Decision>, Error> {
        let (requestor, mvpd) = self.current().await?;
        let body = Resources {
            resources: resources.iter().map(ToString::to_string).collect(),
        };
        let path = [&requestor, "decisions", action, &mvpd];
        let Decisions { decisions } = self
            .transport
            .call(Method::POST, &path, |request| request.json(&body))
            .await?;
        if decisions.iter().any(|decision| decision.token.is_some()) {
            // An app may play straight after a login, without ever reading the profile.
            self.memory.set_provider(&requestor, Some(mvpd))?;
        }
        Ok(decisions)
    }
}
