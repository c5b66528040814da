-- +goose Up

-- The times in which a device has answered one gateway without a break, by the database's clock. A stay is named by its first reading.
CREATE TABLE hart_data.stays (
    device_id     text NOT NULL,
    gateway       text NOT NULL,
    run           text NOT NULL,
    sequence      bigint NOT NULL,
    start_time    timestamptz NOT NULL,
    end_time      timestamptz NOT NULL,
    longest_pause interval NOT NULL, -- between two answers
    is_open       boolean NOT NULL,  -- as the gateway last said
    PRIMARY KEY (device_id, gateway, run, sequence)
) WITH (fillfactor = 50);
CREATE INDEX ON hart_data.stays (gateway) WHERE is_open;

CREATE VIEW hart_data.present_stays AS
SELECT * FROM hart_data.stays
WHERE is_open AND gateway IN (SELECT name FROM hart_data.gateways WHERE NOT stopped AND heard >= now() - interval '1 minute');

-- The IDs that two gateways have read at the same time. Each pair of gateways has two rows, one for each side.
CREATE TABLE hart_data.duplicates (
    device_id     text NOT NULL,
    gateway       text NOT NULL,
    other_gateway text NOT NULL,
    start_time    timestamptz NOT NULL,
    end_time      timestamptz NOT NULL,
    tag           text, -- of the device on "gateway"; null until that has said it
    PRIMARY KEY (device_id, gateway, other_gateway)
);

-- The past has no stays. Three hours in a row with values on two gateways are more than a move leaves.
WITH hours AS (
    SELECT DISTINCT se.device_id, se.gateway, su.start
    FROM hart_data.series se JOIN hart_data.summaries su ON su.series = se.id AND su.step = 3600 AND su.bad < su.count
    WHERE se.device_id IN (SELECT device_id FROM hart_data.series GROUP BY 1 HAVING count(DISTINCT gateway) > 1)
), shared AS (
    SELECT device_id, own.gateway, other.gateway AS other_gateway, start,
           lag(start, 2) OVER (PARTITION BY device_id, own.gateway, other.gateway ORDER BY start) AS two_before
    FROM hours own JOIN hours other USING (device_id, start) WHERE own.gateway != other.gateway
)
INSERT INTO hart_data.duplicates (device_id, gateway, other_gateway, start_time, end_time)
SELECT device_id, gateway, other_gateway, min(two_before), max(start) + interval '1 hour'
FROM shared WHERE start - two_before = interval '2 hours' GROUP BY 1, 2, 3;

-- Its owner can delete through it.
CREATE VIEW hart.duplicates AS
SELECT device_id, gateway, coalesce(tag, '') AS tag, other_gateway, start_time, end_time FROM hart_data.duplicates;

-- The views with a row for each gateway's record give that gateway's tag.

CREATE VIEW hart_data.duplicate_tags AS
SELECT device_id, gateway, coalesce(max(tag), '') AS tag FROM hart_data.duplicates GROUP BY 1, 2;

CREATE OR REPLACE VIEW hart_data.named_series AS
SELECT se.id, se.gateway, se.loop, se.device_id, coalesce(t.tag, d.tag, '') AS tag, se.variable, se.unit, se.unit_code, se.ucum
FROM hart_data.series se
LEFT JOIN hart_data.devices d ON d.id = se.device_id
LEFT JOIN hart_data.duplicate_tags t ON t.device_id = se.device_id AND t.gateway = se.gateway;

-- How long a drop-out has lasted, in the event that ends it.
ALTER TABLE hart_data.events ADD duration interval;

CREATE OR REPLACE VIEW hart.events AS
SELECT e.time, e.gateway, nullif(e.loop, '') AS loop, nullif(e.device_id, '') AS device_id, coalesce(t.tag, d.tag) AS tag, e.kind,
       nullif(e.code, '') AS code, e.text, nullif(e.category, 'HEALTH_UNSPECIFIED') AS category, e.duration
FROM hart_data.events e
LEFT JOIN hart_data.devices d ON d.id = e.device_id
LEFT JOIN hart_data.duplicate_tags t ON t.device_id = e.device_id AND t.gateway = e.gateway;

