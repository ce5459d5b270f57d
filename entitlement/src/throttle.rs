//! Rate limits for each device, and looser ones for each IP address.

use std::{
    hash::Hash,
    net::{IpAddr, Ipv6Addr, SocketAddr},
};

use axum::http::HeaderMap;
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter, clock::Clock};
use ipnet::IpNet;

use crate::{
    config::{Rate, ServiceConfig},
    refusal::{Code, Refusal},
};

pub(crate) struct Throttle {
    devices: DefaultKeyedRateLimiter<String>,
    addresses: DefaultKeyedRateLimiter<IpAddr>,
}

impl Throttle {
    pub(crate) fn new(config: &ServiceConfig) -> Self {
        let quota = |rate: Rate| Quota::per_second(rate.per_second).allow_burst(rate.burst);
        Self {
            devices: RateLimiter::keyed(quota(config.device_throttle)),
            addresses: RateLimiter::keyed(quota(config.address_throttle)),
        }
    }

    pub(crate) fn admit(&self, address: IpAddr, device: Option<&String>) -> Result<(), Refusal> {
        // The device first, so that a misbehaving one does not use up the quota of others at its
        // address.
        device.map_or(Ok(()), |device| self.admit_device(device))?;
        let network = match address {
            // One subscriber commonly holds a whole /64.
            IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
            v4 => v4,
        };
        take(&self.addresses, &network)
    }

    pub(crate) fn admit_device(&self, device: &String) -> Result<(), Refusal> {
        take(&self.devices, device)
    }

    /// Drops the devices and addresses whose quota has fully refilled.
    pub(crate) fn sweep(&self) {
        self.devices.retain_recent();
        self.devices.shrink_to_fit();
        self.addresses.retain_recent();
        self.addresses.shrink_to_fit();
    }
}

fn take<K: Clone + Eq + Hash>(
    limiter: &DefaultKeyedRateLimiter<K>,
    key: &K,
) -> Result<(), Refusal> {
    limiter.check_key(key).map_err(|until| Refusal {
        retry_after: Some(until.wait_time_from(limiter.clock().now())),
        ..Code::THROTTLED.into()
    })
}

/// The nearest hop that is not a trusted proxy. Earlier entries of `X-Forwarded-For` could be
/// forged.
pub(crate) fn viewer_address(peer: IpAddr, headers: &HeaderMap, proxies: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    let mut hops =
        lines.flat_map(|line| line.to_str().unwrap_or_default().rsplit(',').map(str::trim));
    let mut address = peer.to_canonical();
    while proxies.iter().any(|network| network.contains(&address)) {
        let parse = |hop: &str| {
            hop.parse()
                .or_else(|_| hop.parse().map(|to: SocketAddr| to.ip()))
                .ok()
        };
        match hops.next().and_then(parse) {
            Some(hop) => address = IpAddr::to_canonical(&hop),
            None => break,
        }
    }
    address
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forwarded_addresses_are_believed_only_from_trusted_proxies() {
        let proxies = ["10.0.0.0/8".parse().unwrap()];
        for (peer, forwarded, viewer) in [
            ("192.0.2.1", "198.51.100.7", "192.0.2.1"),
            ("10.0.0.1", "198.51.100.7", "198.51.100.7"),
            (
                "::ffff:10.0.0.1",
                "203.0.113.9, 198.51.100.7:443, 10.0.0.2",
                "198.51.100.7",
            ),
            ("10.0.0.1", "198.51.100.7, unknown", "10.0.0.1"),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert("x-forwarded-for", forwarded.parse().unwrap());
            assert_eq!(
                viewer_address(peer.parse().unwrap(), &headers, &proxies).to_string(),
                viewer
            );
        }
    }
}
