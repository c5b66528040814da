-- +goose Up

-- This only makes tables and views. The gateways move the rows of hart_data.samples
-- over in the background, and the views show both until finish_conversion.

-- A row holds up to four samples of one reading. Its layout says which series is in which place.
CREATE TABLE hart_data.layouts (
    id        integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    device_id text NOT NULL,
    series    integer[] NOT NULL,
    UNIQUE (device_id, series)
);

-- Like the series, they count from a place of their own, so that the rows of a dump that is loaded on top fit none of them.
SELECT setval(pg_get_serial_sequence('hart_data.layouts', 'id'), 1000000 + (random() * 1e9)::integer);

CREATE TABLE hart_data.places (
    series integer NOT NULL,
    layout integer NOT NULL,
    place  integer NOT NULL, -- from 0
    PRIMARY KEY (series, layout, place)
);
CREATE INDEX ON hart_data.places (layout);

-- Eight columns in this order need no padding, and no more room for their nulls.
CREATE TABLE hart_data.readings (
    time     timestamptz NOT NULL,
    sequence bigint NOT NULL,
    layout   integer NOT NULL,
    states   integer NOT NULL, -- a byte for each place, from the lowest: the number of its hartgate.v1.Quality, plus 8 times that of its Limit
    value0   double precision,
    value1   double precision,
    value2   double precision,
    value3   double precision
) PARTITION BY RANGE (time);
-- Rows come in order of time, so a full page of the index gets no more.
CREATE INDEX ON hart_data.readings (layout, time) WITH (fillfactor = 100);

-- The columns from min to last_sequence are about the samples that are not bad. Without any,
-- they hold what any value outdoes, so that two summaries merge with no special case.
CREATE TABLE hart_data.fine_summaries (
    start         timestamptz NOT NULL,
    min           double precision NOT NULL,
    max           double precision NOT NULL,
    sum           double precision NOT NULL,
    last          double precision NOT NULL,
    last_time     timestamptz NOT NULL,
    last_sequence bigint NOT NULL,
    series        integer NOT NULL,
    count         integer NOT NULL,
    bad           integer NOT NULL,
    uncertain     integer NOT NULL,
    PRIMARY KEY (series, start) WITH (fillfactor = 100)
) PARTITION BY RANGE (start);

-- Hours and days, which can outlive their samples. The step is in seconds.
CREATE TABLE hart_data.summaries (
    LIKE hart_data.fine_summaries,
    step integer NOT NULL,
    PRIMARY KEY (series, step, start)
) PARTITION BY HASH (series);

-- Eight parts put the rows of one series on an eighth of the pages. The rest of a page is for updates, which then need no index entry.
-- +goose StatementBegin
CREATE FUNCTION hart_data.split(parent text, fill integer) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    FOR part IN 0..7 LOOP
        EXECUTE format('CREATE TABLE hart_data.%I PARTITION OF hart_data.%I FOR VALUES WITH (MODULUS 8, REMAINDER %s) WITH (fillfactor = %s)',
            parent || '_' || part, parent, part, fill);
    END LOOP;
END $$;
-- +goose StatementEnd
SELECT hart_data.split('summaries', 90);

-- Makes the partitions for the month, in UTC, that holds a time.
-- Attaching a table, unlike creating a partition, lets readers and writers go on.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION hart_data.add_partition(at timestamptz) RETURNS void
LANGUAGE plpgsql SET timezone = 'UTC' AS $$
DECLARE
    month  timestamptz := date_trunc('month', at);
    parent text;
    key    text;
    name   text;
BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('hartgate partitions'));
    FOR parent, key IN VALUES ('readings', 'layout'), ('fine_summaries', 'series') LOOP
        name := parent || '_' || to_char(month, 'YYYYMM');
        CONTINUE WHEN EXISTS (SELECT FROM pg_class WHERE relname = name AND relnamespace = 'hart_data'::regnamespace);
        EXECUTE format('CREATE TABLE hart_data.%I (LIKE hart_data.%I) PARTITION BY HASH (%I)', name, parent, key);
        PERFORM hart_data.split(name, 100);
        EXECUTE format('ALTER TABLE hart_data.%I ATTACH PARTITION hart_data.%I FOR VALUES FROM (%L) TO (%L)',
            parent, name, month, month + interval '1 month');
    END LOOP;
