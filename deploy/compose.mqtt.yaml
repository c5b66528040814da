# Adds a broker, to which the demo publishes JSON and Sparkplug B:
#   docker compose -f compose.yaml -f compose.mqtt.yaml up --build -d
# It takes anybody, and is published on loopback only. With compose.modem.yaml, give
# the gateway's configuration an entry with the URL mqtt://broker.
services:
  gateway:
    environment:
      HARTGATE_DEMO_MQTT: mqtt://broker
      HARTGATE_DEMO_SPARKPLUG: mqtt://broker
      HARTGATE_DEMO_SPARKPLUG_NAMES: plain
    # Only for the order of stopping, as with PostgreSQL.
    depends_on: [broker]

  broker:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    security_opt: ["no-new-privileges:true"]
    logging:
      driver: json-file
      options: { max-size: 10m, max-file: "5" }
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - broker:/mosquitto/data
      - ./compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

volumes:
  broker:
