-- +goose Up

-- The tables in hart_data are private. The views in hart are the contract.

-- How far each run of each gateway's journal has been copied. A cursor moves in
-- the same transaction as the rows that it covers.
CREATE TABLE hart_data.cursors (
    run      text PRIMARY KEY,
    gateway  text NOT NULL,
    sequence bigint NOT NULL
);

CREATE TABLE hart_data.devices (
    id            text PRIMARY KEY,
    gateway       text NOT NULL,
    loop          text NOT NULL,
    poll_address  integer,
    tag           text NOT NULL,
    long_tag      text NOT NULL,
    description   text NOT NULL,
    manufacturer  text NOT NULL,
    model         text NOT NULL,
    hart_revision integer NOT NULL,
    online        boolean NOT NULL,
    retired       boolean NOT NULL,
    health        text NOT NULL,
    diagnostics   jsonb NOT NULL,
    seen          timestamptz NOT NULL
);

CREATE TABLE hart_data.series (
    id        integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    device_id text NOT NULL,
    variable  text NOT NULL,
    unit      text NOT NULL,
    unit_code integer NOT NULL,
    ucum      text NOT NULL,
    gateway   text NOT NULL,
    loop      text NOT NULL,
    UNIQUE (device_id, variable, unit, unit_code, ucum, gateway, loop)
);

-- The columns are in an order that needs no padding.
CREATE TABLE hart_data.samples (
    time        timestamptz NOT NULL,
    sequence    bigint NOT NULL,
    value       double precision,
    series      integer NOT NULL,
    quality     smallint NOT NULL, -- a number of hartgate.v1.Quality
    limit_state smallint NOT NULL  -- a number of hartgate.v1.Limit
) PARTITION BY RANGE (time);
CREATE INDEX ON hart_data.samples (series, time);

-- Makes the partition for the month, in UTC, that holds a time. It is split eight
-- ways by series, so that one series lies on an eighth of the month's pages.
-- Attaching a table, unlike creating a partition, lets readers and writers go on.
-- +goose StatementBegin
CREATE FUNCTION hart_data.add_partition(at timestamptz) RETURNS void
LANGUAGE plpgsql SET timezone = 'UTC' AS $$
DECLARE
    month timestamptz := date_trunc('month', at);
    name  text := 'samples_' || to_char(month, 'YYYYMM');
BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('hartgate partitions'));
    IF EXISTS (SELECT FROM pg_class WHERE relname = name AND relnamespace = 'hart_data'::regnamespace) THEN
        RETURN;
    END IF;
    EXECUTE format('CREATE TABLE hart_data.%I (LIKE hart_data.samples) PARTITION BY HASH (series)', name);
    FOR part IN 0..7 LOOP
        EXECUTE format('CREATE TABLE hart_data.%I PARTITION OF hart_data.%I FOR VALUES WITH (MODULUS 8, REMAINDER %s)',
            name || '_' || part, name, part);
    END LOOP;
    EXECUTE format('ALTER TABLE hart_data.samples ATTACH PARTITION hart_data.%I FOR VALUES FROM (%L) TO (%L)',
        name, month, month + interval '1 month');
END $$;
-- +goose StatementEnd

-- How long each gateway wants history kept. Null is for ever.
CREATE TABLE hart_data.gateways (
    name      text PRIMARY KEY,
    retention interval,
    seen      timestamptz NOT NULL
);

-- Drops what has outlived the longest retention of the gateways seen within 90
-- days. It goes by the database's clock, and gives up if readers are in the way.
-- +goose StatementBegin
CREATE FUNCTION hart_data.expire() RETURNS void
LANGUAGE plpgsql SET timezone = 'UTC' SET lock_timeout = '2s' AS $$
DECLARE
    cutoff timestamptz;
    old    name;
BEGIN
    SELECT now() - max(retention) INTO cutoff FROM hart_data.gateways
    WHERE seen > now() - interval '90 days' HAVING count(retention) = count(*);
    IF cutoff IS NULL THEN
        RETURN;
    END IF;
    PERFORM pg_advisory_xact_lock(hashtext('hartgate partitions'));
    DELETE FROM hart_data.events WHERE time < date_trunc('month', cutoff);
    FOR old IN
        SELECT relname FROM pg_class
        WHERE relnamespace = 'hart_data'::regnamespace AND relname ~ '^samples_\d{6}$' AND relname < 'samples_' || to_char(cutoff, 'YYYYMM')
    LOOP
        EXECUTE format('DROP TABLE hart_data.%I', old);
    END LOOP;
