-- +goose Up

-- How far each follower had come when the journal last noted it.
CREATE TABLE followers (
    name     TEXT PRIMARY KEY,
    sequence INTEGER NOT NULL
) STRICT;
INSERT INTO followers SELECT 'PostgreSQL', forwarded FROM state LIMIT 1;
ALTER TABLE state DROP COLUMN forwarded;