END $$;
-- +goose StatementEnd

-- A reading counts here if it has brought a value. The step is in seconds.
CREATE TABLE hart_data.loop_summaries (
    start    timestamptz NOT NULL,
    step     integer NOT NULL,
    readings integer NOT NULL,
    samples  integer NOT NULL,
    bad      integer NOT NULL,
    gateway  text NOT NULL,
    loop     text NOT NULL,
    PRIMARY KEY (step, start, gateway, loop)
);

-- The sample of each series that was stored last.
CREATE TABLE hart_data.latest (
    time     timestamptz NOT NULL,
    sequence bigint NOT NULL,
    value    double precision,
    series   integer PRIMARY KEY,
    state    integer NOT NULL -- as a byte of readings.states
) WITH (fillfactor = 50);

-- The months whose samples have been dropped, and whose hours and days are still there.
CREATE TABLE hart_data.expired_months (month timestamptz PRIMARY KEY);

-- Null is for ever.
ALTER TABLE hart_data.gateways ADD summary_retention interval;
UPDATE hart_data.gateways SET summary_retention = retention;

-- The months of hart_data.samples that are still there.
CREATE TABLE hart_data.old_months (
    month  timestamptz PRIMARY KEY,
    ending timestamptz NOT NULL,
    bytes  bigint NOT NULL
);
INSERT INTO hart_data.old_months
SELECT month AT TIME ZONE 'UTC', (month + interval '1 month') AT TIME ZONE 'UTC', (SELECT sum(pg_relation_size(relid)) FROM pg_partition_tree(oid))
FROM (
    SELECT c.oid, to_date(right(c.relname, 6), 'YYYYMM')::timestamp AS month
    FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid WHERE i.inhparent = 'hart_data.samples'::regclass
) partitions;

-- One row while the conversion lasts. It goes back in time: the old samples from "before" on have been moved, and no longer count.
CREATE TABLE hart_data.conversion (
    one    boolean PRIMARY KEY DEFAULT true,
    before timestamptz NOT NULL,
    done   bigint NOT NULL,
    total  bigint NOT NULL -- estimated, at 60 bytes a row
);
INSERT INTO hart_data.conversion (before, done, total)
SELECT coalesce(max(ending), now()), 0, coalesce(sum(bytes), 0) / 60 FROM hart_data.old_months;

-- Each public view is a private one of the new tables, and during the conversion one of the old besides.

CREATE VIEW hart_data.named_series AS
SELECT se.id, se.gateway, se.loop, se.device_id, coalesce(d.tag, '') AS tag, se.variable, se.unit, se.unit_code, se.ucum
FROM hart_data.series se
LEFT JOIN hart_data.devices d ON d.id = se.device_id;

CREATE VIEW hart_data.new_readings AS
SELECT time, gateway, loop, device_id, tag, variable, value, unit,
       CASE state & 7 WHEN 1 THEN 'QUALITY_GOOD' WHEN 2 THEN 'QUALITY_UNCERTAIN' ELSE 'QUALITY_BAD' END AS quality,
       CASE (state >> 3) & 7 WHEN 1 THEN 'LIMIT_NONE' WHEN 2 THEN 'LIMIT_LOW' WHEN 3 THEN 'LIMIT_HIGH' WHEN 4 THEN 'LIMIT_CONSTANT' END AS limit_state,
       unit_code, ucum
FROM (
    SELECT se.*, r.time, r.states >> (8 * p.place) AS state,
           CASE p.place WHEN 0 THEN r.value0 WHEN 1 THEN r.value1 WHEN 2 THEN r.value2 ELSE r.value3 END AS value
    FROM hart_data.named_series se
    JOIN hart_data.places p ON p.series = se.id
    JOIN hart_data.readings r ON r.layout = p.layout
) samples;

