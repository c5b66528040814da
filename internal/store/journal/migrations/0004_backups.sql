-- +goose Up

-- The latest versions of each device's configuration, which outlive the records.
CREATE TABLE backups (
    sequence INTEGER PRIMARY KEY, -- of the record
    device   TEXT NOT NULL,
    body     BLOB NOT NULL -- a hartgate.v1.Record
) STRICT;
CREATE INDEX backups_by_device ON backups (device);
