-- +goose Up

-- A device's history in buckets, from the longest summaries that divide the step and from samples at the ends of the span.
-- The planner counts on reading all eight parts of a table for each series, and would rather scan it whole. The settings keep it from that.
-- +goose StatementBegin
CREATE FUNCTION hart.trend(device_id text, of_variable text, start_time timestamptz, end_time timestamptz, step interval)
RETURNS TABLE ("time" timestamptz, variable text, unit text, min float8, max float8, sum float8, mean float8,
               count bigint, bad_count bigint, uncertain_count bigint, samples_expired boolean)
LANGUAGE plpgsql STABLE
SET jit = off SET max_parallel_workers_per_gather = 0 SET enable_seqscan = off SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off
SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
DECLARE
    chosen    constant text := ' WHERE device_id = $1 AND ($2 IS NULL OR variable = $2) AND time >= %L AND time < %L';
    summaries constant text := 'SELECT time, variable, unit, min, max, sum, count, bad_count, uncertain_count, samples_expired FROM hart.summaries'
        || chosen || ' AND step_seconds = %s';
    samples   constant text := $sql$
        SELECT time, variable, unit, usable, usable, usable, 1, (usable IS NULL)::int, (usable IS NOT NULL AND quality = 'QUALITY_UNCERTAIN')::int, false
        FROM hart.readings, LATERAL (SELECT CASE WHEN quality <> 'QUALITY_BAD' THEN value END AS usable) u$sql$ || chosen;
    months    constant text := $sql$
        SELECT coalesce(range_agg(DISTINCT tstzrange(month, month + interval '1 month')), '{}')
        FROM hart.summaries, date_trunc('month', time) month$sql$ || chosen || ' AND step_seconds = 86400 AND samples_expired';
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
            EXECUTE format(months, date_trunc('day', lower(gap)), upper(gap)) INTO expired USING device_id, of_variable;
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
    USING device_id, of_variable, step;
END $$;
-- +goose StatementEnd

-- The faults of loops that have been raised since their gateway last started, and not cleared. Several can have one code.
CREATE TABLE hart_data.faults (
    gateway text NOT NULL,
    loop    text NOT NULL,
    code    text NOT NULL,
    open    integer NOT NULL, -- how many
    since   timestamptz NOT NULL,
    text    text NOT NULL,
    PRIMARY KEY (gateway, loop, code)
);
INSERT INTO hart_data.faults
SELECT gateway, loop, code, count(*) FILTER (WHERE raised) - count(*) FILTER (WHERE NOT raised),
       max(time) FILTER (WHERE raised), (array_agg(text ORDER BY time DESC) FILTER (WHERE raised))[1]
FROM (
    SELECT *, kind = 'EVENT_KIND_LOOP_FAULT_RAISED' AS raised FROM hart_data.events
    WHERE kind IN ('EVENT_KIND_LOOP_FAULT_RAISED', 'EVENT_KIND_LOOP_FAULT_CLEARED')
) faults
LEFT JOIN (SELECT gateway, max(time) AS started FROM hart_data.events WHERE kind = 'EVENT_KIND_GATEWAY_STARTED' GROUP BY 1) starts USING (gateway)
WHERE started IS NULL OR time >= started
GROUP BY 1, 2, 3 HAVING count(*) FILTER (WHERE raised) > count(*) FILTER (WHERE NOT raised);

CREATE VIEW hart.open_faults AS
SELECT gateway, loop, code, since, text FROM hart_data.faults WHERE open > 0;
