//! Logout: our tokens are deleted immediately, and the browser may then end the MVPD's own session
//! too.

use std::sync::Arc;

use super::{core::Core, session::SESSION_MS, viewer::Viewer};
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
        self.transact(move |tx| {
            let mvpd = viewer.mvpd.id.clone();
            let (action_name, url) = match (viewer.mvpd.pay_tv(), tx.login(&viewer)?) {
                (Some(_), Err(_)) => ("invalid", None),
                (Some(pay_tv), Ok(login)) if pay_tv.identity_provider.has_logout() => {
                    let (id, subject) =
                        (saml::new_id(), logins::asserted(tx.db, login.id)?.subject);
                    let logout = sessions::Logout {
                        mvpd: mvpd.clone(),
                        subject,
                        redirect_url,
                    };
                    sessions::save_logout(tx.db, &id, &logout, tx.now + SESSION_MS)?;
                    // Redirects through us: the MVPD's logout URL would reveal the MVPD's id for
                    // the viewer to the app.
                    ("logout", Some(format!("{}{LOGOUT_PATH}/{id}", tx.base_url)))
                }
                _ => ("complete", None),
            };
            for login in tx.shared_logins(&viewer)? {
                logins::delete(tx.db, login.id)?;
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
            .transact(move |tx| Ok(sessions::logout(tx.db, &key, tx.now)?))
            .await?;
        let logout = logout.ok_or(Code::BAD_SESSION)?;
        let pay_tv = self
            .integrations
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

    /// The MVPD's response is not read: whatever it says, our tokens are already deleted and the
    /// viewer returns to the app.
    pub(crate) async fn return_from_logout(
        self: &Arc<Self>,
        id: String,
    ) -> Result<Outbound, Refusal> {
        self.transact(move |tx| {
            let logout = sessions::logout(tx.db, &id, tx.now)?.ok_or(Code::BAD_SESSION)?;
            sessions::delete_logout(tx.db, &id)?;
            Ok(Outbound::Redirect(logout.redirect_url))
        })
        .await
    }
}
