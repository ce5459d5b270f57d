//! Temp Pass: free access for a time, and for a promotional pass for a number of titles.
//!
//! A trial is held by devices and identities. A caller matches none, one or two trials; with none a
//! new one begins, and with two, both must agree and both are charged. Counting and charging are one
//! step, so requests at once cannot pass the limit.

use std::{ops::Range, sync::Arc};

use esm_schemas::EventKind;

use super::{
    Core, Purpose, Step, Viewer,
    authorize::{Ruling, Verdict},
    profile::{Identity, plain},
    viewer::Account,
};
use crate::{
    clock::after,
    config::TempPass,
    refusal::{Code, Refusal},
    resource::Resource,
    store::{
        permits,
        trials::{self, Pass, Title, Trial},
    },
    wire::Profile,
};

/// Whom a reset frees. The ids are raw, as the app sent them.
pub(crate) enum Reset {
    Device(String),
    Identity(String),
    Everyone,
}

/// The trials that a caller matches, the device's first.
struct Standing {
    first: Trial,
    second: Option<Trial>,
    /// Whether `first` is only the trial that an authorization would begin.
    is_new: bool,
    limit: Option<usize>,
}

impl Standing {
    fn trials(&self) -> impl Iterator<Item = &Trial> {
        [&self.first].into_iter().chain(&self.second)
    }

    fn lifetime(&self) -> Range<i64> {
        let soonest = self
            .trials()
            .min_by_key(|trial| trial.not_after)
            .unwrap_or(&self.first);
        soonest.not_before..soonest.not_after
    }

    /// Without a title: whether any new one could be played.
    fn allows(&self, title: Option<&Title>, now: i64) -> Verdict {
        let has_room = |trial: &Trial| {
            self.limit.is_none_or(|limit| trial.titles.len() < limit)
                || title.is_some_and(|title| trial.titles.contains(title))
        };
        if now >= self.lifetime().end {
            Err(Code::PASS_EXPIRED.into())
        } else if !self.trials().all(has_room) {
            Err(Code::PASS_USED_UP.into())
        } else {
            Ok(self.lifetime())
        }
    }
}

impl Core {
    pub(crate) async fn reset_pass(
        self: &Arc<Self>,
        requestor: &str,
        mvpd: &str,
        whom: Reset,
    ) -> Result<(), Refusal> {
        let names = Arc::new((requestor.to_owned(), mvpd.to_owned()));
        let holder = match whom {
            Reset::Device(id) => self.pseudonyms.device(id.as_bytes()),
            Reset::Identity(value) => self.pseudonyms.identity(&value),
            Reset::Everyone => return self.reset_everyone(names).await,
        };
        self.step(move |step| {
            Ok(trials::release(
                step.db,
                Pass {
                    requestor: &names.0,
                    mvpd: &names.1,
                },
                &holder,
            )?)
        })
        .await
    }

    /// In many small steps, between which viewers play. Trials that begin meanwhile are kept.
    async fn reset_everyone(self: &Arc<Self>, names: Arc<(String, String)>) -> Result<(), Refusal> {
        let newest = self.step(|step| Ok(trials::newest_id(step.db)?)).await?;
        loop {
            let names = names.clone();
            let deleted = self.step(move |step| {
                Ok(trials::delete_some(
                    step.db,
                    Pass {
                        requestor: &names.0,
                        mvpd: &names.1,
                    },
                    newest,
                )?)
            });
            if deleted.await? == 0 {
                return Ok(());
            }
        }
    }

    /// The pseudonym of the identity, if this pass wants one.
    fn identity(&self, terms: &TempPass, given: &Identity) -> Result<Option<String>, Refusal> {
        let Some(key) = &terms.identity_key else {
            return Ok(None);
        };
        match given.as_ref().and_then(|given| given.get(key)?.as_str()) {
            Some(value) if !value.is_empty() => Ok(Some(self.pseudonyms.identity(value))),
            _ => Err(Code::BAD_IDENTITY.because(format!("it has no text under {key:?}"))),
        }
    }
}

