//! Authorization and preauthorization: from the cache where it can be, else by asking the MVPD.
//!
//! Only permits are cached, so a viewer who upgrades, or whose MVPD recovers, plays at once.

use std::{
    net::IpAddr,
    ops::Range,
    sync::{Arc, LazyLock},
    time::{Duration, Instant},
};

use esm_schemas::{EventKind, Field};
use futures::future::join_all;
use prometheus::HistogramVec;

use super::{Core, Step, Viewer, profile::Identity, viewer::Account};
use crate::{
    clock::after,
    config::AuthorizeBy,
    lineup::{Kind, PayTv},
    media_token::Claims,
    refusal::{Code, Refusal},
    resource::Resource,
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

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Play,
    /// Advice for a menu. It fires no event, stores nothing and yields no token.
    Preauthorize,
}

/// For one resource: the lifetime of its permit, or why there is none.
pub(super) type Verdict = Result<Range<i64>, Refusal>;

/// The verdicts in the order asked, and the user that they are for.
pub(super) struct Ruling {
    pub(super) user: String,
    pub(super) verdicts: Vec<Verdict>,
}

/// What the MVPD said of one resource.
struct Reply {
    outcome: Result<Permit, Refusal>,
    asked_at: i64,
    /// None if there was nobody to ask.
    took: Option<Duration>,
}

/// What the first step leaves for the MVPD to decide.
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
        let (source, ruling) = match &viewer.mvpd.kind {
            Kind::Pass(terms) => {
                let (viewer, terms) = (viewer.clone(), terms.clone());
                let ruling = self.step(move |step| {
                    step.rule_on_pass(&viewer, &terms, &resources, purpose, &identity)
                });
                ("temppass", ruling.await?)
            }
            Kind::PayTv(pay_tv) => {
                let source = if pay_tv.decision_point.is_some() {
                    "mvpd"
                } else {
                    "dummy"
                };
                (
                    source,
                    self.rule_on_login(&viewer, resources.into(), purpose, address)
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
                        .sign(&self.claims(&viewer, &ruling.user, &resource))
                }),
                not_before: lifetime.map(|lifetime| lifetime.start),
                not_after: lifetime.map(|lifetime| lifetime.end),
                error: verdict
                    .err()
                    .map(|refusal| refusal.publish(&self.help_page)),
                resource,
            }
        };
        Ok(Decisions {
            decisions: texts
                .into_iter()
                .zip(ruling.verdicts)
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
        self.step(move |step| {
            let account = step
                .login(&viewer)?
                .map(|login| viewer.account(&login))
                .unwrap_or_default();
            let event = step.fire_about(EventKind::AuthzRejected, &viewer, &account, &resource);
            event.set(Field::REASON, Code::THROTTLED.name);
            Ok(())
        })
        .await
    }

    fn claims(&self, viewer: &Viewer, user: &str, resource: &str) -> Claims {
        Claims {
            token_id: hex::encode(rand::random::<[u8; 16]>()),
            session_guid: user.to_owned(),
            requestor_id: viewer.requestor.id.clone(),
            resource_id: resource.to_owned(),
            mvpd_id: viewer.mvpd.id.clone(),
            issue_time: self.clock.now(),
            ttl_ms: after(0, self.config.media_token_ttl),
        }
    }

    async fn rule_on_login(
        self: &Arc<Self>,
        viewer: &Viewer,
        resources: Arc<[Resource]>,
        purpose: Purpose,
        address: IpAddr,
    ) -> Result<Ruling, Refusal> {
        let (who, what) = (viewer.clone(), resources.clone());
        let pending = self
            .step(move |step| step.play_cached(&who, &what, purpose))
            .await?;
        if pending.cached.iter().all(Option::is_some) {
            let verdicts = pending.cached.into_iter().flatten().map(Ok).collect();
            return Ok(Ruling {
                user: pending.login.user,
                verdicts,
            });
        }
        // A task of its own, or a slow MVPD would leave no trace whenever the app gave up first.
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
    ) -> Result<Ruling, Refusal> {
        let Pending {
            login,
            subscriber,
            cached,
        } = pending;
        let pay_tv = pay_tv(&viewer)?;
        let ask = async |resource: &Resource| {
            let (asked_at, started) = (self.clock.now(), Instant::now());
            let Some(point) = &pay_tv.decision_point else {
                return Reply {
                    outcome: Ok(Permit::default()),
                    asked_at,
                    took: None,
                };
            };
            let outcome = point
                .ask(&subscriber, &as_seen_by(pay_tv, resource), address)
                .await;
            let label = outcome
                .as_ref()
                .map_or_else(|refusal| refusal.code.name, |_| "permit");
            let took = started.elapsed();
            MVPD_SECONDS
                .with_label_values(&[viewer.mvpd.id.as_str(), label])
                .observe(took.as_secs_f64());
            Reply {
                outcome,
                asked_at,
                took: Some(took),
            }
        };
        let mut questions = Vec::new();
        for (resource, _) in resources
            .iter()
            .zip(&cached)
            .filter(|(_, cached)| cached.is_none())
        {
            questions.push(ask(resource));
        }
        let mut replies = join_all(questions).await.into_iter();

        self.step(move |step| {
            let mut verdicts = Vec::new();
            for (resource, cached) in resources.iter().zip(cached) {
                verdicts.push(match cached {
                    Some(lifetime) => Ok(lifetime),
                    None => {
                        let reply = replies.next().ok_or(Code::INTERNAL)?;
                        match purpose {
                            Purpose::Play => step.record(&viewer, &login, resource, reply)?,
                            Purpose::Preauthorize => advise(reply, step.now),
                        }
                    }
                });
            }
            Ok(Ruling {
                user: login.user,
                verdicts,
            })
        })
        .await
    }
}

