name: plant-a
data_dir: data
profiles_dir: profiles
journal: {max_age: 36500d, max_size: 100MB, summary_max_age: forever}
auth:
  reserve_critical: true
  tokens:
    - {name: engineer, role: admin, sha256: "4079ee69bb94c6ff1ac9ee9fe9058ede1da08099c15dc0aa2b2cb08f2e12cf1d"} # engineer-token
    - {name: viewer, role: reader, loops: [line1], sha256: "d036bd6d01a1cae081d39a2f8dab751dc042de814fd60df31fcb553170950f29"} # viewer-token
metrics: {values: true}
loops:
  - name: line1
    port: tcp://127.0.0.1:4001
    addresses: 1-2
    master: primary
    latency: 20ms
    retries: 2
    backups: true
    variables: {temperature: 5s}
    devices: [{address: 2, interval: 3s}]
