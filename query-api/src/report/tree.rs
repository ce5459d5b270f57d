//! The tree of paths that `drill-down` links advertise.
//!
//! Any path is answered, but clients crawl every link, so the tree is ESM's own and no larger.

use std::sync::LazyLock;

use esm_schemas::Grain::{self, Day, Hour, Minute};

/// Paths that go on from each of some time dimensions.
struct Branches {
    under: &'static [Grain],
    paths: &'static [&'static str],
}

/// After `media-company/year/month/day[/hour[/minute]]`.
const PROGRAMMERS: &[Branches] = &[
    Branches {
        under: &[Day, Hour, Minute],
        paths: &[
            "event/requestor-id/proxy/mvpd/reason/dc",
            "proxy/mvpd/requestor-id/dc",
            "proxy/mvpd/requestor-id/eap/platform/nsdk/nsdk-version/dc",
            "proxy/mvpd/requestor-id/platform/nsdk/nsdk-version/dc",
            "proxy/mvpd/requestor-id/platform/nsdk/nsdk-version/sso-type/dc",
            "requestor-id/application-name/application-version/channel/dc",
            "requestor-id/application-name/application-version/dc",
            "requestor-id/customer-app/channel/dc",
            "requestor-id/customer-app/dc",
            "requestor-id/platform/application-name/application-version/channel/dc",
            "requestor-id/platform/application-name/application-version/dc",
            "requestor-id/platform/customer-app/channel/dc",
            "requestor-id/platform/customer-app/dc",
            "requestor-id/platform/dc",
        ],
    },
    Branches {
        under: &[Day, Hour],
        paths: &["dc", "proxy/mvpd/dc"],
    },
    Branches {
        under: &[Hour, Minute],
        paths: &[
            "proxy/mvpd/requestor-id/cdt/channel/platform-version/dc",
            "proxy/mvpd/requestor-id/cdt/dc",
            "proxy/mvpd/requestor-id/channel/dc",
            "proxy/mvpd/requestor-id/platform/application-name/application-version/channel/dc",
            "proxy/mvpd/requestor-id/platform/application-name/application-version/dc",
            "proxy/mvpd/requestor-id/platform/customer-app/channel/dc",
            "proxy/mvpd/requestor-id/platform/customer-app/dc",
            "proxy/mvpd/requestor-id/platform/dc",
            "proxy/mvpd/requestor-id/platform/nsdk/nsdk-version/channel/dc",
        ],
    },
    Branches {
        under: &[Day],
        paths: &[
            "requestor-id/cdt/channel/platform-version/dc",
            "requestor-id/cdt/dc",
            "requestor-id/cdt/sso-type/dc",
            "requestor-id/customer-app/content-category/channel/dc",
            "requestor-id/dc",
            "requestor-id/device/os-family/dc",
            "requestor-id/os-family/browser-family/browser-version/dc",
            "requestor-id/platform/application-name/application-version/api/dc",
            "requestor-id/platform/customer-app/content-category/channel/dc",
            "requestor-id/platform/nsdk/nsdk-version/channel/dc",
            "requestor-id/platform/nsdk/nsdk-version/dc",
            "requestor-id/platform/nsdk/nsdk-version/os-family/dc",
            "requestor-id/platform/nsdk/nsdk-version/sso-type/dc",
            "requestor-id/proxy/mvpd/device/dc",
            "requestor-id/proxy/mvpd/platform/application-name/application-version/channel/dc",
            "requestor-id/proxy/mvpd/platform/application-name/application-version/dc",
            "requestor-id/proxy/mvpd/platform/customer-app/channel/dc",
            "requestor-id/proxy/mvpd/platform/customer-app/content-category/channel/dc",
            "requestor-id/proxy/mvpd/platform/customer-app/dc",
            "requestor-id/proxy/mvpd/platform/dc",
            "requestor-id/proxy/mvpd/platform/nsdk/nsdk-version/dc",
            "requestor-id/proxy/mvpd/platform/nsdk/nsdk-version/os-family/dc",
        ],
    },
    Branches {
        under: &[Hour],
        paths: &[
            "proxy/mvpd/requestor-id/customer-app/content-category/channel/dc",
            "proxy/mvpd/requestor-id/platform/customer-app/content-category/channel/dc",
        ],
    },
    Branches {
        under: &[Minute],
        paths: &["proxy/mvpd/requestor-id/cdt/sso-type/dc"],
    },
];

/// After `mvpd/year/month/day[/hour[/minute]]`.
const MVPDS: &[Branches] = &[Branches {
    under: &[Day, Hour, Minute],
    paths: &[
        "platform/nsdk/nsdk-version/requestor-id/dc",
        "requestor-id/eap/platform/nsdk/nsdk-version/dc",
    ],
}];

type Path = Vec<&'static str>;

/// The dimensions that the tree offers after `path`: none at a leaf, or off the tree.
pub(super) fn children(path: &[&'static str], for_mvpd: bool) -> Vec<&'static str> {
    static LEAVES: LazyLock<[Vec<Path>; 2]> =
        LazyLock::new(|| [leaves("media-company", PROGRAMMERS), leaves("mvpd", MVPDS)]);
    let below = LEAVES[usize::from(for_mvpd)].iter();
    let mut children: Vec<_> = below
        .filter_map(|leaf| leaf.strip_prefix(path)?.first().copied())
        .collect();
    children.dedup();
    children
}

/// Sorted, so that those with the same beginning are neighbours.
fn leaves(top: &'static str, tree: &[Branches]) -> Vec<Path> {
    let mut leaves = Vec::new();
    for branches in tree {
        for finest in branches.under {
            let times = Grain::ALL.into_iter().filter(|grain| grain <= finest);
            let trunk = [top].into_iter().chain(times.map(Grain::name));
            let leaf = |path: &&'static str| trunk.clone().chain(path.split('/')).collect();
            leaves.extend(branches.paths.iter().map(leaf));
        }
    }
    leaves.sort_unstable();
    leaves
}
