-- +goose Up

-- How far each follower had come when the journal last noted it. Until PostgreSQL has a row
-- here, its cursor is state.forwarded. That is not copied now, so that damage there cannot fail the migration.
CREATE TABLE followers (
    name     TEXT PRIMARY KEY,
    sequence INTEGER NOT NULL
) STRICT;
