# Command 15. Two settings have choices of their own. The others are defined anew so that the block
# comes after this model's assignment, which follows all standard blocks: a range must be written
# after the PV that it is for.

standard:
  omit: [pv_alarm_selection, pv_transfer_function, pv_upper_range, pv_lower_range, pv_damping, write_protect]

parameters:
  - read: 15
    defaults: { watch: true }
    fields:
      - name: pv_alarm_selection
        at: 0
        type: u8
        choices: { 0: high, 1: low, 239: hold, 240: custom, 251: none }
        by_hand: true
        text: Where the loop current goes on a failure; high is 22 mA, low is 3.8 mA, and custom is set at the device
      - name: pv_transfer_function
        at: 1
        type: u8
        choices: { 0: linear, 234: logarithmic, 235: table, 236: function }
        write: { command: 47, bytes: 1 }
        text: How the loop current follows the PV; table needs a TAN option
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
      - { name: write_protect, at: 15, type: u8, choices: { 0: "off", 1: "on", 250: not_used, 251: none, 252: unknown }, text: Write protection }
      - { name: pv_analog_channel_flags, at: 17, type: u8, watch: false, text: "Flags of the PV's analog channel, as a number" }

responses:
  47: { 2: invalid transfer function }
