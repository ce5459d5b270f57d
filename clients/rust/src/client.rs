//! An app's workflow: set the requestor, log in at a provider, authorize, log out.

use std::sync::Arc;

use parking_lot::Mutex;
use reqwest::Method;
use serde_json::Value;
use tokio::sync::watch;

use crate::{
    device_state::DeviceState,
    error::Error,
    internal::wire::{
        self, Configuration, Decision, Decisions, LoginParameters, Logouts, MediaToken, NextStep,
        Profile, Profiles, Provider, Requestor, Resources,
    },
    options::Options,
    transport::{TIMEOUT, Transport},
};

/// The viewer's authentication state, and what the app does next.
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

/// One app on one device. It may be shared between tasks.
///
/// ```no_run
/// use esm_client::{Authentication, Client, Options};
///
/// # async fn watch() -> Result<(), Box<dyn std::error::Error>> {
/// let options = Options::new("https://pass.example", "news-app", "its secret", "https://news.example/back");
/// let client = Client::new(options.remember_in("device.json"))?;
/// client.set_requestor("NEWS").await?;
///
/// if let Authentication::ChooseProvider(providers) = client.get_authentication().await? {
///     if let Authentication::Login(login) = client.select_provider(&providers[0].id).await? {
///         println!("Open {}", login.url);
///         while client.check_authentication().await?.is_none() {
///             tokio::time::sleep(std::time::Duration::from_secs(3)).await;
///         }
///     }
/// }
/// let token = client.get_authorization("News 24").await?;
/// # Ok(()) }
/// ```
pub struct Client {
    transport: Transport,
    redirect_url: String,
    state: DeviceState,
    /// None until `set_requestor` has finished.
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
    /// Reads or creates the file that [`Options::remember_in`] names. Makes no request.
    pub fn new(options: Options) -> Result<Self, Error> {
        let state = DeviceState::open(options.state_file.clone())?;
        let device_id = options
            .device_id
            .clone()
            .unwrap_or_else(|| state.device_id());
        Ok(Self {
            redirect_url: options.redirect_url.clone(),
            transport: Transport::new(options, &device_id)?,
            state,
            requestor: watch::Sender::new(None),
            choice: Mutex::new(Choice::Untouched),
        })
    }

    /// Sets the requestor and fetches its configuration. Other calls wait for this one, and fail if
    /// it failed. It may be retried after a failure, but the requestor cannot be changed.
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

    /// Sets the identity that a promotional pass requires, such as a hash of the viewer's email
    /// address.
    pub fn set_identity(&self, key: &str, value: &str) {
        self.transport.set_identity(key, value);
    }

    /// Returns the device's existing login. Failing that, starts a login at the last provider used,
    /// or else returns the providers to choose from.
    pub async fn get_authentication(&self) -> Result<Authentication, Error> {
        let requestor = self.requestor().await?;
        match self.check_authentication().await {
            Ok(Some(profile)) => return Ok(Authentication::LoggedIn(profile)),
            Ok(None) => {}
            // The last provider was a pass that is used up, or that needs the identity to be set
            // again.
            Err(Error::Refused(error))
                if error.action == "authentication" || error.code == wire::BAD_IDENTITY_CODE => {}
            Err(error) => return Err(error),
        }
        let cancelled = matches!(*self.choice.lock(), Choice::Cancelled);
        match self.provider(&requestor) {
            Some(last) if !cancelled && !last.is_temp_pass => self.select_provider(&last.id).await,
            _ => Ok(Authentication::ChooseProvider(requestor.mvpds.clone())),
        }
    }

    /// The current profile, if there is one. Never starts a login. A used-up pass is an error.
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
        self.state.set_provider(&requestor.id, Some(mvpd))?;
        *self.choice.lock() = Choice::Untouched;
        Ok(Some(profile))
    }

    /// Selects a provider. No browser is needed for a pass, or for an MVPD where the device is
    /// already logged in.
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

    /// Cancels the login in progress. Existing logins are kept.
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

    /// Those of `resources` that would be permitted. For building a menu; it grants no right to
    /// play.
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
        self.state.set_provider(&requestor, None)?;
        Ok(logouts.into_values().find_map(|logout| logout.url))
    }

    async fn requestor(&self) -> Result<Arc<Requestor>, Error> {
        let mut changes = self.requestor.subscribe();
        let set = tokio::time::timeout(TIMEOUT, changes.wait_for(Option::is_some)).await;
        let set = set.ok().and_then(|set| set.ok()?.clone());
        set.unwrap_or_else(|| Err(Error::Usage("set_requestor was never called".into())))
    }

    /// The selected provider, else the last one used, if the requestor still offers it.
    fn provider<'a>(&self, requestor: &'a Requestor) -> Option<&'a Provider> {
        let id = match self.choice.lock().clone() {
            Choice::Selected(id) => id,
            Choice::Untouched | Choice::Cancelled => self.state.provider(&requestor.id)?,
        };
        requestor.mvpds.iter().find(|provider| provider.id == id)
    }

    /// The ids of the requestor and the provider. If no provider is known, looks for a login shared
    /// by single sign-on.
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
            self.state.set_provider(&requestor, Some(mvpd))?;
        }
        Ok(decisions)
    }
}
