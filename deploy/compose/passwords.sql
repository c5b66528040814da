-- Run by psql when the database is first made, after roles.sql.
\getenv gateway HARTGATE_DB_PASSWORD
\getenv grafana HARTGATE_GRAFANA_DB_PASSWORD
ALTER ROLE hartgate PASSWORD :'gateway';
ALTER ROLE hartgate_grafana PASSWORD :'grafana';