CREATE VIEW hart_data.old_samples AS
SELECT *, value IS NOT NULL AND quality IN (1, 2) AS is_usable FROM hart_data.samples WHERE time < (SELECT before FROM hart_data.conversion);

CREATE VIEW hart_data.old_readings AS
SELECT time, gateway, loop, device_id, tag, variable, value, unit,
       CASE quality WHEN 1 THEN 'QUALITY_GOOD' WHEN 2 THEN 'QUALITY_UNCERTAIN' ELSE 'QUALITY_BAD' END AS quality,
       CASE limit_state WHEN 1 THEN 'LIMIT_NONE' WHEN 2 THEN 'LIMIT_LOW' WHEN 3 THEN 'LIMIT_HIGH' WHEN 4 THEN 'LIMIT_CONSTANT' END AS limit_state,
       unit_code, ucum
FROM hart_data.old_samples sa
JOIN hart_data.named_series se ON se.id = sa.series;

CREATE OR REPLACE VIEW hart.readings AS
SELECT * FROM hart_data.new_readings UNION ALL SELECT * FROM hart_data.old_readings;

-- The planner cannot take a join into a union, so each side has its own.
CREATE OR REPLACE VIEW hart.point_readings AS
SELECT p.point_id, p.point_tag, r.* FROM hart.points p
JOIN hart_data.new_readings r ON r.device_id = p.device_id AND r.time >= p.start_time AND r.time < p.end_time
UNION ALL
SELECT p.point_id, p.point_tag, r.* FROM hart.points p
JOIN hart_data.old_readings r ON r.device_id = p.device_id AND r.time >= p.start_time AND r.time < p.end_time;

CREATE VIEW hart_data.new_summaries AS
SELECT su.step AS step_seconds, su.start AS time, se.gateway, se.loop, se.device_id, se.tag, se.variable, se.unit,
       CASE WHEN su.bad < su.count THEN su.min END AS min,
       CASE WHEN su.bad < su.count THEN su.max END AS max,
       CASE WHEN su.bad < su.count THEN su.sum END AS sum,
       su.sum / nullif(su.count - su.bad, 0) AS mean,
       CASE WHEN su.bad < su.count THEN su.last END AS last,
       su.count, su.bad AS bad_count, su.uncertain AS uncertain_count,
       CASE WHEN su.bad > 0 THEN 'QUALITY_BAD' WHEN su.uncertain > 0 THEN 'QUALITY_UNCERTAIN' ELSE 'QUALITY_GOOD' END AS quality,
       date_trunc('month', su.start, 'UTC') = ANY (ARRAY(SELECT month FROM hart_data.expired_months)) AS samples_expired
FROM (SELECT *, 300 AS step FROM hart_data.fine_summaries UNION ALL SELECT * FROM hart_data.summaries) su
JOIN hart_data.named_series se ON se.id = su.series;

-- Listing the steps first lets a condition on their time keep the query from going through all samples.
CREATE VIEW hart_data.old_steps AS
SELECT step, start, start + step * interval '1 second' AS ending
FROM (VALUES (60), (300), (3600), (86400)) steps (step), hart_data.old_months m, hart_data.conversion c,
     generate_series(m.month, least(m.ending, c.before) - interval '1 microsecond', step * interval '1 second') start
WHERE m.bytes > 0;

CREATE VIEW hart_data.old_summaries AS
SELECT st.step AS step_seconds, st.start AS time, se.gateway, se.loop, se.device_id, se.tag, se.variable, se.unit, su.*, false AS samples_expired
FROM hart_data.old_steps st, hart_data.named_series se, LATERAL (
    SELECT min(value) FILTER (WHERE is_usable), max(value) FILTER (WHERE is_usable), sum(value) FILTER (WHERE is_usable),
           avg(value) FILTER (WHERE is_usable) AS mean,
           (array_agg(value ORDER BY time DESC, sequence DESC) FILTER (WHERE is_usable))[1] AS last,
           count(*)::integer, count(*) FILTER (WHERE NOT is_usable)::integer AS bad_count,
           count(*) FILTER (WHERE is_usable AND quality = 2)::integer AS uncertain_count,
           CASE WHEN NOT bool_and(is_usable) THEN 'QUALITY_BAD' WHEN bool_or(quality = 2) THEN 'QUALITY_UNCERTAIN' ELSE 'QUALITY_GOOD' END AS quality
    FROM hart_data.old_samples WHERE series = se.id AND time >= st.start AND time < st.ending HAVING count(*) > 0
) su
WHERE st.step >= 300;

