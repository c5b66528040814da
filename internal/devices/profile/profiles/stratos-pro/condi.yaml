# Knick Stratos Pro A201 CondI and A401 CondI, and what the shared parts need to know about them.

# In the order of writing: modes and units come before the values that depend on them.
include:
  - stratos-pro/device
  - stratos-pro/status
  - stratos-pro/condi-sensor
  - stratos-pro/condi-variables
  - stratos-pro/condi-calibration
  - stratos-pro/control
  - stratos-pro/condi-outputs
  - stratos-pro/analog

define: { version_size: 24 }

choices:
  model: { 0: a201, 1: a401 }
  channel: { 0: conductivity, 1: temperature }
  limit_channel: { 0: conductivity, 1: temperature, 2: flow }
  wash_mode: { 0: wash, 1: parameter_set }
  alarm_selection: { 0: high, 239: hold, 240: fixed }
  transfer_function: { 0: linear, 240: logarithmic, 241: bilinear }
  process_units: [32, 33, 57, 66, 246]

parameters:
  - group: version
    read: { command: 187, request: [15] }
    fields:
      - { name: device_type, at: 1, type: latin1, size: $version_size, text: Type of the device }

simulation:
  ranges:
    - each: [{ out: out1.a }, { out: out1.b }, { out: out2.a }, { out: out2.b }]
      lower: $out.begin
      upper: $out.end
      while: { $out.channel: conductivity }
      limits: pv_transducer
      responses: "3, 4"
  parameters:
    device_tag: CIP RETURN
    version.device_type: Stratos Pro CondI
