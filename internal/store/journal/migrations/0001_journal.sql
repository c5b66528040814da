-- +goose Up

-- AUTOINCREMENT keeps a sequence number from being reused after old records are deleted.
CREATE TABLE records (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    kind     INTEGER NOT NULL, -- the field number of the entry in hartgate.v1.Record
    time     INTEGER NOT NULL, -- microseconds since 1970
    device   TEXT    NOT NULL,
    body     BLOB    NOT NULL  -- a hartgate.v1.Record
) STRICT;
CREATE INDEX readings ON records (device, time) WHERE kind = 1;
CREATE INDEX events ON records (time) WHERE kind = 2;

-- One row for each start of the gateway.
CREATE TABLE runs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id     TEXT    NOT NULL UNIQUE,
    first  INTEGER NOT NULL
) STRICT;

-- The latest description of each device, which outlives the records.
CREATE TABLE devices (
    id   TEXT PRIMARY KEY,
    body BLOB NOT NULL -- a hartgate.v1.Record
) STRICT;

-- The audit trail's chain. All columns but number, body and hash repeat the body, for searching.
CREATE TABLE audit (
    number     INTEGER PRIMARY KEY,
    body       BLOB    NOT NULL, -- a hartgate.v1.AuditRecord
    hash       BLOB    NOT NULL,
    record     TEXT    NOT NULL,
    time       INTEGER NOT NULL,
    device     TEXT    NOT NULL,
    loop       TEXT    NOT NULL,
    actor      TEXT    NOT NULL,
    outcome    INTEGER NOT NULL,
    request_id TEXT    NOT NULL
) STRICT;
CREATE INDEX audit_by_record ON audit (record, number);
CREATE INDEX audit_by_request ON audit (actor, request_id) WHERE request_id != '';

-- +goose StatementBegin
CREATE TRIGGER audit_no_update BEFORE UPDATE ON audit BEGIN SELECT raise(ABORT, 'the audit trail is append-only'); END;
-- +goose StatementEnd
-- +goose StatementBegin
CREATE TRIGGER audit_no_delete BEFORE DELETE ON audit BEGIN SELECT raise(ABORT, 'the audit trail is append-only'); END;
-- +goose StatementEnd

-- One row.
CREATE TABLE state (
    trail     TEXT    NOT NULL, -- tells this trail from others of the gateway, as after its data directory was wiped
    forwarded INTEGER NOT NULL  -- PostgreSQL had the records up to here
) STRICT;
INSERT INTO state VALUES (lower(hex(randomblob(10))), 0);

-- What the gateway last knew of each device's settings. The values mean nothing to the journal.
CREATE TABLE memos (
    device TEXT NOT NULL,
    key    TEXT NOT NULL,
    value  BLOB NOT NULL,
    PRIMARY KEY (device, key)
) STRICT, WITHOUT ROWID;