CREATE VIEW hart.summaries AS
SELECT * FROM hart_data.new_summaries UNION ALL SELECT * FROM hart_data.old_summaries;

CREATE VIEW hart_data.new_loop_summaries AS
SELECT step AS step_seconds, start AS time, gateway, loop, readings, samples, bad AS bad_samples,
       date_trunc('month', start, 'UTC') = ANY (ARRAY(SELECT month FROM hart_data.expired_months)) AS samples_expired
FROM hart_data.loop_summaries;

CREATE VIEW hart.loop_summaries AS
SELECT * FROM hart_data.new_loop_summaries
UNION ALL
SELECT st.step, st.start, l.gateway, l.loop, su.*, false
FROM hart_data.old_steps st, (SELECT gateway, loop, array_agg(id) AS series FROM hart_data.series GROUP BY 1, 2) l, LATERAL (
    SELECT count(DISTINCT sequence) FILTER (WHERE value IS NOT NULL)::integer, count(*)::integer, count(*) FILTER (WHERE NOT is_usable)::integer
    FROM hart_data.old_samples WHERE series = ANY (l.series) AND time >= st.start AND time < st.ending HAVING count(*) > 0
) su;

CREATE VIEW hart_data.latest_of_series AS
SELECT * FROM hart_data.latest
UNION ALL
SELECT sa.* FROM (SELECT id FROM hart_data.series EXCEPT SELECT series FROM hart_data.latest) se, LATERAL (
    SELECT time, sequence, value, series, quality + 8 * limit_state FROM hart_data.old_samples WHERE series = se.id ORDER BY time DESC, sequence DESC LIMIT 1
) sa;

CREATE VIEW hart.latest AS
SELECT time, gateway, loop, device_id, tag, variable, value, unit,
       CASE state & 7 WHEN 1 THEN 'QUALITY_GOOD' WHEN 2 THEN 'QUALITY_UNCERTAIN' ELSE 'QUALITY_BAD' END AS quality,
       CASE (state >> 3) & 7 WHEN 1 THEN 'LIMIT_NONE' WHEN 2 THEN 'LIMIT_LOW' WHEN 3 THEN 'LIMIT_HIGH' WHEN 4 THEN 'LIMIT_CONSTANT' END AS limit_state,
       unit_code, ucum
FROM (
    SELECT DISTINCT ON (device_id, variable) * FROM hart_data.latest_of_series l JOIN hart_data.named_series se ON se.id = l.series
    ORDER BY device_id, variable, time DESC, sequence DESC
) newest;

-- +goose StatementBegin
CREATE FUNCTION hart_data.finish_conversion() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    CREATE OR REPLACE VIEW hart.readings AS SELECT * FROM hart_data.new_readings;
    CREATE OR REPLACE VIEW hart.point_readings AS
    SELECT p.point_id, p.point_tag, r.* FROM hart.points p
    JOIN hart_data.new_readings r ON r.device_id = p.device_id AND r.time >= p.start_time AND r.time < p.end_time;
    CREATE OR REPLACE VIEW hart.summaries AS SELECT * FROM hart_data.new_summaries;
    CREATE OR REPLACE VIEW hart.loop_summaries AS SELECT * FROM hart_data.new_loop_summaries;
    CREATE OR REPLACE VIEW hart_data.latest_of_series AS SELECT * FROM hart_data.latest;
    DROP VIEW hart_data.old_summaries, hart_data.old_readings, hart_data.old_steps, hart_data.old_samples;
    DROP TABLE hart_data.samples;
    DELETE FROM hart_data.old_months;
    DELETE FROM hart_data.conversion;
END $$;
-- +goose StatementEnd

SELECT hart_data.finish_conversion() WHERE NOT EXISTS (SELECT FROM hart_data.old_months);
