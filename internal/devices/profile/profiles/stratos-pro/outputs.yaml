# The two current outputs, each in two parameter sets.
# Needs the values "read_output", "write_output", "begin_at" and "filter_at",
# and the choices "channel", "fail_22ma" and "hold_mode".

parameters:
  # Output 1 carries the PV, in whichever set is active.
  - &output
    each: [{ out: out1.a, selector: 0 }, { out: out1.b, selector: 1 }]
    group: $out
    read: { command: $read_output, request: [$selector] }
    write: $write_output
    defaults: { affects: [pv_unit, pv_upper_range] }
    fields:
      - { name: channel, at: 1, type: u8, choices: channel, text: What the output follows }
      - { name: range, at: 2, type: u8, choices: current_range, text: Range of the current }
      - { name: unit, read: { command: 186, request: [$selector] }, write: none, at: 1, type: unit, affects: [], text: Unit of what the output follows }
      - { name: begin, at: $begin_at, type: float, unit_from: $out.unit, text: The value at 0 or 4 mA }
      - { name: end, at: $(begin_at + 4), type: float, unit_from: $out.unit, text: The value at 20 mA }
      - { name: filter_time, at: $filter_at, type: float, unit: s, text: Time constant of the output filter }
      - { name: fail_22ma, at: $(filter_at + 4), type: u8, choices: fail_22ma, text: Whether an error drives the output to 22 mA }
      - { name: hold_mode, at: $(filter_at + 5), type: u8, choices: hold_mode, text: Whether the output goes to hold_current or keeps its last value during hold }
      - { name: hold_current, at: $(filter_at + 6), type: float, unit: mA, text: The current in the hold mode fix }
  - <<: *output
    each: [{ out: out2.a, selector: 2 }, { out: out2.b, selector: 3 }]
    defaults: {}

  - each: [{ set: a, selector: 0 }, { set: b, selector: 1 }]
    group: assignment.$set
    read: { command: 139, request: [$selector] }
    fields:
      - each: [{ slot: pv, at: 1 }, { slot: sv, at: 2 }, { slot: tv, at: 3 }, { slot: qv, at: 4 }]
        name: $slot
        at: $at
        type: u8
        text: Code of the device variable in slot $slot with this parameter set; 250 is none

dependencies:
  - each: [{ out: out1.a }, { out: out1.b }, { out: out2.a }, { out: out2.b }]
    items:
      - { values: [$out.unit, $out.begin, $out.end], depend_on: $out.channel }
      - { values: [$out.unit, $out.begin, $out.end], depend_on: sensor.temperature_unit, while: { $out.channel: temperature } }

simulation:
  ranges:
    - each: [{ out: out1.a }, { out: out1.b }, { out: out2.a }, { out: out2.b }]
      lower: $out.begin
      upper: $out.end
      responses: 2
  parameters:
    - each: [{ set: a }, { set: b }]
      items:
        - each: { n: 1..2 }
          out$n.$set.range: 4_20ma
          out$n.$set.fail_22ma: "off"
          out$n.$set.hold_mode: last
          out$n.$set.hold_current: 21
        - out2.$set.channel: temperature
          out2.$set.unit: °C
          out2.$set.end: 100
          assignment.$set.tv: 250
          assignment.$set.qv: 250
