# How the pH models lay out and code their outputs.

include: [stratos-pro/outputs]

define: { read_output: 141, write_output: 142, begin_at: 3, filter_at: 11 }

choices:
  fail_22ma: { 0: "off", 1: "on" }
  hold_mode: { 1: fix, 3: last }

parameters:
  - each:
      - { out: out1.a, selector: 0 }
      - { out: out1.b, selector: 1 }
      - { out: out2.a, selector: 2 }
      - { out: out2.b, selector: 3 }
    group: $out
    read: { command: $read_output, request: [$selector] }
    write: $write_output
    fields:
      - { name: sensoface_22ma, at: 21, type: u8, choices: off_on, text: Whether a Sensoface message drives the output to 22 mA }

simulation:
  parameters:
    - each: [{ set: a }, { set: b }]
      out1.$set.unit: pH
      out1.$set.end: 14
      assignment.$set.pv: 0
      assignment.$set.sv: 2
    - pv_upper_range: 14
      analog.out1.unit: pH
      analog.out1.upper_range: 14
