//! Which login serves a viewer, single sign-on included, and the profile that an app sees of it.

use std::sync::Arc;

use esm_schemas::EventKind;
use serde_json::{Map, Value};

use super::{Core, Step, Viewer};
use crate::{
    RequestorConfig,
    clock::after,
    device::Device,
    lineup::Kind,
    refusal::{Code, Refusal},
    store::logins::{self, Login},
    wire::{Attribute, Profile, Profiles},
};

/// The object in `AP-TempPass-Identity`.
pub(super) type Identity = Option<Map<String, Value>>;

impl Core {
    /// The device's logins at all of the requestor's MVPDs. Passes are not listed.
    pub(crate) async fn profiles(
        self: &Arc<Self>,
        requestor: Arc<RequestorConfig>,
        device: Device,
    ) -> Result<Profiles, Refusal> {
        let device = Arc::new(device);
        let viewers = (self
            .lineup
            .mvpds_of(&requestor)
            .filter(|mvpd| mvpd.pay_tv().is_some()))
        .map(|mvpd| Viewer {
            requestor: requestor.clone(),
            mvpd: mvpd.clone(),
            device: device.clone(),
        });
        let viewers: Vec<Viewer> = viewers.collect();
        self.step(move |step| step.profiles(viewers, &None)).await
    }

    pub(crate) async fn profile(
        self: &Arc<Self>,
        viewer: Viewer,
        identity: Identity,
    ) -> Result<Profiles, Refusal> {
        self.step(move |step| step.profiles([viewer], &identity))
            .await
    }

    pub(crate) async fn profile_by_code(
        self: &Arc<Self>,
        requestor: Arc<RequestorConfig>,
        code: String,
        identity: Identity,
    ) -> Result<Profiles, Refusal> {
        self.step(move |step| {
            let viewer = step.viewer_of(&step.session(&requestor.id, &code)?)?;
            step.profiles(viewer, &identity)
        })
        .await
    }
}

impl Step<'_> {
    /// The logins on the device that the MVPD lets this requestor use, expired ones too. Each ends
    /// no later than one of the requestor's own would have.
    pub(super) fn shared_logins(&self, viewer: &Viewer) -> Result<Vec<Login>, Refusal> {
        let Some(pay_tv) = viewer.mvpd.pay_tv() else {
            return Ok(Vec::new());
        };
        let mut all = logins::on_device(self.db, &viewer.device.id, &viewer.mvpd.id)?;
        all.retain(|login| {
            self.lineup
                .shares(&viewer.mvpd, &login.requestor, &viewer.requestor)
        });
        for login in &mut all {
            login.not_after = login.not_after.min(after(
                login.not_before,
                pay_tv.authn_ttl(&viewer.requestor.id),
            ));
        }
        Ok(all)
    }

    /// The requestor's own login, else the newest that is shared with it, else why there is none.
    pub(super) fn login(&self, viewer: &Viewer) -> Result<Result<Login, Code>, Refusal> {
        let all = self.shared_logins(viewer)?;
        let why_not = if all.is_empty() {
            Code::NO_LOGIN
        } else {
            Code::LOGIN_EXPIRED
        };
        let in_session = |login: &Login| {
            login.browser_session.is_none()
                || login.browser_session == viewer.device.browser_session
        };
        let live = all
            .into_iter()
            .filter(|login| self.now < login.not_after && in_session(login));
        Ok(live
            .max_by_key(|login| (login.requestor == viewer.requestor.id, login.id))
            .ok_or(why_not))
    }

    /// Fires `authn_granted` the first time that the app which asked for a login learns of it.
    pub(super) fn collect(&mut self, viewer: &Viewer, login: &Login) -> Result<(), Refusal> {
        if !login.collected && login.requestor == viewer.requestor.id {
            logins::mark_collected(self.db, login.id)?;
            self.fire(EventKind::AuthnGranted, viewer, &viewer.account(login));
        }
        Ok(())
    }

    fn profiles(
        &mut self,
        viewers: impl IntoIterator<Item = Viewer>,
        identity: &Identity,
    ) -> Result<Profiles, Refusal> {
        let mut found = Profiles::default();
        for viewer in viewers {
            let profile = match &viewer.mvpd.kind {
                Kind::Pass(terms) => Some(self.pass_profile(&viewer, terms, identity)?),
                Kind::PayTv(_) => self.login_profile(&viewer)?,
            };
            found
                .profiles
                .extend(profile.map(|profile| (viewer.mvpd.id.clone(), profile)));
        }
        Ok(found)
    }

    fn login_profile(&mut self, viewer: &Viewer) -> Result<Option<Profile>, Refusal> {
        let Ok(login) = self.login(viewer)? else {
            return Ok(None);
        };
        self.collect(viewer, &login)?;
        let mut attributes = logins::asserted(self.db, login.id)?.attributes;
        attributes.insert("userID".into(), login.user.into());
        attributes.insert("mvpd".into(), viewer.mvpd.id.clone().into());
        Ok(Some(Profile {
            not_before: login.not_before,
            not_after: login.not_after,
            issuer: viewer.mvpd.id.clone(),
            kind: if login.requestor == viewer.requestor.id {
                "regular"
            } else {
                "platformSSO"
            }
            .into(),
            attributes: attributes
                .into_iter()
                .map(|(name, value)| plain(name, value))
                .collect(),
        }))
    }
}

pub(super) fn plain(name: impl Into<String>, value: impl Into<Value>) -> (String, Attribute) {
    (
        name.into(),
        Attribute {
            value: value.into(),
            state: "plain".into(),
        },
    )
}
