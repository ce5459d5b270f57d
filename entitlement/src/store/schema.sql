-- Format 1. Times are epoch milliseconds. `device`, `user` and `holder` are pseudonyms.

CREATE TABLE sessions (
    code TEXT PRIMARY KEY,
    requestor TEXT NOT NULL,
    device TEXT NOT NULL,
    request_id TEXT UNIQUE, -- of the SAML request that awaits its answer
    not_after INTEGER NOT NULL,
    details TEXT NOT NULL, -- JSON
    UNIQUE (device, requestor)
) STRICT;
CREATE INDEX sessions_by_age ON sessions (not_after);

CREATE TABLE logins (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    device TEXT NOT NULL,
    mvpd TEXT NOT NULL,
    requestor TEXT NOT NULL,
    user TEXT NOT NULL,
    session_id TEXT NOT NULL,
    browser_session TEXT,
    passive INTEGER NOT NULL,
    collected INTEGER NOT NULL,
    not_before INTEGER NOT NULL,
    not_after INTEGER NOT NULL,
    subject TEXT NOT NULL, -- JSON: the MVPD's own ids, which it needs back to authorize and log out
    attributes TEXT NOT NULL, -- JSON
    UNIQUE (device, mvpd, requestor)
) STRICT;
CREATE INDEX logins_by_age ON logins (not_after);

CREATE TABLE logouts (
    id TEXT PRIMARY KEY,
    mvpd TEXT NOT NULL,
    subject TEXT NOT NULL, -- JSON
    redirect_url TEXT NOT NULL,
    not_after INTEGER NOT NULL
) STRICT;
CREATE INDEX logouts_by_age ON logouts (not_after);

-- Never swept: the row of an ended trial is what prevents a second one.
CREATE TABLE trials (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    requestor TEXT NOT NULL,
    mvpd TEXT NOT NULL,
    user TEXT NOT NULL,
    session_id TEXT NOT NULL,
    not_before INTEGER NOT NULL,
    not_after INTEGER NOT NULL
) STRICT;
CREATE INDEX trials_by_pass ON trials (requestor, mvpd);

CREATE TABLE trial_holders (
    holder TEXT NOT NULL, -- a device or an identity
    requestor TEXT NOT NULL,
    mvpd TEXT NOT NULL,
    trial INTEGER NOT NULL REFERENCES trials ON DELETE CASCADE,
    PRIMARY KEY (holder, requestor, mvpd)
) STRICT, WITHOUT ROWID;
CREATE INDEX trial_holders_by_trial ON trial_holders (trial);

CREATE TABLE trial_titles (
    trial INTEGER NOT NULL REFERENCES trials ON DELETE CASCADE,
    channel TEXT NOT NULL,
    name TEXT NOT NULL,
    UNIQUE (trial, channel, name)
) STRICT;

-- A permit depends on a login or on a trial, and is deleted with it.
CREATE TABLE permits (
    device TEXT NOT NULL,
    requestor TEXT NOT NULL,
    mvpd TEXT NOT NULL,
    resource TEXT NOT NULL,
    login INTEGER REFERENCES logins ON DELETE CASCADE,
    trial INTEGER REFERENCES trials ON DELETE CASCADE,
    not_before INTEGER NOT NULL,
    not_after INTEGER NOT NULL,
    UNIQUE (device, requestor, mvpd, resource)
) STRICT;
CREATE INDEX permits_by_age ON permits (not_after);
CREATE INDEX permits_by_login ON permits (login) WHERE login IS NOT NULL;
CREATE INDEX permits_by_trial ON permits (trial) WHERE trial IS NOT NULL;
