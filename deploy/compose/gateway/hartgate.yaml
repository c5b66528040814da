# The gateway's configuration under compose.modem.yaml.
name: plant # the default, the host name, would change with each new container
data_dir: /var/lib/hartgate

# Compose publishes these on the host's loopback only.
listen: {http: ":8080", grpc: ":9090", allow_plaintext: true}

auth:
  # Only admins may write what is as grave as a trim, such as a cell factor or the category of a failure.
  reserve_critical: true
  # Every call needs a token here. To make one:
  #   docker compose run --rm --no-deps gateway token --name operator --role writer
  #tokens:
  #  - {name: operator, role: writer, sha256: "<the hash that it prints>"}

loops:
  - name: line1
    # From .env. For further loops, write the host's name of each port, best the one under /dev/serial/by-id/.
    port: {env: HARTGATE_MODEM}
