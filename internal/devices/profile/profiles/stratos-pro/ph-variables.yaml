# What the pH models measure.

variables:
  - { name: ph, code: 0, class: 81, text: pH value }
  - { name: orp, code: 1, class: 81, text: Oxidation-reduction potential }
  - { name: temperature, code: 2, class: 64, text: Temperature }

  - each:
      - { command: 189, selector: 0, name: rtd_resistance, text: Resistance of the temperature probe }
      - { command: 189, selector: 1, name: process_temperature, text: "Temperature, from the list of process values" }
      - { command: 189, selector: 2, name: glass_impedance, text: Impedance of the glass electrode }
      - { command: 189, selector: 3, name: reference_impedance, text: Impedance of the reference electrode }
      - { command: 189, selector: 4, name: process_ph, text: "pH value, from the list of process values" }
      - { command: 189, selector: 5, name: process_orp, text: "ORP, from the list of process values" }
      - { command: 189, selector: 6, name: ph_voltage, text: Electrode voltage behind the pH value }
      - { command: 189, selector: 7, name: orp_voltage, text: Electrode voltage behind the ORP }
      - { command: 189, selector: 8, name: input_current, text: Current at the current input }
      - { command: 189, selector: 9, name: flow, text: Flow at the control input }
      - { command: 190, selector: 0, name: sensor_operating_time, text: Operating time of a digital sensor }
      - { command: 190, selector: 1, name: sensor_wear, text: Wear of a digital sensor }
      - { command: 190, selector: 2, name: sensor_lifetime, text: Lifetime of a digital sensor }
      - { command: 190, selector: 3, name: cip_count, text: Cleaning cycles of a digital sensor }
      - { command: 190, selector: 4, name: sip_count, text: Sterilisation cycles of a digital sensor }
      - { command: 190, selector: 5, name: autoclave_count, text: Autoclave cycles of a digital sensor }
      - { command: 190, selector: 6, name: dynamic_lifetime, text: Dynamic lifetime indicator (DLI) }
      - { command: 190, selector: 7, name: time_to_calibration, text: Adaptive calibration timer (ACT) }
      - { command: 190, selector: 8, name: time_to_maintenance, text: Time to maintenance (TTM) }
    name: $name
    text: $text
    read: { command: $command, request: [$selector] }
    unit_at: 1
    at: 2

parameters:
  - each: [{ name: ph, code: 0 }, { name: orp, code: 1 }]
    group: variable.$name
    read: { command: 54, request: [$code] }
    fields:
      - { name: unit, at: 4, type: unit, variable: $name, text: Unit of the variable }

  # This is a second way to write sensor.temperature_unit.
  - group: variable.temperature
    read: { command: 54, request: [2] }
    write: { command: 53, bytes: [0, 4] }
    fields:
      - { name: unit, at: 4, type: unit, variable: temperature, choices: [32, 33], restore: never, affects: [pv_unit, pv_upper_range], text: Unit of the variable }

  - each: [{ name: ph, code: 0 }, { name: orp, code: 1 }, { name: temperature, code: 2 }]
    group: variable.$name
    read: { command: 54, request: [$code] }
    fields:
      - { name: serial_number, at: 1, type: u24, volatile: true, text: Serial number of the variable's sensor }
      - { name: upper_limit, at: 5, type: float, unit_at: 4, variable: $name, text: Upper limit of the variable }
      - { name: lower_limit, at: 9, type: float, unit_at: 4, variable: $name, text: Lower limit of the variable }
      - { name: damping, at: 13, type: float, unit: s, text: Time constant of the variable; always 0 }
      - { name: minimum_span, at: 17, type: float, unit_at: 4, variable: $name, text: Smallest range allowed }
      - { name: class, at: 21, type: u8, choices: { 64: temperature, 81: analytical }, text: Classification of the variable }
      - { name: family, at: 22, type: u8, choices: { 4: temperature, 8: ph, 250: not_used }, text: Family of the variable }

simulation:
  mapping: [ph, temperature]
  variables:
    ph: { unit: 59, value: 7.02, swing: 0.15 }
    orp: { unit: 36, value: 215, swing: 12 }
    temperature: { unit: 32, value: 25, swing: 0.8 }
    rtd_resistance: { unit: 37, value: 30000, swing: 900 }
    process_temperature: { unit: 32, value: 25, swing: 0.8 }
    glass_impedance: { unit: 163, value: 180000, swing: 4000 }
    reference_impedance: { unit: 163, value: 4.5, swing: 0.2 }
    process_ph: { unit: 59, value: 7.02, swing: 0.15 }
    process_orp: { unit: 36, value: 215, swing: 12 }
    ph_voltage: { unit: 36, value: -5.4, swing: 8.7 }
    orp_voltage: { unit: 36, value: 215, swing: 12 }
    input_current: { unit: 39, value: 8, swing: 0.1 }
    flow: { unit: 138, value: 15, swing: 1.5 }
    sensor_operating_time: { unit: 53, value: 112 }
    sensor_wear: { unit: 57, value: 18 }
    sensor_lifetime: { unit: 53, value: 420 }
    cip_count: { unit: 251, value: 12 }
    sip_count: { unit: 251, value: 3 }
    autoclave_count: { unit: 251, value: 1 }
    dynamic_lifetime: { unit: 53, value: 308 }
    time_to_calibration: { unit: 52, value: 96 }
    time_to_maintenance: { unit: 53, value: 21 }
  parameters:
    - pv_transducer.serial_number: 2047113
      pv_transducer.lower_limit: -2
      pv_transducer.upper_limit: 16
      pv_transducer.minimum_span: 1.995
      pv_unit: pH
    - each:
        - { name: ph, unit: pH, lower: -2, upper: 16, span: 1.995, class: analytical, family: ph }
        - { name: orp, unit: mV, lower: -1999, upper: 1999, span: 199.5, class: analytical, family: not_used }
        - { name: temperature, unit: °C, lower: -20, upper: 200, span: 19.95, class: temperature, family: temperature }
      variable.$name.unit: $unit
      variable.$name.lower_limit: $lower
      variable.$name.upper_limit: $upper
      variable.$name.minimum_span: $span
      variable.$name.class: $class
      variable.$name.family: $family
      variable.$name.serial_number: 2047113
  refusals:
    variable.temperature.unit: 12