EXCEPTION WHEN lock_not_available THEN
    RETURN;
END $$;
-- +goose StatementEnd

-- Records that the database would not take, kept so that they hold up no others.
CREATE TABLE hart_data.rejected (
    time     timestamptz NOT NULL DEFAULT now(),
    gateway  text NOT NULL,
    sequence bigint NOT NULL,
    error    text NOT NULL,
    body     bytea NOT NULL -- a hartgate.v1.Record
);

CREATE TABLE hart_data.events (
    time      timestamptz NOT NULL,
    sequence  bigint NOT NULL,
    gateway   text NOT NULL,
    loop      text NOT NULL,
    device_id text NOT NULL,
    kind      text NOT NULL,
    code      text NOT NULL,
    text      text NOT NULL,
    category  text NOT NULL
);
CREATE INDEX ON hart_data.events (time, sequence);
CREATE INDEX ON hart_data.events (device_id, time);
CREATE INDEX ON hart_data.events (kind, time);

-- The entries of all audit trails. The columns from id on repeat the body. A
-- journal restored from a backup reuses numbers, so only the hash is unique.
CREATE TABLE hart_data.audit (
    trail     text NOT NULL,
    number    bigint NOT NULL,
    hash      bytea NOT NULL,
    body      bytea NOT NULL, -- a hartgate.v1.AuditRecord
    id        text NOT NULL,
    time      timestamptz NOT NULL,
    gateway   text NOT NULL,
    device_id text NOT NULL,
    record    jsonb NOT NULL,
    PRIMARY KEY (trail, number, hash)
);
CREATE INDEX ON hart_data.audit (id, number);
CREATE INDEX ON hart_data.audit (time);

-- +goose StatementBegin
CREATE FUNCTION hart_data.refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the audit trail is append-only';
END $$;
-- +goose StatementEnd
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON hart_data.audit
FOR EACH STATEMENT EXECUTE FUNCTION hart_data.refuse_change();

CREATE SCHEMA IF NOT EXISTS hart;

CREATE VIEW hart.devices AS
SELECT id AS device_id, gateway, loop, poll_address, tag, long_tag, description, manufacturer, model,
       hart_revision, online, retired, health, diagnostics
FROM hart_data.devices;

CREATE VIEW hart.readings AS
SELECT sa.time, se.gateway, se.loop, se.device_id, coalesce(d.tag, '') AS tag, se.variable, sa.value, se.unit,
       CASE sa.quality WHEN 1 THEN 'QUALITY_GOOD' WHEN 2 THEN 'QUALITY_UNCERTAIN' ELSE 'QUALITY_BAD' END AS quality,
       CASE sa.limit_state WHEN 1 THEN 'LIMIT_NONE' WHEN 2 THEN 'LIMIT_LOW' WHEN 3 THEN 'LIMIT_HIGH' WHEN 4 THEN 'LIMIT_CONSTANT' END AS limit_state,
       se.unit_code, se.ucum
FROM hart_data.samples sa
JOIN hart_data.series se ON se.id = sa.series
LEFT JOIN hart_data.devices d ON d.id = se.device_id;

CREATE VIEW hart.events AS
SELECT e.time, e.gateway, nullif(e.loop, '') AS loop, nullif(e.device_id, '') AS device_id, d.tag, e.kind,
       nullif(e.code, '') AS code, e.text, nullif(e.category, 'HEALTH_UNSPECIFIED') AS category
FROM hart_data.events e
LEFT JOIN hart_data.devices d ON d.id = e.device_id;

CREATE VIEW hart.rejected AS
SELECT time, gateway, error, body FROM hart_data.rejected;

-- The variables that have history, for pick lists that must not go through the samples.
CREATE VIEW hart.series AS
SELECT DISTINCT gateway, loop, device_id, variable, unit FROM hart_data.series;

-- Each record in its latest state.
CREATE VIEW hart.audit AS
SELECT id, time, gateway, record->>'loop' AS loop, nullif(device_id, '') AS device_id, record->>'tag' AS tag,
       record->>'actor' AS actor, record->>'source' AS source, record->>'reason' AS reason,
       record->>'kind' AS kind, record->>'action' AS action, record->>'outcome' AS outcome,
       coalesce(record->'changes', '[]') AS changes, record->>'detail' AS detail,
       record->>'requestId' AS request_id, record->>'traceId' AS trace_id, record
FROM hart_data.audit a
WHERE NOT EXISTS (SELECT FROM hart_data.audit later WHERE later.id = a.id AND later.number > a.number);
