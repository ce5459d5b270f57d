//! Temp Pass: free access for a time, and for a promotional pass for a number of titles.
//!
//! A trial belongs to devices and identities. A caller matches zero, one or two trials. With none,
//! a new one begins; with two, both must allow the play and both are charged. The check and the
//! charge are one transaction, so concurrent requests cannot exceed the limit.

use std::{ops::Range, sync::Arc};

use esm_client::internal::resource::Resource;
use esm_schemas::EventKind;
use serde_json::Map;

use super::{
    core::{Core, Transaction},
    verdict::{Purpose, UserVerdicts, Verdict},
    viewer::{Account, Identity, Viewer},
};
use crate::{
    clock::after,
    config::TempPass,
    refusal::{Code, Refusal},
    store::{
        permits,
        trials::{self, Pass, Title, Trial},
    },
    wire::{self, Profile},
};

/// The target of a reset. The ids are raw, as the app sent them.
pub(crate) enum Reset {
    Device(String),
    Identity(String),
    Everyone,
}

/// The trials that a caller matches, the device's first.
struct MatchedTrials {
    first: Trial,
    second: Option<Trial>,
    /// Whether `first` is not stored yet: it is the trial that an authorization would begin.
    is_new: bool,
    limit: Option<usize>,
}

impl MatchedTrials {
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

    /// Whether `title` may be played. Without a title, whether a new one could be.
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
        self.transact(move |tx| {
            Ok(trials::release(
                tx.db,
                Pass {
                    requestor: &names.0,
                    mvpd: &names.1,
                },
                &holder,
            )?)
        })
        .await
    }

    /// Deletes in small transactions, so that plays are not blocked. Trials that begin meanwhile
    /// are kept.
    async fn reset_everyone(self: &Arc<Self>, names: Arc<(String, String)>) -> Result<(), Refusal> {
        let newest = self.transact(|tx| Ok(trials::newest_id(tx.db)?)).await?;
        loop {
            let names = names.clone();
            let deleted = self.transact(move |tx| {
                Ok(trials::delete_some(
                    tx.db,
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
    fn identity(&self, config: &TempPass, given: &Identity) -> Result<Option<String>, Refusal> {
        let Some(key) = &config.identity_key else {
            return Ok(None);
        };
        match given.as_ref().and_then(|given| given.get(key)?.as_str()) {
            Some(value) if !value.is_empty() => Ok(Some(self.pseudonyms.identity(value))),
            _ => Err(Code::BAD_IDENTITY.because(format!("it has no text under {key:?}"))),
        }
    }
}

impl Transaction<'_> {
    /// Reading the profile does not begin a trial.
    pub(super) fn pass_profile(
        &self,
        viewer: &Viewer,
        config: &TempPass,
        identity: &Identity,
    ) -> Result<Profile, Refusal> {
        let matched =
            self.matched_trials(viewer, config, self.identity(config, identity)?.as_deref())?;
        let lifetime = matched.allows(None, self.now)?;
        let mut attributes = Map::new();
        attributes.insert("userID".into(), matched.first.user.as_str().into());
        attributes.insert("expiration_date".into(), lifetime.end.into());
        if let Some(limit) = matched.limit {
            let fullest = matched
                .trials()
                .max_by_key(|trial| trial.titles.len())
                .unwrap_or(&matched.first);
            let used: Vec<&str> = fullest
                .titles
                .iter()
                .map(|title| title.name.as_str())
                .collect();
            let remaining = limit.saturating_sub(used.len());
            attributes.insert("remaining_resources".into(), remaining.into());
            attributes.insert("used_assets".into(), used.into());
        }
        Ok(wire::profile(lifetime, "esm", "temporary", attributes))
    }

    pub(super) fn decide_by_pass(
        &mut self,
        viewer: &Viewer,
        config: &TempPass,
        resources: &[Resource],
        purpose: Purpose,
        identity: &Identity,
    ) -> Result<UserVerdicts, Refusal> {
        let identity = match (self.identity(config, identity), purpose) {
            (Ok(identity), _) => identity,
            (Err(_), Purpose::Preauthorize) => None,
            (Err(refusal), Purpose::Play) => {
                return Ok(UserVerdicts {
                    user: String::new(),
                    verdicts: vec![Err(refusal); resources.len()],
                });
            }
        };
        let mut matched = self.matched_trials(viewer, config, identity.as_deref())?;
        let mut verdicts = Vec::new();
        if purpose == Purpose::Preauthorize {
            verdicts.extend(
                resources
                    .iter()
                    .map(|each| matched.allows(Some(&title(each)), self.now)),
            );
        } else {
            if matched.is_new {
                matched.first.id = trials::begin(self.db, pass(viewer), &matched.first)?;
            }
            // Link both ids even if the play is denied. Otherwise a viewer with a used-up trial
            // could get a new one by changing one id and then the other.
            for holder in [&viewer.device.id].into_iter().chain(&identity) {
                trials::add_holder(self.db, pass(viewer), holder, matched.first.id)?;
            }
            for resource in resources {
                verdicts.push(self.play_on_pass(viewer, &mut matched, resource)?);
            }
        }
        Ok(UserVerdicts {
            user: matched.first.user,
            verdicts,
        })
    }

    fn matched_trials(
        &self,
        viewer: &Viewer,
        config: &TempPass,
        identity: Option<&str>,
    ) -> Result<MatchedTrials, Refusal> {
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
                .pass_user(&viewer.mvpd.id, identity.unwrap_or(&viewer.device.id)),
            session_id: uuid::Uuid::new_v4().to_string(),
            not_before: self.now,
            not_after: after(self.now, config.ttl),
            titles: Vec::new(),
        });
        Ok(MatchedTrials {
            first,
            second: matches.next(),
            is_new,
            limit: config.resources.map(|limit| limit as usize),
        })
    }

    fn play_on_pass(
        &mut self,
        viewer: &Viewer,
        matched: &mut MatchedTrials,
        resource: &Resource,
    ) -> Result<Verdict, Refusal> {
        let Trial {
            id,
            user,
            session_id,
            ..
        } = &matched.first;
        let account = Account {
            user: user.clone(),
            session_id: session_id.clone(),
            sso_type: "",
        };
        let (key, title) = (
            viewer.permit_key(resource, None, Some(*id)),
            title(resource),
        );
        let lifetime = match matched.allows(Some(&title), self.now) {
            Ok(lifetime) => lifetime,
            Err(refusal) => {
                self.fire_for_resource(EventKind::AuthzAttempt, viewer, &account, resource);
                return Ok(self.deny(viewer, &account, resource, refusal, None));
            }
        };
        if matched.limit.is_some() {
            for trial in [&mut matched.first].into_iter().chain(&mut matched.second) {
                if !trial.titles.contains(&title) {
                    trials::add_title(self.db, trial.id, &title)?;
                    trial.titles.push(title.clone());
                }
            }
        }
        // The trial has already allowed the play. The permit only tells whether it is a repeat.
        if permits::find(self.db, &key, self.now)?.is_none() {
            permits::save(self.db, &key, &lifetime)?;
            self.fire_for_resource(EventKind::AuthzAttempt, viewer, &account, resource);
            self.fire_for_resource(EventKind::AuthzGranted, viewer, &account, resource);
        }
        self.fire_for_resource(EventKind::PlayRequest, viewer, &account, resource);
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