CREATE OR REPLACE VIEW hart.latest AS
SELECT time, gateway, loop, device_id, tag, variable, value, unit,
       CASE state & 7 WHEN 1 THEN 'QUALITY_GOOD' WHEN 2 THEN 'QUALITY_UNCERTAIN' ELSE 'QUALITY_BAD' END AS quality,
       CASE (state >> 3) & 7 WHEN 1 THEN 'LIMIT_NONE' WHEN 2 THEN 'LIMIT_LOW' WHEN 3 THEN 'LIMIT_HIGH' WHEN 4 THEN 'LIMIT_CONSTANT' END AS limit_state,
       unit_code, ucum
FROM (
    SELECT DISTINCT ON (se.device_id, variable, t.gateway) l.*, se.*
    FROM hart_data.latest_of_series l
    JOIN hart_data.named_series se ON se.id = l.series
    LEFT JOIN hart_data.duplicate_tags t ON t.device_id = se.device_id AND t.gateway = se.gateway
    ORDER BY se.device_id, variable, t.gateway, time DESC, sequence DESC
) newest;

-- What goes by the ID alone is about the one device that hart.devices has, and leaves out its duplicates.

CREATE OR REPLACE VIEW hart.devices AS
SELECT id AS device_id, gateway, loop, poll_address, tag, long_tag, description, manufacturer, model,
       hart_revision, online, retired, health, diagnostics,
       (SELECT heard FROM hart_data.gateways WHERE name = gateway) AS gateway_last_seen,
       NOT EXISTS (SELECT FROM hart_data.gateways
                   WHERE name = gateway AND NOT stopped AND heard >= now() - interval '1 minute') AS gateway_quiet,
       predecessor, successor,
       ARRAY(SELECT other_gateway FROM hart_data.duplicates WHERE device_id = d.id AND gateway = d.gateway ORDER BY 1) AS duplicate_gateways
FROM hart_data.devices d;

-- For each measuring point, the gateways on which the ID of one of its devices stands for another instrument.
CREATE VIEW hart_data.point_strangers AS
SELECT d.id AS point_id, du.device_id, du.other_gateway AS gateway
FROM hart_data.devices d JOIN hart_data.duplicates du ON du.gateway = d.gateway;

CREATE VIEW hart_data.new_point_readings AS
SELECT p.point_id, p.point_tag, r.* FROM hart.points p
JOIN hart_data.new_readings r ON r.device_id = p.device_id AND r.time >= p.start_time AND r.time < p.end_time
WHERE (p.point_id, r.device_id, r.gateway) NOT IN (TABLE hart_data.point_strangers);

-- +goose StatementBegin
DO $$
BEGIN
    IF EXISTS (SELECT FROM hart_data.conversion) THEN
        CREATE OR REPLACE VIEW hart.point_readings AS
        SELECT * FROM hart_data.new_point_readings
        UNION ALL
        SELECT p.point_id, p.point_tag, r.* FROM hart.points p
        JOIN hart_data.old_readings r ON r.device_id = p.device_id AND r.time >= p.start_time AND r.time < p.end_time
        WHERE (p.point_id, r.device_id, r.gateway) NOT IN (TABLE hart_data.point_strangers);
    ELSE
        CREATE OR REPLACE VIEW hart.point_readings AS SELECT * FROM hart_data.new_point_readings;
    END IF;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION hart_data.finish_conversion() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    CREATE OR REPLACE VIEW hart.readings AS SELECT * FROM hart_data.new_readings;
    CREATE OR REPLACE VIEW hart.point_readings AS SELECT * FROM hart_data.new_point_readings;
    CREATE OR REPLACE VIEW hart.summaries AS SELECT * FROM hart_data.new_summaries;
    CREATE OR REPLACE VIEW hart.loop_summaries AS SELECT * FROM hart_data.new_loop_summaries;
    CREATE OR REPLACE VIEW hart_data.latest_of_series AS SELECT * FROM hart_data.latest;
    DROP VIEW hart_data.old_summaries, hart_data.old_readings, hart_data.old_steps, hart_data.old_samples;
    DROP TABLE hart_data.samples;
    DELETE FROM hart_data.old_months;
    DELETE FROM hart_data.conversion;
