//! The entitlement service, driven through its client and through plain HTTP.

mod browser;
mod rig;

mod configuration;
mod flows;
mod lifetimes;
mod media_tokens;
mod outage;
mod player;
mod requests;
mod saml;
mod sharing;
mod temp_pass;
mod workflow;
mod xacml;
