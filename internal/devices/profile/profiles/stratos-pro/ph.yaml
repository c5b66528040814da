# Knick Stratos Pro A211 PH and A411 PH, and what the shared parts need to know about them.

# In the order of writing: modes and units come before the values that depend on them.
include:
  - stratos-pro/device
  - stratos-pro/status
  - stratos-pro/ph-sensor
  - stratos-pro/ph-variables
  - stratos-pro/ph-calibration
  - stratos-pro/control
  - stratos-pro/ph-outputs
  - stratos-pro/analog

define: { version_size: 16 }

choices:
  model: { 0: a211, 1: a411 }
  channel: { 0: ph, 1: orp, 2: temperature }
  limit_channel: { 0: ph, 1: orp, 2: temperature, 3: flow }
  wash_mode: { 0: wash, 2: parameter_set }
  alarm_selection: { 0: high, 239: hold }
  transfer_function: { 0: linear }
  process_units: [32, 33, 36, 59]

parameters:
  - group: options
    read: 128
    fields:
      - { name: pfaudler, at: 1, type: u8, mask: 0x04, choices: no_yes, text: Whether the option for Pfaudler sensors is activated }

simulation:
  ranges:
    - each: [{ out: out1.a }, { out: out1.b }, { out: out2.a }, { out: out2.b }]
      lower: $out.begin
      upper: $out.end
      while: { $out.channel: ph }
      limits: pv_transducer
      responses: "3, 4"
  parameters:
    device_tag: PH NEUTRALISATION
