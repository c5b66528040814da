# The outputs as HART's standard commands show them. These name no parameter set, and
# out1, out2 and sensor hold the same settings, so a backup must not write them.
# Needs the choices "process_units", "alarm_selection" and "transfer_function".

standard:
  omit: [assignment, pv_unit, pv_alarm_selection, pv_transfer_function, pv_upper_range, pv_lower_range, pv_damping, write_protect]

parameters:
  # The slots follow the outputs of the active set, so they are no settings of their own.
  - group: assignment
    read: 50
    fields:
      - each: [{ slot: pv, at: 0 }, { slot: sv, at: 1 }, { slot: tv, at: 2 }, { slot: qv, at: 3 }]
        name: $slot
        at: $at
        type: u8
        text: Code of the device variable in slot $slot; 250 is none

  - read: { command: 1, size: 5 }
    write: { command: 44, bytes: 0 }
    defaults: { watch: true, restore: never }
    fields:
      - { name: pv_unit, at: 0, type: unit, variable: pv, choices: process_units, affects: pv_upper_range, text: Unit of the PV; it can only change between °C and °F }

  - read: 15
    defaults: { type: u8, watch: true, restore: never }
    fields:
      - { name: pv_alarm_selection, at: 0, choices: alarm_selection, text: Where the loop current goes on a failure }
      - { name: pv_transfer_function, at: 1, choices: transfer_function, write: { command: 47, bytes: 1 }, text: How the loop current follows the PV }
      - each: [{ name: upper, at: 3, current: 20 }, { name: lower, at: 7, current: 0 or 4 }]
        name: pv_$(name)_range
        at: $at
        type: float
        unit_at: 2
        variable: pv
        write: { command: 35, bytes: 2-10 }
        text: The PV at $current mA
      - { name: pv_damping, at: 11, type: float, unit: s, text: Time constant of the PV }
      - { name: write_protect, at: 15, choices: { 251: none }, text: "Write protection, which the device lacks" }
      - { name: distributor, at: 16, choices: { 97: knick }, text: Distributor of the device }
      - { name: pv_channel_flags, at: 17, text: Flags of the PV's analog channel; always 0 }

  - each: [{ out: out1, channel: 0 }, { out: out2, channel: 1 }]
    group: analog.$out
    read: { command: 60, request: [$channel] }
    defaults: { type: float, volatile: true }
    fields:
      - { name: current, at: 2, unit: mA, text: The output's present current }
      - { name: percent, at: 6, unit: "%", text: The output's present share of its range }

  - &channel
    each: { out: out1, channel: 0, slot: pv }
    group: analog.$out
    read: { command: 63, request: [$channel] }
    defaults: { restore: never, affects: [pv_upper_range, pv_lower_range, pv_damping] }
    fields:
      - { name: alarm_selection, at: 1, type: u8, choices: { 250: not_used }, affects: [], text: Not used by the device }
      - { name: transfer_function, at: 2, type: u8, choices: transfer_function, write: { command: 69, bytes: [0, 2] }, text: How the current follows the value }
      - { name: unit, at: 3, type: unit, variable: $slot, affects: [], text: Unit of the range }
      - { name: upper_range, at: 4, type: float, unit_at: 3, variable: $slot, write: { command: 65, bytes: [0, 3-11] }, text: The value at 20 mA }
      - { name: lower_range, at: 8, type: float, unit_at: 3, variable: $slot, write: { command: 65, bytes: [0, 3-11] }, text: The value at 0 or 4 mA }
      - { name: damping, at: 12, type: float, unit: s, write: { command: 64, bytes: [0, 12-15] }, text: Time constant of the output }
      - { name: flags, at: 16, type: u8, affects: [], text: Flags of the analog channel; always 0 }
  - <<: *channel
    each: { out: out2, channel: 1, slot: sv }
    defaults: { restore: never }

responses:
  65:
    9: lower range value too high
    10: lower range value too low
    11: upper range value too high
    12: upper range value too low
    29: invalid span
  65, 69: { 15: invalid analog channel }
  69: { 13: invalid transfer function }

simulation:
  parameters:
    analog.out2.unit: °C
    analog.out2.upper_range: 100
  ranges:
    - { lower: pv_lower_range, upper: pv_upper_range, limits: pv_transducer, responses: "9-12, 29" }
    - { lower: analog.out1.lower_range, upper: analog.out1.upper_range, limits: pv_transducer, responses: "9-12, 29" }
    - { lower: analog.out2.lower_range, upper: analog.out2.upper_range, responses: 29 }
  refusals:
    analog.out1.transfer_function: 13
    analog.out2.transfer_function: 13
