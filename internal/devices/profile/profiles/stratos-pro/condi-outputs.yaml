# How the CondI models lay out and code their outputs.

include: [stratos-pro/outputs]

define: { read_output: 147, write_output: 148, begin_at: 4, filter_at: 14 }

choices:
  fail_22ma: { 0: "on", 1: "off" } # the reverse of the pH models
  hold_mode: { 1: fix, 2: last }
  decade:
    0: 0_001_ms_cm
    1: 0_01_ms_cm
    2: 0_1_ms_cm
    3: 1_ms_cm
    4: 10_ms_cm
    5: 100_ms_cm
    6: 1000_ms_cm
    7: 0_001_s_m
    8: 0_01_s_m
    9: 0_1_s_m
    10: 1_s_m
    11: 10_s_m
    12: 100_s_m

parameters:
  - &output
    each: [{ out: out1.a, selector: 0 }, { out: out1.b, selector: 1 }]
    group: $out
    read: { command: $read_output, request: [$selector] }
    write: $write_output
    defaults: { affects: pv_upper_range }
    fields:
      - { name: curve, at: 3, type: u8, choices: { 0: linear, 1: logarithmic, 2: bilinear }, text: How the current follows the value }
      - { name: log_begin, at: 12, type: u8, choices: decade, text: Takes the place of begin on a logarithmic curve }
      - { name: log_end, at: 13, type: u8, choices: decade, text: Takes the place of end on a logarithmic curve }
      - { name: corner_x, at: 24, type: float, unit_from: $out.unit, text: The value at the corner of a bilinear curve }
      - { name: corner_y, at: 28, type: float, unit: mA, text: The current at the corner of a bilinear curve }
  - <<: *output
    each: [{ out: out2.a, selector: 2 }, { out: out2.b, selector: 3 }]
    defaults: {}

dependencies:
  - each: [{ out: out1.a }, { out: out1.b }, { out: out2.a }, { out: out2.b }]
    items:
      - { values: $out.corner_x, depend_on: $out.channel }
      - { values: $out.corner_x, depend_on: sensor.temperature_unit, while: { $out.channel: temperature } }
      - values: [$out.unit, $out.begin, $out.end, $out.corner_x, $out.log_begin, $out.log_end]
        depend_on: [sensor.measuring_mode, sensor.measuring_range]
        while: { $out.channel: conductivity }

simulation:
  parameters:
    - each: [{ set: a }, { set: b }]
      items:
        - each: { n: 1..2 }
          out$n.$set.log_begin: 0_1_ms_cm
          out$n.$set.log_end: 100_ms_cm
          out$n.$set.corner_x: 50
          out$n.$set.corner_y: 12
        - out1.$set.unit: mS/cm
          out1.$set.end: 100
          assignment.$set.pv: 2
          assignment.$set.sv: 1
    - pv_upper_range: 100
      analog.out1.unit: mS/cm
      analog.out1.upper_range: 100
