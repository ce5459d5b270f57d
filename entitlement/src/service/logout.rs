//! Logout: the tokens go at once, and the browser may then end the MVPD's own session too.

use std::sync::Arc;

use super::{Core, Viewer, session::SESSION_MS};
use crate::{
    refusal::{Code, Refusal},
    saml::{self, Outbound},
    store::{logins, sessions},
    wire::Logout,
};

pub(crate) const LOGOUT_PATH: &str = "/sp/saml/logout";

impl Core {
    pub(crate) async fn log_out(
        self: &Arc<Self>,
        viewer: Viewer,
        redirect_url: &str,
    ) -> Result<Logout, Refusal> {
        let redirect_url = viewer
            .requestor
            .return_address(redirect_url)
            .ok_or(Code::BAD_REDIRECT)?
            .into();
        self.step(move |step| {
            let mvpd = viewer.mvpd.id.clone();
            let (action_name, url) = match (viewer.mvpd.pay_tv(), step.login(&viewer)?) {
                (Some(_), Err(_)) => ("invalid", None),
                (Some(pay_tv), Ok(login)) if pay_tv.identity_provider.has_logout() => {
                    let (id, subject) =
                        (saml::new_id(), logins::asserted(step.db, login.id)?.subject);
                    let logout = sessions::Logout {
                        mvpd: mvpd.clone(),
                        subject,
                        redirect_url,
                    };
                    sessions::save_logout(step.db, &id, &logout, step.now + SESSION_MS)?;
                    // Our own address: the MVPD's would show the app its id for the viewer.
                    (
                        "logout",
                        Some(format!("{}{LOGOUT_PATH}/{id}", step.base_url)),
                    )
                }
                _ => ("complete", None),
            };
            for login in step.shared_logins(&viewer)? {
                logins::delete(step.db, login.id)?;
            }
            let action_type = if url.is_some() { "interactive" } else { "none" };
            Ok(Logout {
                action_name: action_name.into(),
                action_type: action_type.into(),
                mvpd,
                url,
            })
        })
        .await
    }

    pub(crate) async fn send_logout(self: &Arc<Self>, id: String) -> Result<Outbound, Refusal> {
        let key = id.clone();
        let logout = self
            .step(move |step| Ok(sessions::logout(step.db, &key, step.now)?))
            .await?;
        let logout = logout.ok_or(Code::BAD_SESSION)?;
        let pay_tv = self
            .lineup
            .mvpd(&logout.mvpd)
            .and_then(|mvpd| mvpd.pay_tv())
            .ok_or(Code::BAD_MVPD)?;
        Ok(self.saml.logout_request(
            &pay_tv.identity_provider,
            &id,
            &logout.subject,
            self.clock.now(),
        )?)
    }

    /// The MVPD's answer is not read: whatever it says, our tokens are gone and the viewer goes home.
    pub(crate) async fn return_from_logout(
        self: &Arc<Self>,
        id: String,
    ) -> Result<Outbound, Refusal> {
        self.step(move |step| {
            let logout = sessions::logout(step.db, &id, step.now)?.ok_or(Code::BAD_SESSION)?;
            sessions::delete_logout(step.db, &id)?;
            Ok(Outbound::Redirect(logout.redirect_url))
        })
        .await
    }
}
