//! Who is calling, and which rows are theirs.

use std::sync::Arc;

use anyhow::{bail, ensure};

use crate::config::ClientConfig;
use crate::scope::{self, Permission, Scope};

const MAX_ID_BYTES: usize = 64;

/// The rows that a client reads and writes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Tenancy {
    requestors: Option<Vec<String>>,
    mvpds: Option<Vec<String>>,
    is_mvpd: bool,
}

impl Tenancy {
    /// The only requestors that the client sees, or `None` for all.
    pub fn requestors(&self) -> Option<&[String]> {
        self.requestors.as_deref()
    }

    /// The only MVPDs that the client sees, or `None` for all, and for rows without one.
    pub fn mvpds(&self) -> Option<&[String]> {
        self.mvpds.as_deref()
    }

    /// An MVPD's client sees neither play requests nor programmers' application dimensions.
    pub fn is_mvpd(&self) -> bool {
        self.is_mvpd
    }

    /// Whether nothing at all is hidden from the client.
    pub fn sees_all(&self) -> bool {
        self.requestors.is_none() && !self.is_mvpd
    }
}

/// A client whose credential has been checked. Cheap to clone.
#[derive(Debug, Clone)]
pub struct Caller(Arc<Identity>);

#[derive(Debug)]
struct Identity {
    id: Option<String>,
    permissions: Vec<Permission>,
    /// Those of `permissions` that are a [`Scope`].
    scopes: Vec<Scope>,
    tenancy: Tenancy,
}

impl Caller {
    /// Whoever calls an open server, or runs a command on the data directory.
    pub fn unrestricted() -> Self {
        Self(Arc::new(Identity {
            id: None,
            permissions: Permission::ALL.to_vec(),
            scopes: Scope::ALL.to_vec(),
            tenancy: Tenancy::default(),
        }))
    }

    pub(crate) fn from_config(
        client: &ClientConfig<impl Copy + Into<Permission>>,
    ) -> anyhow::Result<Self> {
        let url_safe = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        ensure!(
            (1..=MAX_ID_BYTES).contains(&client.id.len()) && client.id.bytes().all(url_safe),
            "an id is 1 to {MAX_ID_BYTES} letters, digits, dots, dashes and underscores"
        );
        ensure!(
            !client.scopes.is_empty(),
            "it has no scopes; give it some of {}",
            scope::list(Permission::ALL)
        );
        ensure!(
            !client.requestors.is_empty() || !client.mvpds.is_empty(),
            "say whose rows it may touch with `requestors` or `mvpds`; [\"*\"] is all"
        );
        // Reports spell a missing MVPD this way, so it would match other tenants' rows.
        ensure!(
            !client.mvpds.iter().any(|mvpd| mvpd == "None"),
            "\"None\" stands for a missing MVPD, and cannot be a client's own"
        );
        let permissions: Vec<Permission> =
            client.scopes.iter().map(|scope| (*scope).into()).collect();
        Ok(Self(Arc::new(Identity {
            id: Some(client.id.clone()),
            scopes: permissions.iter().filter_map(|one| one.scope()).collect(),
            permissions,
            tenancy: Tenancy {
                requestors: restriction("requestors", &client.requestors)?,
                mvpds: restriction("mvpds", &client.mvpds)?,
                is_mvpd: !client.mvpds.is_empty(),
            },
        })))
    }

    /// The client's id, or `None` for the unrestricted caller.
    pub fn id(&self) -> Option<&str> {
        self.0.id.as_deref()
    }

    /// All its scopes.
    pub fn permissions(&self) -> &[Permission] {
        &self.0.permissions
    }

    pub fn may(&self, permission: Permission) -> bool {
        self.0.permissions.contains(&permission)
    }

    pub fn scopes(&self) -> &[Scope] {
        &self.0.scopes
    }

    pub fn has(&self, scope: Scope) -> bool {
        self.0.scopes.contains(&scope)
    }

    pub fn tenancy(&self) -> &Tenancy {
        &self.0.tenancy
    }

    /// Whether a row with this requestor and MVPD is the caller's own.
    pub fn may_touch(&self, requestor: &str, mvpd: Option<&str>) -> bool {
        let among = |own: Option<&[String]>, name: Option<&str>| {
            own.is_none_or(|own| own.iter().any(|one| Some(one.as_str()) == name))
        };
        among(self.tenancy().requestors(), Some(requestor)) && among(self.tenancy().mvpds(), mvpd)
    }
}

fn restriction(key: &str, names: &[String]) -> anyhow::Result<Option<Vec<String>>> {
    match names {
        [] => Ok(None),
        [only] if only == "*" => Ok(None),
        _ if names.iter().any(|name| name == "*") => {
            bail!("`{key}` has \"*\" beside other names; keep one or the other")
        }
        _ if names.iter().any(String::is_empty) => bail!("`{key}` has an empty name"),
        _ => Ok(Some(names.to_vec())),
    }
}
