# The current output of the MemoTrans. Its settings belong to whichever variable is the PV. They are
# defined here, and not taken from the standard profile, so that they are written after this model's
# assignment and units, which follow all standard blocks.

parameters:
  - read: { command: 1, size: 5 }
    fields:
      - name: pv_unit
        at: 0
        type: unit
        variable: pv
        write: { command: 44, bytes: 0 }
        watch: true
        restore: never
        affects: [pv_upper_range, pv_lower_range]
        text: Unit of the PV; the same setting as the unit of its variable

  - read: { command: 15, size: 18 }
    defaults: { watch: true }
    fields:
      - name: pv_alarm_selection
        at: 0
        type: u8
        choices: { 0: high, 1: low }
        write: { command: 100, bytes: 0 }
        text: "The error current: high is 22.5 mA, and low 3.6 mA"
      - { name: pv_transfer_function, at: 1, type: u8, choices: { 0: linear }, text: How the loop current follows the PV }
      - each:
          - { name: upper, at: 3, current: 20 }
          - { name: lower, at: 7, current: 4 }
        name: pv_$(name)_range
        at: $at
        type: float
        unit_at: 2
        variable: pv
        write: { command: 35, bytes: 2-10 }
        text: The PV at $current mA
      - { name: pv_damping, at: 11, type: float, unit: s, min: 0, write: { command: 34, bytes: 11-14 }, text: Time constant of the PV }
      - name: write_protect
        at: 15
        type: u8
        choices: { 0: "off", 1: "on", 250: not_used, 251: none, 252: unknown }
        text: "Write protection, which this model lacks"

actions:
  - name: fixed_current
    command: 40
    repeatable: true
    end_with: { current: 0 }
    text: Hold the loop current at a value
    arguments:
      - { name: current, at: 0, type: float, unit: mA, min: 0, max: 23, text: "From 3.6 to 23, or 0 to end the fixed current" }
    results:
      - { name: current, at: 0, type: float, unit: mA }
  # The zero trim with 0.0 mA.
  - { name: reset_current_trim, command: 45, request: [0, 0, 0, 0], repeatable: true, reports: pv, text: Go back to the factory's trim of the loop current }

simulation:
  ranges:
    - { lower: pv_lower_range, upper: pv_upper_range, limits: pv_transducer, responses: "9-14, 18, 29" }
  parameters:
    pv_unit: pH
    pv_lower_range: 0
    pv_upper_range: 14
    pv_damping: 0.5
    write_protect: none
    pv_transducer.lower_limit: -2
    pv_transducer.upper_limit: 16
