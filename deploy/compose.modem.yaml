# A real modem in place of the simulated plant. It needs a Linux host, and the
# variables below in .env:
#   docker compose -f compose.yaml -f compose.modem.yaml up --build -d

# Its own volumes keep simulated history and demo passwords out.
name: hartgate

services:
  gateway:
    command: [serve, --config=/etc/hartgate/hartgate.yaml]
    environment:
      PGPASSWORD: ${HARTGATE_DB_PASSWORD:?set it in .env}
    # Only for the order of stopping. It polls without the database, and catches up.
    depends_on:
      postgres: { condition: service_started }
    devices:
      - ${HARTGATE_MODEM:-/dev/ttyUSB0}:/dev/ttyUSB0
    group_add:
      - ${HARTGATE_MODEM_GID:-20} # stat -c %g /dev/ttyUSB0; dialout is 20 on Debian
    volumes:
      - ./compose/gateway:/etc/hartgate:ro

  postgres:
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      HARTGATE_GRAFANA_DB_PASSWORD: ${HARTGATE_GRAFANA_DB_PASSWORD:?set it in .env}

  grafana:
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in .env}
