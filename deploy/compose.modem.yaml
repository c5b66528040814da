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
      HARTGATE_MODEM: ${HARTGATE_MODEM:-/dev/ttyUSB0}
    # Only for the order of stopping. It polls without the database, and catches up.
    depends_on:
      postgres: { condition: service_started }
    # Docker gives up for good on a container whose "devices" entry is missing at its start. So the
    # container sees the host's /dev, where modems come and go, and may open these kinds of device.
    device_cgroup_rules:
      - c 188:* rw # ttyUSB
      - c 166:* rw # ttyACM
      - c 4:* rw # ttyS, and the virtual consoles, which their permissions keep closed
      - c 204:* rw # ttyAMA and other ports on a board
    group_add:
      - ${HARTGATE_MODEM_GID:-20} # stat -c %g /dev/ttyUSB0; dialout is 20 on Debian
    volumes:
      - /dev:/dev
      - ./compose/gateway:/etc/hartgate:ro
    tmpfs: [/dev/shm] # hides the host's

  postgres:
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      HARTGATE_GRAFANA_DB_PASSWORD: ${HARTGATE_GRAFANA_DB_PASSWORD:?set it in .env}

  grafana:
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in .env}
