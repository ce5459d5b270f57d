//! Authorization and preauthorization: from cached permits where possible, else by asking the MVPD.
//!
//! Only permits are cached, so a viewer who upgrades, or whose MVPD recovers, plays at once.

use std::{
    net::IpAddr,
    ops::Range,
    sync::{Arc, LazyLock},
    time::Duration,
};

use esm_client::internal::resource::Resource;
use esm_schemas::{EventKind, Field};
use esm_time::micros;
use futures::future::join_all;
use prometheus::HistogramVec;

use super::{
    core::{Core, Transaction},
    verdict::{Purpose, UserVerdicts, Verdict},
    viewer::{Account, Identity, Viewer},
};
use crate::{
    clock::{after, millis},
    config::AuthorizeBy,
    integrations::{Kind, PayTv},
    refusal::{Code, Refusal},
    signer::NewClaims,
    store::{
        logins::{self, Login},
        permits,
    },
    wire::{Decision, Decisions},
    xacml::Permit,
};

static MVPD_SECONDS: LazyLock<HistogramVec> = LazyLock::new(|| {
    prometheus::register_histogram_vec!(
        "esm_mvpd_decision_seconds",
        "How long MVPDs took to decide, by outcome: permit, or the code of the refusal",
        &["mvpd", "outcome"]
    )
    .expect("the metric is registered once")
});

/// What the MVPD said of one resource.
struct Reply {
    outcome: Result<Permit, Refusal>,
    asked_at: i64,
    /// None if the MVPD has no decision point.
    took: Option<Duration>,
}

/// The result of the cache lookup. The MVPD must decide each resource whose `cached` is None.
struct Pending {
    login: Login,
    subscriber: String,
    cached: Vec<Option<Range<i64>>>,
}

impl Core {
    pub(crate) fn parse_resources(
        &self,
        texts: &[String],
        purpose: Purpose,
    ) -> Result<Vec<Resource>, Refusal> {
        let limit = match purpose {
            Purpose::Play => self.config.max_authorize_resources,
            Purpose::Preauthorize => self.config.max_preauthorize_resources,
        };
        if texts.len() > limit {
            return Err(Code::TOO_MANY_RESOURCES.because(format!("the limit is {limit}")));
        }
        if texts.is_empty() {
            return Err(Code::BAD_RESOURCES.because("the list is empty"));
        }
        let parse = |(index, text): (usize, &String)| {
            Resource::parse(text)
                .map_err(|why| Code::BAD_RESOURCES.because(format!("resources[{index}]: {why}")))
        };
        texts.iter().enumerate().map(parse).collect()
    }

    /// `resources` are the parsed `texts`.
    pub(crate) async fn decide(
        self: &Arc<Self>,
        viewer: Viewer,
        (texts, resources): (Vec<String>, Vec<Resource>),
        purpose: Purpose,
        identity: Identity,
        address: IpAddr,
    ) -> Result<Decisions, Refusal> {
        let (source, decided) = match &viewer.mvpd.kind {
            Kind::Pass(config) => {
                let (viewer, config) = (viewer.clone(), config.clone());
                let decided = self.transact(move |tx| {
                    tx.decide_by_pass(&viewer, &config, &resources, purpose, &identity)
                });
                ("temppass", decided.await?)
            }
            Kind::PayTv(pay_tv) => {
                let source = if pay_tv.decision_point.is_some() {
                    "mvpd"
                } else {
                    "dummy"
                };
                (
                    source,
                    self.decide_by_login(&viewer, resources.into(), purpose, address)
                        .await?,
                )
            }
        };
        let decision = |(resource, verdict): (String, Verdict)| {
            let lifetime = verdict.as_ref().ok().filter(|_| purpose == Purpose::Play);
            Decision {
                service_provider: viewer.requestor.id.clone(),
                mvpd: viewer.mvpd.id.clone(),
                authorized: verdict.is_ok(),
                source: source.into(),
                token: lifetime.map(|_| {
                    self.signer
                        .sign(&self.claims(&viewer, &decided.user, &resource))
                }),
                not_before: lifetime.map(|lifetime| lifetime.start),
                not_after: lifetime.map(|lifetime| lifetime.end),
                error: verdict
                    .err()
                    .map(|refusal| refusal.into_api_error(&self.help_page)),
                resource,
            }
        };
        Ok(Decisions {
            decisions: texts
                .into_iter()
                .zip(decided.verdicts)
                .map(decision)
                .collect(),
        })
    }

