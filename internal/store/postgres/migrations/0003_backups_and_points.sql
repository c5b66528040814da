-- +goose Up

-- A journal that is lost counts versions from 1 again, so the time is part of the key.
CREATE TABLE hart_data.backups (
    device_id text NOT NULL,
    version   bigint NOT NULL,
    time      timestamptz NOT NULL,
    gateway   text NOT NULL,
    backup    jsonb NOT NULL, -- a hartgate.v1.Backup
    PRIMARY KEY (device_id, version, time)
);

ALTER TABLE hart_data.devices ADD predecessor text, ADD successor text;

-- For each device, the devices that have served its measuring point. Place 0 is itself.
CREATE TABLE hart_data.tenures (
    point      text NOT NULL REFERENCES hart_data.devices ON DELETE CASCADE,
    place      integer NOT NULL,
    device_id  text NOT NULL,
    start_time timestamptz NOT NULL,
    end_time   timestamptz NOT NULL,
    PRIMARY KEY (point, place)
);
INSERT INTO hart_data.tenures SELECT id, 0, id, '-infinity', 'infinity' FROM hart_data.devices;

CREATE OR REPLACE VIEW hart.devices AS
SELECT id AS device_id, gateway, loop, poll_address, tag, long_tag, description, manufacturer, model,
       hart_revision, online, retired, health, diagnostics,
       (SELECT heard FROM hart_data.gateways WHERE name = gateway) AS gateway_last_seen,
       NOT EXISTS (SELECT FROM hart_data.gateways
                   WHERE name = gateway AND NOT stopped AND heard >= now() - interval '1 minute') AS gateway_quiet,
       predecessor, successor
FROM hart_data.devices;

CREATE VIEW hart.backups AS
SELECT b.time, b.gateway, d.loop, b.device_id, coalesce(b.backup->>'tag', '') AS tag, b.backup->>'model' AS model, b.version,
       coalesce(b.backup->'values', '{}') AS settings, coalesce(b.backup->'units', '{}') AS units,
       coalesce(b.backup->'omitted', '{}') AS omitted, b.backup
FROM hart_data.backups b
LEFT JOIN hart_data.devices d ON d.id = b.device_id;

-- A measuring point goes by the device that serves it last.
CREATE VIEW hart.points AS
SELECT t.point AS point_id, d.tag AS point_tag, t.device_id, t.start_time, t.end_time
FROM hart_data.tenures t
JOIN hart_data.devices d ON d.id = t.point
WHERE d.successor IS NULL;

CREATE VIEW hart.point_readings AS
SELECT p.point_id, p.point_tag, r.*
FROM hart.points p
JOIN hart.readings r ON r.device_id = p.device_id AND r.time >= p.start_time AND r.time < p.end_time;
