//! Finds the login that applies to a viewer, including by single sign-on, and builds the profile
//! that the app sees.

use std::sync::Arc;

use esm_schemas::EventKind;

use super::{
    core::{Core, Transaction},
    viewer::{Identity, Viewer},
};
use crate::{
    RequestorConfig,
    clock::after,
    device::Device,
    integrations::Kind,
    refusal::{Code, Refusal},
    store::logins::{self, Login},
    wire::{self, Profile, Profiles},
};

impl Core {
    /// The device's logins at all of the requestor's MVPDs. Passes are not listed.
    pub(crate) async fn profiles(
        self: &Arc<Self>,
        requestor: Arc<RequestorConfig>,
        device: Device,
    ) -> Result<Profiles, Refusal> {
        let device = Arc::new(device);
        let viewers = (self
            .integrations
            .mvpds_of(&requestor)
            .filter(|mvpd| mvpd.pay_tv().is_some()))
        .map(|mvpd| Viewer {
            requestor: requestor.clone(),
            mvpd: mvpd.clone(),
            device: device.clone(),
        });
        let viewers: Vec<Viewer> = viewers.collect();
        self.transact(move |tx| tx.profiles(viewers, &None)).await
    }

    pub(crate) async fn profile(
        self: &Arc<Self>,
        viewer: Viewer,
        identity: Identity,
    ) -> Result<Profiles, Refusal> {
        self.transact(move |tx| tx.profiles([viewer], &identity))
            .await
    }

    pub(crate) async fn profile_by_code(
        self: &Arc<Self>,
        requestor: Arc<RequestorConfig>,
        code: String,
        identity: Identity,
    ) -> Result<Profiles, Refusal> {
        self.transact(move |tx| {
            let viewer = tx.viewer_of(&tx.session(&requestor.id, &code)?)?;
            tx.profiles(viewer, &identity)
        })
        .await
    }
}

impl Transaction<'_> {
    /// The logins on the device that the MVPD lets this requestor use, including expired ones. Each
    /// one's lifetime is capped at this requestor's `authn_ttl`.
    pub(super) fn shared_logins(&self, viewer: &Viewer) -> Result<Vec<Login>, Refusal> {
        let Some(pay_tv) = viewer.mvpd.pay_tv() else {
            return Ok(Vec::new());
        };
        let mut all = logins::on_device(self.db, &viewer.device.id, &viewer.mvpd.id)?;
        all.retain(|login| {
            self.integrations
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
    pub(super) fn collect_login(&mut self, viewer: &Viewer, login: &Login) -> Result<(), Refusal> {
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
                Kind::Pass(config) => Some(self.pass_profile(&viewer, config, identity)?),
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
        self.collect_login(viewer, &login)?;
        let mut attributes = logins::asserted(self.db, login.id)?.attributes;
        attributes.insert("userID".into(), login.user.into());
        attributes.insert("mvpd".into(), viewer.mvpd.id.clone().into());
        let kind = if login.requestor == viewer.requestor.id {
            "regular"
        } else {
            "platformSSO"
        };
        let lifetime = login.not_before..login.not_after;
        Ok(Some(wire::profile(
            lifetime,
            &viewer.mvpd.id,
            kind,
            attributes,
        )))
    }
}