    /// Fires `authz_rejected` for a call that was throttled.
    pub(crate) async fn reject(
        self: &Arc<Self>,
        viewer: Viewer,
        resource: Resource,
    ) -> Result<(), Refusal> {
        self.transact(move |tx| {
            let account = tx
                .login(&viewer)?
                .map(|login| viewer.account(&login))
                .unwrap_or_default();
            let event =
                tx.fire_for_resource(EventKind::AuthzRejected, &viewer, &account, &resource);
            event.set(Field::REASON, Code::THROTTLED.name);
            Ok(())
        })
        .await
    }

    fn claims(&self, viewer: &Viewer, user: &str, resource: &str) -> NewClaims {
        NewClaims {
            token_id: hex::encode(rand::random::<[u8; 16]>()),
            session_guid: user.to_owned(),
            requestor_id: viewer.requestor.id.clone(),
            resource_id: resource.to_owned(),
            mvpd_id: viewer.mvpd.id.clone(),
            issue_time: self.clock.now(),
            ttl_ms: millis(self.config.media_token_ttl),
        }
    }

    async fn decide_by_login(
        self: &Arc<Self>,
        viewer: &Viewer,
        resources: Arc<[Resource]>,
        purpose: Purpose,
        address: IpAddr,
    ) -> Result<UserVerdicts, Refusal> {
        let (who, what) = (viewer.clone(), resources.clone());
        let pending = self
            .transact(move |tx| tx.use_cached_permits(&who, &what, purpose))
            .await?;
        if pending.cached.iter().all(Option::is_some) {
            let verdicts = pending.cached.into_iter().flatten().map(Ok).collect();
            return Ok(UserVerdicts {
                user: pending.login.user,
                verdicts,
            });
        }
        // Spawned, so that a slow MVPD's outcome is still recorded if the app disconnects first.
        let asking = self
            .clone()
            .ask_mvpd(viewer.clone(), resources, pending, purpose, address);
        tokio::spawn(asking).await.map_err(anyhow::Error::from)?
    }

    async fn ask_mvpd(
        self: Arc<Self>,
        viewer: Viewer,
        resources: Arc<[Resource]>,
        pending: Pending,
        purpose: Purpose,
        address: IpAddr,
    ) -> Result<UserVerdicts, Refusal> {
        let Pending {
            login,
            subscriber,
            cached,
        } = pending;
        let pay_tv = pay_tv(&viewer)?;
        let ask = async |resource: &Resource| {
            let (asked_at, started) = (self.clock.now(), self.clock.instant());
            let Some(point) = &pay_tv.decision_point else {
                return Reply {
                    outcome: Ok(Permit::default()),
                    asked_at,
                    took: None,
                };
            };
            let outcome = point
                .ask(&subscriber, &resource_for_mvpd(pay_tv, resource), address)
                .await;
            let label = outcome
                .as_ref()
                .map_or_else(|refusal| refusal.code.name, |_| "permit");
            let took = self.clock.since(started);
            MVPD_SECONDS
                .with_label_values(&[viewer.mvpd.id.as_str(), label])
                .observe(took.as_secs_f64());
            Reply {
                outcome,
                asked_at,
                took: Some(took),
            }
        };
        let mut requests = Vec::new();
        for (resource, _) in resources
            .iter()
            .zip(&cached)
            .filter(|(_, cached)| cached.is_none())
        {
            requests.push(ask(resource));
        }
        let mut replies = join_all(requests).await.into_iter();

        self.transact(move |tx| {
            let mut verdicts = Vec::new();
            for (resource, cached) in resources.iter().zip(cached) {
                verdicts.push(match cached {
                    Some(lifetime) => Ok(lifetime),
                    None => {
                        let reply = replies.next().ok_or(Code::INTERNAL)?;
                        match purpose {
                            Purpose::Play => tx.record(&viewer, &login, resource, reply)?,
                            Purpose::Preauthorize => preauthorization_verdict(reply, tx.now),
                        }
                    }
                });
            }
            Ok(UserVerdicts {
                user: login.user,
                verdicts,
            })
        })
        .await
    }
}

