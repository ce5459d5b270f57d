//! Login sessions: the parameters that an app, or a second screen with the code, supplies before a
//! login.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use rand::seq::IndexedRandom;

use super::core::{Core, Transaction};
use crate::{
    RequestorConfig,
    clock::millis,
    device::Device,
    refusal::{Code, Refusal},
    store::sessions::{self, Session, Stage},
    wire::{LoginParameters, NextStep, SessionState},
};

pub(super) const SESSION_MS: i64 = millis(Duration::from_mins(30));
/// Without the characters that are mistaken for one another on a TV: 0, O, 1, I and L.
const CODE_ALPHABET: &[u8] = b"23456789ABCDEFGHJKMNPQRSTUVWXYZ";
const CODE_LENGTH: usize = 7;
const MAX_DOMAIN_BYTES: usize = 255;

impl Core {
    pub(crate) async fn create_session(
        self: &Arc<Self>,
        requestor: Arc<RequestorConfig>,
        device: Device,
        parameters: LoginParameters,
    ) -> Result<NextStep, Refusal> {
        let parameters = self.checked(&requestor, parameters)?;
        self.transact(move |tx| {
            let session = Session {
                code: tx.unused_code()?,
                id: uuid::Uuid::new_v4().to_string(),
                requestor: requestor.id.clone(),
                device,
                parameters,
                stage: Stage::Open,
                not_before: tx.now,
                not_after: tx.now + SESSION_MS,
            };
            let next = tx.next_step(&session, "resume", true)?;
            if next.code.is_some() {
                sessions::save(tx.db, &session)?;
            }
            Ok(next)
        })
        .await
    }

    pub(crate) async fn resume_session(
        self: &Arc<Self>,
        requestor: Arc<RequestorConfig>,
        code: String,
        given: LoginParameters,
    ) -> Result<NextStep, Refusal> {
        let given = self.checked(&requestor, given)?;
        self.transact(move |tx| {
            let mut session = tx.session(&requestor.id, &code)?;
            if session.stage != Stage::Done {
                let known = &mut session.parameters;
                if given.mvpd.is_some() && given.mvpd != known.mvpd {
                    // The first MVPD's answer must not be taken for the second's.
                    session.stage = Stage::Open;
                    known.mvpd = given.mvpd;
                }
                known.domain_name = given.domain_name.or(known.domain_name.take());
                known.redirect_url = given.redirect_url.or(known.redirect_url.take());
            }
            let next = tx.next_step(&session, "retry", false)?;
            sessions::save(tx.db, &session)?;
            Ok(next)
        })
        .await
    }

    pub(crate) async fn read_session(
        self: &Arc<Self>,
        requestor: Arc<RequestorConfig>,
        code: String,
    ) -> Result<SessionState, Refusal> {
        let session = self
            .transact(move |tx| tx.session(&requestor.id, &code))
            .await?;
        let known = &session.parameters;
        let existing = [
            ("serviceProvider", Some(&session.requestor)),
            ("mvpd", known.mvpd.as_ref()),
            ("domain", known.domain_name.as_ref()),
            ("domainName", known.domain_name.as_ref()),
            ("redirectUrl", known.redirect_url.as_ref()),
        ];
        Ok(SessionState {
            existing_parameters: BTreeMap::from_iter(
                existing
                    .into_iter()
                    .filter_map(|(name, value)| Some((name.to_owned(), value?.clone()))),
            ),
            missing_parameters: known.missing(),
            not_before: session.not_before.to_string(),
            not_after: session.not_after.to_string(),
            device: session.device.to_session_json(),
        })
    }