impl Step<'_> {
    /// Reading starts nothing.
    pub(super) fn pass_profile(
        &self,
        viewer: &Viewer,
        terms: &TempPass,
        identity: &Identity,
    ) -> Result<Profile, Refusal> {
        let standing = self.standing(viewer, terms, self.identity(terms, identity)?.as_deref())?;
        let lifetime = standing.allows(None, self.now)?;
        let mut attributes = vec![
            plain("userID", standing.first.user.as_str()),
            plain("expiration_date", lifetime.end),
        ];
        if let Some(limit) = standing.limit {
            let fullest = standing
                .trials()
                .max_by_key(|trial| trial.titles.len())
                .unwrap_or(&standing.first);
            let used: Vec<&str> = fullest
                .titles
                .iter()
                .map(|title| title.name.as_str())
                .collect();
            attributes.push(plain(
                "remaining_resources",
                limit.saturating_sub(used.len()),
            ));
            attributes.push(plain("used_assets", used));
        }
        Ok(Profile {
            not_before: lifetime.start,
            not_after: lifetime.end,
            issuer: "esm".into(),
            kind: "temporary".into(),
            attributes: attributes.into_iter().collect(),
        })
    }

    pub(super) fn rule_on_pass(
        &mut self,
        viewer: &Viewer,
        terms: &TempPass,
        resources: &[Resource],
        purpose: Purpose,
        identity: &Identity,
    ) -> Result<Ruling, Refusal> {
        let identity = match (self.identity(terms, identity), purpose) {
            (Ok(identity), _) => identity,
            (Err(_), Purpose::Preauthorize) => None,
            (Err(refusal), Purpose::Play) => {
                return Ok(Ruling {
                    user: String::new(),
                    verdicts: vec![Err(refusal); resources.len()],
                });
            }
        };
        let mut standing = self.standing(viewer, terms, identity.as_deref())?;
        let mut verdicts = Vec::new();
        if purpose == Purpose::Preauthorize {
            verdicts.extend(
                resources
                    .iter()
                    .map(|each| standing.allows(Some(&title(each)), self.now)),
            );
        } else {
            if standing.is_new {
                standing.first.id = trials::begin(self.db, pass(viewer), &standing.first)?;
            }
            // Even if the answer is no: else a used-up viewer could shed one id, and then the other.
            for holder in [&viewer.device.id].into_iter().chain(&identity) {
                trials::take_in(self.db, pass(viewer), holder, standing.first.id)?;
            }
            for resource in resources {
                verdicts.push(self.play_on_pass(viewer, &mut standing, resource)?);
            }
        }
        Ok(Ruling {
            user: standing.first.user,
            verdicts,
        })
    }

    fn standing(
        &self,
        viewer: &Viewer,
        terms: &TempPass,
        identity: Option<&str>,
    ) -> Result<Standing, Refusal> {
        let mut matches = Vec::new();
        for holder in [viewer.device.id.as_str()].into_iter().chain(identity) {
            matches.extend(trials::held_by(self.db, pass(viewer), holder)?);
        }
        matches.dedup_by_key(|trial| trial.id);
        let is_new = matches.is_empty();
        let mut matches = matches.into_iter();
        let first = matches.next().unwrap_or_else(|| Trial {
            id: 0,
            user: self
                .pseudonyms
                .guest(&viewer.mvpd.id, identity.unwrap_or(&viewer.device.id)),
            session_id: uuid::Uuid::new_v4().to_string(),
            not_before: self.now,
            not_after: after(self.now, terms.ttl),
            titles: Vec::new(),
        });
        Ok(Standing {
            first,
            second: matches.next(),
            is_new,
            limit: terms.resources.map(|limit| limit as usize),
        })
    }

    fn play_on_pass(
        &mut self,
        viewer: &Viewer,
        standing: &mut Standing,
        resource: &Resource,
    ) -> Result<Verdict, Refusal> {
        let Trial {
            id,
            user,
            session_id,
            ..
        } = &standing.first;
        let account = Account {
            user: user.clone(),
            session_id: session_id.clone(),
            sso_type: "",
        };
        let (key, title) = (
            viewer.permit_key(resource, None, Some(*id)),
            title(resource),
        );
        let lifetime = match standing.allows(Some(&title), self.now) {
            Ok(lifetime) => lifetime,
            Err(refusal) => {
                self.fire_about(EventKind::AuthzAttempt, viewer, &account, resource);
                return Ok(self.deny(viewer, &account, resource, refusal, None));
            }
        };
        if standing.limit.is_some() {
            for trial in [&mut standing.first]
                .into_iter()
                .chain(&mut standing.second)
            {
                if !trial.titles.contains(&title) {
                    trials::add_title(self.db, trial.id, &title)?;
                    trial.titles.push(title.clone());
                }
            }
        }
        // The trial has decided. The permit only tells whether this play is a repeat.
        if permits::find(self.db, &key, self.now)?.is_none() {
            permits::save(self.db, &key, &lifetime)?;
            self.fire_about(EventKind::AuthzAttempt, viewer, &account, resource);
            self.fire_about(EventKind::AuthzGranted, viewer, &account, resource);
        }
        self.fire_about(EventKind::PlayRequest, viewer, &account, resource);
        Ok(Ok(lifetime))
    }
}

fn pass(viewer: &Viewer) -> Pass<'_> {
    Pass {
        requestor: &viewer.requestor.id,
        mvpd: &viewer.mvpd.id,
    }
}

fn title(resource: &Resource) -> Title {
    Title {
        channel: resource.channel.clone(),
        name: resource.name().to_owned(),
    }
}
