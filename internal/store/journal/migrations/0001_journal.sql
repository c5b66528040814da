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