impl Transaction<'_> {
    fn use_cached_permits(
        &mut self,
        viewer: &Viewer,
        resources: &[Resource],
        purpose: Purpose,
    ) -> Result<Pending, Refusal> {
        let login = self.login(viewer)??;
        if purpose == Purpose::Play {
            self.collect_login(viewer, &login)?;
        }
        let mut cached = Vec::with_capacity(resources.len());
        for resource in resources {
            let key = viewer.permit_key(
                &resource_for_mvpd(pay_tv(viewer)?, resource),
                Some(login.id),
                None,
            );
            let lifetime = permits::find(self.db, &key, self.now)?;
            if lifetime.is_some() && purpose == Purpose::Play {
                self.fire_for_resource(
                    EventKind::PlayRequest,
                    viewer,
                    &viewer.account(&login),
                    resource,
                );
            }
            cached.push(lifetime);
        }
        let mut subscriber = String::new();
        if cached.contains(&None) {
            subscriber = logins::asserted(self.db, login.id)?.subject.user_id;
        }
        Ok(Pending {
            login,
            subscriber,
            cached,
        })
    }

    fn record(
        &mut self,
        viewer: &Viewer,
        login: &Login,
        resource: &Resource,
        reply: Reply,
    ) -> Result<Verdict, Refusal> {
        let (account, pay_tv) = (viewer.account(login), pay_tv(viewer)?);
        let still_logged_in = self.now < login.not_after && logins::exists(self.db, login.id)?;
        let outcome = match reply.outcome {
            Ok(_) if !still_logged_in => Err(Code::LOGIN_ENDED.into()),
            outcome => outcome,
        };
        self.fire_for_resource(EventKind::AuthzAttempt, viewer, &account, resource)
            .time = reply.asked_at * micros::MILLISECOND;
        let latency_ms = reply.took.map(millis);
        let permit = match outcome {
            Ok(permit) => permit,
            Err(refusal) => return Ok(self.deny(viewer, &account, resource, refusal, latency_ms)),
        };

        let ttl = permit.ttl.unwrap_or(pay_tv.authz_ttl(&viewer.requestor.id));
        let lifetime = self.now..after(self.now, ttl).min(login.not_after);
        let key = viewer.permit_key(&resource_for_mvpd(pay_tv, resource), Some(login.id), None);
        permits::save(self.db, &key, &lifetime)?;
        let granted = self.fire_for_resource(EventKind::AuthzGranted, viewer, &account, resource);
        granted.latency_ms = latency_ms;
        // The event is the record that the obligation asks for.
        granted.extra = permit.log.then(|| r#"{"obligation":"log"}"#.to_owned());
        self.fire_for_resource(EventKind::PlayRequest, viewer, &account, resource);
        Ok(Ok(lifetime))
    }

    pub(super) fn deny(
        &mut self,
        viewer: &Viewer,
        account: &Account,
        resource: &Resource,
        refusal: Refusal,
        latency_ms: Option<i64>,
    ) -> Verdict {
        let denied = self.fire_for_resource(EventKind::AuthzDenied, viewer, account, resource);
        denied.set(Field::REASON, refusal.code.name);
        denied.latency_ms = latency_ms;
        Err(refusal)
    }
}

fn preauthorization_verdict(reply: Reply, now: i64) -> Verdict {
    match reply.outcome {
        Ok(_) => Ok(now..now),
        Err(refusal) if refusal.code == Code::DENIED => Err(Refusal {
            code: Code::PREAUTHORIZATION_DENIED,
            ..refusal
        }),
        Err(refusal) => Err(refusal),
    }
}

fn pay_tv(viewer: &Viewer) -> Result<&PayTv, Code> {
    viewer.mvpd.pay_tv().ok_or(Code::INTERNAL)
}

/// The resource as the MVPD is asked about it, which is also the scope of the cached permit.
fn resource_for_mvpd(pay_tv: &PayTv, resource: &Resource) -> Resource {
    match pay_tv.authorize_by {
        AuthorizeBy::Asset => resource.clone(),
        AuthorizeBy::Channel | AuthorizeBy::Login => resource.whole_channel(),
    }
}
