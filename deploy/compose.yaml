# A simulated plant with PostgreSQL and Grafana: docker compose up --build
# The passwords here are DEMO DEFAULTS. For real loops, add compose.modem.yaml.
name: hartgate-demo

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "5" }

services:
  gateway:
    <<: *service
    build: ..
    # It listens on all of the container's addresses, and is published on loopback only.
    command: [demo, "--http=:8080", "--grpc=:9090", --allow-plaintext, --anonymous-read, --data-dir=/var/lib/hartgate]
    environment:
      HARTGATE_POSTGRES_URL: postgres://hartgate@postgres/hartgate?sslmode=disable
      PGPASSWORD: ${HARTGATE_DB_PASSWORD:-demo-only-gateway}
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9090:9090"]
    volumes: ["journal:/var/lib/hartgate"]
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    stop_grace_period: 3m # a change to a device is finished first
    # The demo makes up its past only if the database can say that it has none yet.
    depends_on:
      postgres: { condition: service_healthy }

  postgres:
    <<: *service
    image: postgres:17
    environment:
      POSTGRES_DB: hartgate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-demo-only-postgres}
      HARTGATE_DB_PASSWORD: ${HARTGATE_DB_PASSWORD:-demo-only-gateway}
      HARTGATE_GRAFANA_DB_PASSWORD: ${HARTGATE_GRAFANA_DB_PASSWORD:-demo-only-reader}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./postgres/roles.sql:/docker-entrypoint-initdb.d/1-roles.sql:ro
      - ./compose/passwords.sql:/docker-entrypoint-initdb.d/2-passwords.sql:ro
    shm_size: 256m
    stop_grace_period: 1m
    healthcheck:
      # Over TCP, which is closed until the roles are made.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]
      interval: 5s
      start_period: 1m

  grafana:
    <<: *service
    image: grafana/grafana:12.2.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:-demo-only-admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/hartgate/plant.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      HARTGATE_DB_ADDRESS: postgres:5432
      HARTGATE_DB_SSLMODE: disable
      HARTGATE_GRAFANA_DB_PASSWORD: ${HARTGATE_GRAFANA_DB_PASSWORD:-demo-only-reader}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards/hartgate:ro
    cap_drop: [ALL]
    depends_on:
      postgres: { condition: service_healthy }

volumes:
  journal:
  postgres:
  grafana:
