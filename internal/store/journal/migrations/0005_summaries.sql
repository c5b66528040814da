-- +goose Up

-- One row. The summaries hold all readings up to the sequence number.
CREATE TABLE summarised (
    sequence INTEGER NOT NULL,
    epoch    INTEGER NOT NULL -- tells these summaries from those of a file that a repair has replaced
) STRICT;
INSERT INTO summarised VALUES (0, random());

CREATE TABLE series (
    id        INTEGER PRIMARY KEY,
    device    TEXT    NOT NULL,
    variable  TEXT    NOT NULL,
    unit      TEXT    NOT NULL,
    unit_code INTEGER NOT NULL,
    ucum      TEXT    NOT NULL,
    through   INTEGER NOT NULL -- its own summaries hold its readings up to here, which may be further than all do
) STRICT;
CREATE UNIQUE INDEX series_by_name ON series (device, variable, unit, unit_code, ucum);

-- Times are microseconds since 1970. The columns from min on are about the samples that are not bad.
CREATE TABLE summaries (
    series        INTEGER NOT NULL,
    step          INTEGER NOT NULL, -- in seconds
    start         INTEGER NOT NULL,
    first_record  INTEGER NOT NULL,
    last_record   INTEGER NOT NULL,
    count         INTEGER NOT NULL,
    bad           INTEGER NOT NULL,
    uncertain     INTEGER NOT NULL,
    min           REAL    NOT NULL,
    max           REAL    NOT NULL,
    sum           REAL    NOT NULL,
    last          REAL    NOT NULL,
    last_time     INTEGER NOT NULL,
    last_sequence INTEGER NOT NULL,
    PRIMARY KEY (series, step, start)
) STRICT, WITHOUT ROWID;

-- The samples of one series within five minutes, packed, so that a query need not decode whole readings.
CREATE TABLE strips (
    series       INTEGER NOT NULL,
    start        INTEGER NOT NULL,
    first_record INTEGER NOT NULL, -- that of its first sample in time
    last_record  INTEGER NOT NULL, -- the greatest
    samples      BLOB    NOT NULL,
    PRIMARY KEY (series, start, first_record)
) STRICT, WITHOUT ROWID;