END $$;
-- +goose StatementEnd

-- A device's history in buckets, as before but for "strangers".
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION hart.trend(device_id text, of_variable text, start_time timestamptz, end_time timestamptz, step interval)
RETURNS TABLE ("time" timestamptz, variable text, unit text, min float8, max float8, sum float8, mean float8,
               count bigint, bad_count bigint, uncertain_count bigint, samples_expired boolean)
LANGUAGE plpgsql STABLE
SET jit = off SET max_parallel_workers_per_gather = 0 SET enable_seqscan = off SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off
SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
DECLARE
    chosen    constant text := ' WHERE device_id = $1 AND ($2 IS NULL OR variable = $2) AND gateway <> ALL ($4) AND time >= %L AND time < %L';
    summaries constant text := 'SELECT time, variable, unit, min, max, sum, count, bad_count, uncertain_count, samples_expired FROM hart.summaries'
        || chosen || ' AND step_seconds = %s';
    samples   constant text := $sql$
        SELECT time, variable, unit, usable, usable, usable, 1, (usable IS NULL)::int, (usable IS NOT NULL AND quality = 'QUALITY_UNCERTAIN')::int, false
        FROM hart.readings, LATERAL (SELECT CASE WHEN quality <> 'QUALITY_BAD' THEN value END AS usable) u$sql$ || chosen;
    months    constant text := $sql$
        SELECT coalesce(range_agg(DISTINCT tstzrange(month, month + interval '1 month')), '{}')
        FROM hart.summaries, date_trunc('month', time) month$sql$ || chosen || ' AND step_seconds = 86400 AND samples_expired';
    strangers constant text[] := ARRAY(SELECT unnest(d.duplicate_gateways) FROM hart.devices d WHERE d.device_id = trend.device_id);
    uncovered tstzmultirange;
    expired   tstzmultirange;
    gap       tstzrange;
    parts     text[];
    seconds   integer;
    length    interval;
    first     timestamptz;
    ending    timestamptz;
BEGIN
    IF (start_time < end_time) IS NOT TRUE THEN
        RETURN;
    END IF;
    uncovered := tstzmultirange(tstzrange(start_time, end_time));
    FOREACH seconds IN ARRAY ARRAY[86400, 3600, 300] LOOP
        length := seconds * interval '1 second';
        FOR gap IN SELECT unnest(uncovered) WHERE extract(epoch FROM step) % seconds = 0 LOOP
            first := date_bin(length, lower(gap) + length - interval '1 microsecond', 'epoch');
            ending := date_bin(length, upper(gap), 'epoch');
            CONTINUE WHEN first >= ending;
            parts := parts || format(summaries, first, ending, seconds);
            uncovered := uncovered - tstzmultirange(tstzrange(first, ending));
        END LOOP;
        -- An hour that has outlived its samples cannot be cut. It also counts any that have come late, and are still there.
        FOR gap IN SELECT unnest(uncovered) WHERE seconds = 3600 LOOP
            EXECUTE format(months, date_trunc('day', lower(gap)), upper(gap)) INTO expired USING device_id, of_variable, step, strangers;
            CONTINUE WHEN isempty(expired);
            uncovered := uncovered - (expired * tstzmultirange(gap));
            parts := parts || (format(summaries, lower(gap), upper(gap), seconds) || ' AND samples_expired');
        END LOOP;
    END LOOP;
    FOR gap IN SELECT unnest(uncovered) LOOP
        parts := parts || format(samples, lower(gap), upper(gap));
    END LOOP;
    RETURN QUERY EXECUTE format($sql$
        SELECT date_bin($3, time, 'epoch'), variable, unit, min(min), max(max), sum(sum), sum(sum) / nullif(sum(count - bad_count), 0),
               sum(count), sum(bad_count), sum(uncertain_count), bool_or(samples_expired)
        FROM (%s) parts (time, variable, unit, min, max, sum, count, bad_count, uncertain_count, samples_expired)
        GROUP BY 1, 2, 3 ORDER BY 1, 2, 3$sql$, array_to_string(parts, ' UNION ALL '))
    USING device_id, of_variable, step, strangers;
END $$;
-- +goose StatementEnd