    fn checked(
        &self,
        requestor: &RequestorConfig,
        given: LoginParameters,
    ) -> Result<LoginParameters, Refusal> {
        let filled = |value: Option<String>| value.filter(|text| !text.is_empty());
        let (mvpd, domain_name) = (filled(given.mvpd), filled(given.domain_name));
        if let Some(mvpd) = &mvpd {
            self.integration(requestor, mvpd)?;
        }
        if domain_name
            .as_ref()
            .is_some_and(|name| name.len() > MAX_DOMAIN_BYTES)
        {
            return Err(
                Code::BAD_REQUEST.because(format!("domainName is over {MAX_DOMAIN_BYTES} bytes"))
            );
        }
        let redirect_url = filled(given.redirect_url)
            .map(|text| {
                requestor
                    .return_address(&text)
                    .map(String::from)
                    .ok_or(Code::BAD_REDIRECT)
            })
            .transpose()?;
        Ok(LoginParameters {
            mvpd,
            domain_name,
            redirect_url,
        })
    }
}

impl Transaction<'_> {
    /// `code` is as a viewer typed it.
    pub(super) fn session(&self, requestor: &str, code: &str) -> Result<Session, Refusal> {
        let session = sessions::by_code(self.db, &code.trim().to_ascii_uppercase(), self.now)?;
        session
            .filter(|session| session.requestor == requestor)
            .ok_or(Code::BAD_CODE.into())
    }

    fn unused_code(&self) -> Result<String, Refusal> {
        loop {
            let letter = || {
                CODE_ALPHABET
                    .choose(&mut rand::rng())
                    .copied()
                    .map(char::from)
            };
            let code: String = std::iter::from_fn(letter).take(CODE_LENGTH).collect();
            if sessions::by_code(self.db, &code, self.now)?.is_none() {
                return Ok(code);
            }
        }
    }

    /// `incomplete_action` is the action to return if parameters are missing. `collects` is true
    /// only for calls from the device itself, since only those may fire `authn_granted`.
    fn next_step(
        &mut self,
        session: &Session,
        incomplete_action: &str,
        collects: bool,
    ) -> Result<NextStep, Refusal> {
        let Session {
            requestor, code, ..
        } = session;
        let next = NextStep {
            action_type: "direct".into(),
            reason_type: "none".into(),
            session_id: session.id.clone(),
            service_provider: requestor.clone(),
            mvpd: session.parameters.mvpd.clone(),
            ..NextStep::default()
        };
        if let Some(viewer) = self.viewer_of(session)? {
            let reason = match (viewer.mvpd.pay_tv(), self.login(&viewer)?) {
                (None, _) => Some("temporary"),
                (_, Ok(login)) if login.requestor != *requestor => Some("authenticatedSSO"),
                (_, Ok(login)) => {
                    if collects {
                        self.collect_login(&viewer, &login)?;
                    }
                    Some("authenticated")
                }
                (Some(pay_tv), Err(_)) => {
                    let bound = pay_tv.saml.per_browser_session && session.device.is_browser();
                    if bound && session.device.browser_session.is_none() {
                        return Err(Code::BAD_BROWSER_SESSION.into());
                    }
                    None
                }
            };
            if let Some(reason) = reason {
                let url = format!("/api/v2/{requestor}/decisions/authorize/{}", viewer.mvpd.id);
                return Ok(NextStep {
                    action_name: "authorize".into(),
                    reason_type: reason.into(),
                    url,
                    ..next
                });
            }
        }
        if session.stage == Stage::Done {
            return Err(Code::BAD_SESSION.because("this code has been used"));
        }
        let next = NextStep {
            code: Some(code.clone()),
            not_before: Some(session.not_before.to_string()),
            not_after: Some(session.not_after.to_string()),
            missing_parameters: session.parameters.missing(),
            ..next
        };
        Ok(if next.missing_parameters.is_empty() {
            let url = format!("/api/v2/authenticate/{requestor}/{code}");
            NextStep {
                action_name: "authenticate".into(),
                action_type: "interactive".into(),
                url,
                ..next
            }
        } else {
            NextStep {
                action_name: incomplete_action.into(),
                url: format!("/api/v2/{requestor}/sessions/{code}"),
                ..next
            }
        })
    }
}
