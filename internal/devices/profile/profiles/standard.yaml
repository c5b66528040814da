# What every device gets: the universal commands, and the common-practice ones
# that it may have. A model narrows this down with its "standard" section.

choices:
  off_on: { 0: "off", 1: "on" }
  no_yes: { 0: "no", 1: "yes" }

labels:
  pv: PV
  sv: SV
  tv: TV
  qv: QV
  hart: HART
  id: ID
  ph: pH
  rh: rH
  orp: ORP
  isfet: ISFET
  cip: CIP
  sip: SIP
  tds: TDS
  usp: USP
  tan: TAN
  led: LED
  ok: OK
  gps: GPS
  pps: PPS
  rtk: RTK
  a: A
  b: B
  x: X
  y: "Y"

parameters:
  - read: 13
    write: 18
    defaults: { watch: true }
    fields:
      - { name: tag, at: 0, type: packed, size: 6, restore: identity, text: "Tag, of up to 8 characters" }
      - { name: descriptor, at: 6, type: packed, size: 12, text: "Descriptor, of up to 16 characters" }
      - { name: date, at: 18, type: date, text: A date of the user's choosing }

  - defaults: { at: 0, watch: true }
    fields:
      - { name: message, read: 12, write: 17, type: packed, size: 24, text: "Message, of up to 32 characters" }
      - { name: long_tag, read: 20, write: 22, type: latin1, size: 32, hart: 6, restore: identity, text: Long tag }
      - { name: final_assembly_number, read: 16, write: 19, type: u24, restore: identity, text: Final assembly number }

  # HART 5 lacks command 7, so there the gateway gives the address at which it found the device.
  - read: 7
    write: 6
    defaults: { type: u8, watch: true, restore: identity }
    fields:
      - { name: poll_address, at: 0, max: 63, text: Poll address }
      - { name: loop_current_mode, at: 1, choices: off_on, hart: 6, text: Whether the loop current follows the PV; off in multidrop }

  # The order of writing: what the PV is, then its unit, then the range that is given in that unit.
  - group: assignment
    read: 50
    write: 51
    fields:
      - each: [{ slot: pv, at: 0 }, { slot: sv, at: 1 }, { slot: tv, at: 2 }, { slot: qv, at: 3 }]
        name: $slot
        at: $at
        type: u8
        affects: [pv_unit, pv_upper_range, pv_lower_range]
        text: Code of the device variable in slot $slot; 250 is none

  - read: { command: 1, size: 5 }
    fields:
      - { name: pv_unit, at: 0, type: unit, variable: pv, write: { command: 44, bytes: 0 }, watch: true, affects: pv_upper_range, text: Unit of the PV }

  - read: { command: 15, size: 17 }
    defaults: { watch: true }
    fields:
      - name: pv_alarm_selection
        at: 0
        type: u8
        choices: { 0: high, 1: low, 239: hold, 250: not_used, 251: none, 252: unknown, 253: special }
        write: { command: 100, bytes: 0 }
        text: Where the loop current goes on a failure
      - name: pv_transfer_function
        at: 1
        type: u8
        choices: { 0: linear, 1: square_root, 2: square_root_third_power, 3: square_root_fifth_power, 4: special_curve, 5: square, 250: not_used }
        write: { command: 47, bytes: 1 }
        text: How the loop current follows the PV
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

  - group: pv_transducer
    read: 14
    defaults: { type: float, volatile: true }
    fields:
      - { name: serial_number, at: 0, type: u24, text: Serial number of the PV's sensor }
      - { name: upper_limit, at: 4, unit_at: 3, variable: pv, text: Upper limit of the PV's sensor }
      - { name: lower_limit, at: 8, unit_at: 3, variable: pv, text: Lower limit of the PV's sensor }
      - { name: minimum_span, at: 12, unit_at: 3, variable: pv, text: Smallest range allowed }

  - read: 0
    fields:
      - name: response_preambles
        at: 12
        type: u8
        min: 5
        max: 20
        hart: 6
        write: { command: 59, bytes: 12 }
        text: Preambles in the device's replies

  - group: lock
    read: 76
    defaults: { at: 0, type: u8, choices: no_yes, hart: 6, volatile: true }
    fields:
      - { name: locked, mask: 0x01, text: Whether the device is locked }
      - { name: permanent, mask: 0x02, text: Whether the lock outlasts a restart }
      - { name: by_primary, mask: 0x04, text: Whether the primary master has set the lock }

  - group: location
    read: 516
    write: 517
    defaults: { type: float, hart: 7 }
    fields:
      - { name: latitude, at: 0, unit: °, min: -90, max: 90, text: "Latitude, north positive" }
      - { name: longitude, at: 4, unit: °, min: -180, max: 180, text: "Longitude, east positive" }
      - name: method
        at: 8
        type: u8
        choices: { 0: no_fix, 1: gps, 2: differential_gps, 3: pps, 4: rtk_fixed, 5: rtk_float, 6: dead_reckoning, 7: manual, 8: simulation }
        text: How the location was found
      - { name: altitude, at: 9, unit: m, text: Altitude }
      - { name: description, read: 518, write: 519, at: 0, type: latin1, size: 32, text: The location in words }

  - read: 520
    write: 521
    fields:
      - { name: process_unit_tag, at: 0, type: latin1, size: 32, hart: 7, text: The process unit that the device belongs to }

dependencies:
  - { values: [pv_unit, pv_upper_range, pv_lower_range], depend_on: assignment.pv }

actions:
  - { name: self_test, command: 41, role: writer, text: Run the self-test }
  - { name: reset, command: 42, text: Restart the device }
  - { name: squawk, command: 72, role: writer, repeatable: true, hart: 6, text: Have the device show itself }
  - name: lock
    command: 71
    repeatable: true
    hart: 6
    text: Lock or unlock the device's keypad and the other master
    arguments:
      - { name: mode, at: 0, type: u8, choices: { 0: unlocked, 1: temporary, 2: permanent }, text: The lock to set }
  - name: fixed_current
    command: 40
    repeatable: true
    end_with: { current: 0 }
    text: Hold the loop current at a value
    arguments:
      - { name: current, at: 0, type: float, unit: mA, min: 0, text: 0 ends the fixed current }
    results:
      - { name: current, at: 0, type: float, unit: mA }
  - each:
      - { name: zero, command: 45, current: 4 }
      - { name: gain, command: 46, current: 20 }
    name: trim_current_$name
    command: $command
    reports: pv
    text: Trim the loop current while it is fixed at $current mA
    arguments:
      - { name: measured, at: 0, type: float, unit: mA, min: 0, text: What a reference meter shows }
    results:
      - { name: measured, at: 0, type: float, unit: mA }
  - { name: trim_pv_zero, command: 43, reports: pv, text: Take the applied value as the PV's zero }
  - { name: set_upper_range, command: 36, role: writer, affects: pv_upper_range, text: Take the applied value as the upper range value }
  - { name: set_lower_range, command: 37, role: writer, affects: [pv_lower_range, pv_upper_range], text: Take the applied value as the lower range value }
  - { name: reset_configuration_changed, command: 38, role: writer, repeatable: true, text: Clear this master's configuration-changed flag }

responses:
  6: { 2: invalid poll address, 12: invalid loop current mode }
  18: { 9: invalid date }
  34, 59: { 8: set to the nearest possible value }
  35:
    8: set to the nearest possible value
    9: lower range value too high
    10: lower range value too low
    11: upper range value too high
    12: upper range value too low
    13: both range values out of limits
    14: span too small
    29: invalid span
  36, 37, 43: { 9: applied process too high, 10: applied process too low }
  36: { 8: set to the nearest possible value, 14: span too small, 29: invalid span }
  37: { 14: the upper range value was pushed to its limit, 29: invalid span }
  40, 45, 46: { 11: the loop current is not active }
  45, 46: { 9: the loop current is not fixed at the right value }
  71: { 9: the device cannot be locked, 10: invalid lock code }

simulation:
  parameters:
    pv_upper_range: 10
    pv_damping: 0.5
    write_protect: none
    pv_transducer.upper_limit: 100
    pv_transducer.minimum_span: 0.1
  ranges:
    - { lower: pv_lower_range, upper: pv_upper_range, limits: pv_transducer, responses: "9-14, 29" }
  actions:
    reset: { restarts: true }
    self_test: { ignores_lock: true }
    squawk: { ignores_lock: true }
