-- The roles for a database that hartgate has to itself:
--
--   hartgate          the gateways; it owns the history, and is no superuser
--   hartgate_grafana  reads the views in the schema hart, and nothing else
--
-- Run it in that database, before or after a gateway first connects as hartgate,
-- as a superuser or as the database's owner with CREATEROLE. Running it again does
-- no harm. It sets no passwords.

DO $$
BEGIN
    IF to_regrole('hartgate') IS NULL THEN
        CREATE ROLE hartgate LOGIN;
    END IF;
    IF to_regrole('hartgate_grafana') IS NULL THEN
        CREATE ROLE hartgate_grafana LOGIN CONNECTION LIMIT 20;
    END IF;
    -- Only a member of a role may give it a schema, and set its default privileges.
    IF NOT pg_has_role('hartgate', 'USAGE') THEN
        GRANT hartgate TO CURRENT_USER;
    END IF;
    EXECUTE format('GRANT CONNECT, CREATE, TEMPORARY ON DATABASE %I TO hartgate', current_database());
    EXECUTE format('GRANT CONNECT ON DATABASE %I TO hartgate_grafana', current_database());
    EXECUTE format('REVOKE TEMPORARY ON DATABASE %I FROM PUBLIC', current_database());
END $$;

-- With temporary tables, these are how any role could otherwise store data.
REVOKE CREATE ON SCHEMA public FROM PUBLIC;
DO $$
BEGIN
    IF current_setting('is_superuser')::boolean THEN
        REVOKE EXECUTE ON FUNCTION lo_creat, lo_create, lo_from_bytea FROM PUBLIC;
    ELSE
        RAISE NOTICE 'only a superuser can keep roles from making large objects';
    END IF;
END $$;

CREATE SCHEMA IF NOT EXISTS hart AUTHORIZATION hartgate;
GRANT USAGE ON SCHEMA hart TO hartgate_grafana;
-- The views that exist, and those that the gateway makes later.
GRANT SELECT ON ALL TABLES IN SCHEMA hart TO hartgate_grafana;
ALTER DEFAULT PRIVILEGES FOR ROLE hartgate IN SCHEMA hart GRANT SELECT ON TABLES TO hartgate_grafana;

-- A long query holds locks that keep the gateway from dropping expired history.
ALTER ROLE hartgate_grafana SET statement_timeout = '30s';
ALTER ROLE hartgate_grafana SET idle_in_transaction_session_timeout = '30s';
ALTER ROLE hartgate_grafana SET default_transaction_read_only = on;
