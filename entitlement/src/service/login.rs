//! The browser's round trip to the MVPD: `authn_attempt` on the way there, and `authn_pending` or
//! `authn_failed` on the way back.
//!
//! A session waits for the response to one request, and the transaction that accepts a response
//! ends the wait. So a response cannot be replayed.

use std::sync::Arc;

use esm_schemas::{EventKind, Field};

use super::{
    core::{Core, Transaction},
    viewer::{Account, Viewer},
};
use crate::{
    clock::after,
    integrations::PayTv,
    refusal::{Code, Refusal},
    saml::{self, Answer, Asserted, LoginRequest, Outbound},
    store::{
        logins::{self, Login},
        sessions::{self, Session, Stage},
    },
};

impl Core {
    pub(crate) async fn send_to_mvpd(
        self: &Arc<Self>,
        requestor: String,
        code: String,
    ) -> Result<Outbound, Refusal> {
        let session = self.transact(move |tx| {
            let mut session = tx.session(&requestor, &code)?;
            let viewer = tx.viewer_of_complete(&session)?;
            tx.throttle.admit_device(&viewer.device.id)?;
            // A pass needs no login, and a used code must not let someone else log the device in.
            if let Some(pay_tv) = viewer
                .mvpd
                .pay_tv()
                .filter(|_| session.stage != Stage::Done)
            {
                let others = logins::on_device(tx.db, &viewer.device.id, &viewer.mvpd.id)?;
                let passive = pay_tv.saml.passive
                    && others
                        .iter()
                        .any(|login| login.requestor != requestor && login.not_after > tx.now);
                tx.begin_attempt(&mut session, &viewer, passive)?;
            }
            Ok(session)
        });
        self.next_hop(&session.await?)
    }

    /// `request_id` is the `RelayState`, and `encoded` the `SAMLResponse`.
    pub(crate) async fn return_from_mvpd(
        self: &Arc<Self>,
        request_id: String,
        encoded: String,
    ) -> Result<Outbound, Refusal> {
        let id = request_id.clone();
        let viewer =
            self.viewer_of_complete(&self.transact(move |tx| tx.session_awaiting(&id)).await?)?;

        let (core, mvpd, id) = (self.clone(), viewer.mvpd.clone(), request_id.clone());
        let answer = tokio::task::spawn_blocking(move || {
            let PayTv {
                identity_provider,
                saml,
                ..
            } = mvpd.pay_tv().ok_or(Code::BAD_SESSION)?;
            (core
                .saml
                .read_response(identity_provider, saml, &encoded, &id, core.clock.now()))
            .map_err(|why| Code::BAD_SAML.because(format!("{}: {why}", mvpd.id)))
        });
        let answer = answer.await.map_err(anyhow::Error::from)?;

        let session = self.transact(move |tx| {
            // Looked up again: the same response may have arrived twice at once.
            let mut session = tx.session_awaiting(&request_id)?;
            let passive = matches!(session.stage, Stage::AtMvpd { passive: true, .. });
            session.stage = Stage::Open;
            let reason = match &answer {
                Ok(Answer::LoggedIn(asserted)) => {
                    tx.log_in(&session, &viewer, asserted, passive)?;
                    session.stage = Stage::Done;
                    None
                }
                Ok(Answer::NoPassive) if passive => None,
                Ok(Answer::NoPassive) => Some("authentication_error_at_mvpd"),
                Ok(Answer::Failed(reason)) => Some(*reason),
                Err(refusal) => Some(refusal.code.name),
            };
            if let Some(reason) = reason {
                tx.fire(
                    EventKind::AuthnFailed,
                    &viewer,
                    &anonymous(&session, passive),
                )
                .set(Field::REASON, reason);
            }
            sessions::save(tx.db, &session)?;
            answer?;
            if passive && session.stage == Stage::Open {
                tx.begin_attempt(&mut session, &viewer, false)?;
            }
            Ok(session)
        });
        self.next_hop(&session.await?)
    }

    fn viewer_of_complete(&self, session: &Session) -> Result<Viewer, Refusal> {
        let missing = session.parameters.missing();
        let incomplete =
            || Code::BAD_SESSION.because(format!("the session lacks {}", missing.join(", ")));
        self.viewer_of(session)?
            .filter(|_| missing.is_empty())
            .ok_or_else(incomplete)
    }

    /// Sends the browser to the MVPD if the session awaits its response, else back to the app.
    fn next_hop(&self, session: &Session) -> Result<Outbound, Refusal> {
        let viewer = self.viewer_of_complete(session)?;
        let (
            Stage::AtMvpd {
                request_id,
                passive,
            },
            Some(pay_tv),
        ) = (&session.stage, viewer.mvpd.pay_tv())
        else {
            return Ok(Outbound::Redirect(
                session.parameters.redirect_url.clone().unwrap_or_default(),
            ));
        };
        let request = LoginRequest {
            id: request_id,
            requestor: &session.requestor,
            passive: *passive,
            now: self.clock.now(),
        };
        Ok(self
            .saml
            .login_request(&pay_tv.identity_provider, &pay_tv.saml, &request)?)
    }
}

impl Transaction<'_> {
    fn session_awaiting(&self, request_id: &str) -> Result<Session, Refusal> {
        sessions::by_request(self.db, request_id, self.now)?.ok_or(Code::BAD_SESSION.into())
    }

    fn begin_attempt(
        &mut self,
        session: &mut Session,
        viewer: &Viewer,
        passive: bool,
    ) -> Result<(), Refusal> {
        session.stage = Stage::AtMvpd {
            request_id: saml::new_id(),
            passive,
        };
        self.fire(
            EventKind::AuthnAttempt,
            viewer,
            &anonymous(session, passive),
        );
        Ok(sessions::save(self.db, session)?)
    }

    fn log_in(
        &mut self,
        session: &Session,
        viewer: &Viewer,
        asserted: &Asserted,
        passive: bool,
    ) -> Result<(), Refusal> {
        let pay_tv = viewer.mvpd.pay_tv().ok_or(Code::BAD_SESSION)?;
        let bound = pay_tv.saml.per_browser_session && viewer.device.is_browser();
        let login = Login {
            id: 0,
            requestor: session.requestor.clone(),
            user: self
                .pseudonyms
                .subscriber(&viewer.mvpd.id, &asserted.subject.user_id),
            session_id: session.id.clone(),
            browser_session: viewer.device.browser_session.clone().filter(|_| bound),
            passive,
            collected: false,
            not_before: self.now,
            not_after: after(self.now, pay_tv.authn_ttl(&session.requestor)),
        };
        logins::save(
            self.db,
            &viewer.device.id,
            &viewer.mvpd.id,
            &login,
            asserted,
        )?;
        self.fire(EventKind::AuthnPending, viewer, &viewer.account(&login));
        Ok(())
    }
}

fn anonymous(session: &Session, passive: bool) -> Account {
    Account {
        user: String::new(),
        session_id: session.id.clone(),
        sso_type: if passive { "passive" } else { "" },
    }
}
