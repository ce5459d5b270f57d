//! The viewer that a transaction concerns, and the events fired for them.

use std::sync::Arc;

use esm_client::internal::resource::Resource;
use esm_schemas::{Event, EventKind, Field};
use esm_time::micros;
use serde_json::{Map, Value};

use super::core::{Core, Transaction};
use crate::{
    RequestorConfig,
    device::Device,
    integrations::Mvpd,
    refusal::{Code, Refusal},
    store::{logins::Login, permits, sessions::Session},
};

/// One device, in one requestor's app, with one MVPD that the requestor is integrated with.
#[derive(Clone)]
pub(crate) struct Viewer {
    pub(crate) requestor: Arc<RequestorConfig>,
    pub(crate) mvpd: Arc<Mvpd>,
    pub(crate) device: Arc<Device>,
}

/// The object in `AP-TempPass-Identity`.
pub(super) type Identity = Option<Map<String, Value>>;

/// What is known of the viewer's account when an event fires.
#[derive(Clone, Default)]
pub(super) struct Account {
    pub(super) user: String,
    pub(super) session_id: String,
    pub(super) sso_type: &'static str,
}

impl Core {
    pub(crate) fn integration(
        &self,
        requestor: &RequestorConfig,
        mvpd: &str,
    ) -> Result<Arc<Mvpd>, Refusal> {
        let mvpd = self.integrations.mvpd(mvpd).ok_or(Code::BAD_MVPD)?;
        let integrated = requestor.mvpds.contains(&mvpd.id);
        integrated
            .then(|| mvpd.clone())
            .ok_or(Code::NOT_INTEGRATED.into())
    }

    /// None until the session has an MVPD.
    pub(super) fn viewer_of(&self, session: &Session) -> Result<Option<Viewer>, Refusal> {
        let requestor = self
            .integrations
            .requestor(&session.requestor)
            .ok_or(Code::BAD_REQUESTOR)?;
        let Some(mvpd) = &session.parameters.mvpd else {
            return Ok(None);
        };
        Ok(Some(Viewer {
            mvpd: self.integration(requestor, mvpd)?,
            requestor: requestor.clone(),
            device: Arc::new(session.device.clone()),
        }))
    }
}

impl Viewer {
    pub(super) fn account(&self, login: &Login) -> Account {
        Account {
            user: login.user.clone(),
            session_id: login.session_id.clone(),
            sso_type: match (login.requestor == self.requestor.id, login.passive) {
                (false, _) => "device",
                (true, true) => "passive",
                (true, false) => "",
            },
        }
    }

    pub(super) fn permit_key(
        &self,
        resource: &Resource,
        login: Option<i64>,
        trial: Option<i64>,
    ) -> permits::Key<'_> {
        permits::Key {
            device: &self.device.id,
            requestor: &self.requestor.id,
            mvpd: &self.mvpd.id,
            resource: resource.key(),
            login,
            trial,
        }
    }
}

impl Transaction<'_> {
    /// Adds an event to this transaction, and returns it so that the caller can set more fields.
    pub(super) fn fire(
        &mut self,
        kind: EventKind,
        viewer: &Viewer,
        account: &Account,
    ) -> &mut Event<'static> {
        let mut event = Event::new(
            self.now.saturating_mul(micros::MILLISECOND),
            kind,
            viewer.requestor.id.clone(),
        )
        .with(Field::MEDIA_COMPANY, viewer.requestor.media_company.clone())
        .with(Field::MVPD, viewer.mvpd.id.clone())
        .with(Field::USER_ID, account.user.clone())
        .with(Field::SESSION_ID, account.session_id.clone())
        .with(Field::SSO_TYPE, account.sso_type)
        .with(Field::DC, self.config.dc.clone().unwrap_or_default())
        .with(const { Field::declared("api") }, "rest-v2");
        viewer.device.set_dimensions(&mut event);
        self.events.push_mut(event)
    }

    pub(super) fn fire_for_resource(
        &mut self,
        kind: EventKind,
        viewer: &Viewer,
        account: &Account,
        resource: &Resource,
    ) -> &mut Event<'static> {
        let event = self.fire(kind, viewer, account);
        event.set(Field::CHANNEL, resource.channel.clone());
        event.set(
            Field::RESOURCE_ID,
            resource.title.clone().unwrap_or_default(),
        );
        event
    }
}
