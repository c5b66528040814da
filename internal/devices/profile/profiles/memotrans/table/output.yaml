# Application / Current output, Diagnostics / Diagnostic settings, and System / Hold.

parameters:
  - group: output
    read: { command: 140, request: [$key] }
    defaults: { at: 17, type: u16, by_hand: true }
    fields:
      - name: ph.quantity
        key: 42
        choices: { 0: ph, 1: raw_ph, 2: isfet_leakage_current, 3: glass_impedance, 4: reference_impedance, 5: orp_mv, 6: orp_percent, 7: rh, 8: temperature }
        text: What the loop current follows with a pH or ORP sensor
      - name: oxygen.quantity
        key: 22
        choices: { 0: partial_pressure, 1: saturation, 2: concentration_liquid, 3: concentration_gas, 4: raw_na, 5: raw_us, 6: temperature }
        text: What the loop current follows with an oxygen sensor
      - name: conductivity.quantity
        key: 16
        choices: { 0: conductivity, 1: resistivity, 2: raw_conductivity, 3: temperature }
        text: What the loop current follows with a conductivity sensor
      - each: [{ sensor: ph, index: 42 }, { sensor: oxygen, index: 22 }, { sensor: conductivity, index: 16 }]
        items:
          - { name: $sensor.lower_range, key: $index, at: 1, type: float, text: The quantity at 4 mA (the reply does not say in which unit) }
          - { name: $sensor.upper_range, key: $index, at: 5, type: float, text: The quantity at 20 mA (the reply does not say in which unit) }

  - read: { command: 140, request: [37] }
    defaults: { type: float, by_hand: true }
    fields:
      - { name: alarm.sensor_change_delay, at: 1, unit: s, text: Delay of the alarm when the sensor is changed }
      - { name: alarm.failure_current, at: 5, unit: mA, text: Loop current on a failure }
      - { name: hold.behavior, at: 9, type: u16, choices: { 1: ignore, 2: freeze, 3: fixed_value }, text: What the loop current does in a hold }
      - { name: hold.release_time, at: 11, unit: s, text: Time until a hold is released }
      - { name: hold.current, at: 15, unit: mA, text: Fixed loop current in a hold }
      - { name: hold.manual, at: 19, type: u16, choices: off_on, by_hand: false, restore: never, text: Whether a manual hold is on }

  - read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: u16 }
    fields:
      - { name: hold.during_calibration, key: 180, choices: no_yes, text: Whether a calibration starts a hold }
      - { name: alarm.namur_led, key: 239, choices: off_on, text: Whether the LED shows the NAMUR status }

simulation:
  parameters:
    output.ph.upper_range: 14
    alarm.sensor_change_delay: 30
    alarm.failure_current: 22.5
    alarm.namur_led: "on"
    hold.behavior: freeze
    hold.current: 21
