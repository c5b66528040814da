-- +goose Up

-- Times that have passed on the clock without the gateway running, or that the clock has been set back by.
-- They do not count towards the age of the records before them.
CREATE TABLE jumps (
    sequence INTEGER NOT NULL, -- the last record before the jump
    micros   INTEGER NOT NULL
) STRICT;

-- The records that damage has destroyed, and an event has reported. Any other that is missing is new damage.
CREATE TABLE holes (
    after   INTEGER NOT NULL,
    through INTEGER NOT NULL
) STRICT;