impl Step<'_> {
    fn play_cached(
        &mut self,
        viewer: &Viewer,
        resources: &[Resource],
        purpose: Purpose,
    ) -> Result<Pending, Refusal> {
        let login = self.login(viewer)??;
        if purpose == Purpose::Play {
            self.collect(viewer, &login)?;
        }
        let mut cached = Vec::with_capacity(resources.len());
        for resource in resources {
            let key =
                viewer.permit_key(&as_seen_by(pay_tv(viewer)?, resource), Some(login.id), None);
            let lifetime = permits::find(self.db, &key, self.now)?;
            if lifetime.is_some() && purpose == Purpose::Play {
                self.fire_about(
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
        self.fire_about(EventKind::AuthzAttempt, viewer, &account, resource)
            .time = reply.asked_at * 1000;
        let latency_ms = reply.took.map(|took| after(0, took));
        let permit = match outcome {
            Ok(permit) => permit,
            Err(refusal) => return Ok(self.deny(viewer, &account, resource, refusal, latency_ms)),
        };

        let ttl = permit.ttl.unwrap_or(pay_tv.authz_ttl(&viewer.requestor.id));
        let lifetime = self.now..after(self.now, ttl).min(login.not_after);
        let key = viewer.permit_key(&as_seen_by(pay_tv, resource), Some(login.id), None);
        permits::save(self.db, &key, &lifetime)?;
        let granted = self.fire_about(EventKind::AuthzGranted, viewer, &account, resource);
        granted.latency_ms = latency_ms;
        // The event is the record that the obligation asks for.
        granted.extra = permit.log.then(|| r#"{"obligation":"log"}"#.to_owned());
        self.fire_about(EventKind::PlayRequest, viewer, &account, resource);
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
        let denied = self.fire_about(EventKind::AuthzDenied, viewer, account, resource);
        denied.set(Field::REASON, refusal.code.name);
        denied.latency_ms = latency_ms;
        Err(refusal)
    }
}

fn advise(reply: Reply, now: i64) -> Verdict {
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

/// What the MVPD is asked about is also what its permit covers.
fn as_seen_by(pay_tv: &PayTv, resource: &Resource) -> Resource {
    match pay_tv.authorize_by {
        AuthorizeBy::Asset => resource.clone(),
        AuthorizeBy::Channel | AuthorizeBy::Login => resource.whole_channel(),
    }
}
