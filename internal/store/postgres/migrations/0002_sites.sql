-- +goose Up

-- A table in a publication needs this before rows can be deleted from it.
ALTER TABLE hart_data.events REPLICA IDENTITY FULL;
ALTER TABLE hart_data.rejected REPLICA IDENTITY FULL;

-- Without a key, a dump that is loaded over this database leaves each version twice, which the gateway notices.
ALTER TABLE hart_data.migrations DROP CONSTRAINT IF EXISTS migrations_pkey;

-- A new database numbers its series from a place of its own, so that such a dump's samples fit none of them.
SELECT setval(pg_get_serial_sequence('hart_data.series', 'id'), 1000000 + (random() * 1e9)::integer)
WHERE NOT EXISTS (SELECT FROM hart_data.series);

ALTER TABLE hart_data.gateways
    ADD heard   timestamptz,                    -- when the database was last up to date with it
    ADD stopped boolean NOT NULL DEFAULT false, -- in good order, since then
    ADD steady  timestamptz;                    -- the time that retention goes by, which no step of the clock moves
UPDATE hart_data.gateways SET heard = seen, steady = seen;

-- It went by a single reading of the clock.
DROP FUNCTION hart_data.expire();

-- With a join, its owner could no longer delete through the view.
CREATE OR REPLACE VIEW hart.devices AS
SELECT id AS device_id, gateway, loop, poll_address, tag, long_tag, description, manufacturer, model,
       hart_revision, online, retired, health, diagnostics,
       (SELECT heard FROM hart_data.gateways WHERE name = gateway) AS gateway_last_seen,
       NOT EXISTS (SELECT FROM hart_data.gateways
                   WHERE name = gateway AND NOT stopped AND heard >= now() - interval '1 minute') AS gateway_quiet
FROM hart_data.devices;
