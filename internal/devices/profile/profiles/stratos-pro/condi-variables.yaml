# What the CondI models measure.

units:
  244: { symbol: 1/cm, ucum: /cm }
  245: { symbol: MΩ·cm, ucum: MOhm.cm }
  246: { symbol: ‰, ucum: "[ppth]" }

variables:
  - { name: measured_value, code: 0, class: 81, text: "Conductivity, concentration or salinity, whichever the device is set to measure" }
  - { name: temperature, code: 1, class: 64, text: Temperature }
  - { name: conductivity, code: 2, class: 81, text: Conductivity }
  - { name: concentration, code: 3, class: 81, text: Concentration of the chosen solution }
  - { name: salinity, code: 4, class: 81, text: Salinity }

  - each:
      - { command: 189, selector: 0, name: rtd_resistance, text: Resistance of the temperature probe }
      - { command: 189, selector: 1, name: process_temperature, text: "Temperature, from the list of process values" }
      - { command: 189, selector: 2, name: conductance, text: Conductance at the sensor }
      - { command: 189, selector: 3, name: compensated_conductivity, text: Conductivity after temperature compensation }
      - { command: 189, selector: 4, name: input_current, text: Current at the current input }
      - { command: 189, selector: 5, name: sensor_resistance, text: Resistance at the conductivity sensor }
      - { command: 189, selector: 6, name: flow, text: Flow at the control input }
      - { command: 190, selector: 0, name: cip_count, text: Cleaning cycles of a digital sensor }
      - { command: 190, selector: 1, name: sip_count, text: Sterilisation cycles of a digital sensor }
    name: $name
    text: $text
    read: { command: $command, request: [$selector] }
    unit_at: 1
    at: 2

parameters:
  - each:
      - { name: measured_value, code: 0 }
      - { name: conductivity, code: 2 }
      - { name: concentration, code: 3 }
      - { name: salinity, code: 4 }
    group: variable.$name
    read: { command: 54, request: [$code] }
    fields:
      - { name: unit, at: 4, type: unit, variable: $name, text: Unit of the variable }

  # This is a second way to write sensor.temperature_unit.
  - group: variable.temperature
    read: { command: 54, request: [1] }
    write: { command: 53, bytes: [0, 4] }
    fields:
      - { name: unit, at: 4, type: unit, variable: temperature, choices: [32, 33], restore: never, affects: [pv_unit, pv_upper_range], text: Unit of the variable }

  - each:
      - { name: measured_value, code: 0 }
      - { name: conductivity, code: 2 }
      - { name: concentration, code: 3 }
      - { name: salinity, code: 4 }
      - { name: temperature, code: 1 }
    group: variable.$name
    read: { command: 54, request: [$code] }
    fields:
      - { name: serial_number, at: 1, type: u24, volatile: true, text: Serial number of the variable's sensor }
      - { name: upper_limit, at: 5, type: float, unit_at: 4, variable: $name, text: Upper limit of the variable }
      - { name: lower_limit, at: 9, type: float, unit_at: 4, variable: $name, text: Lower limit of the variable }
      - { name: damping, at: 13, type: float, unit: s, text: Time constant of the variable; always 0 }
      - { name: minimum_span, at: 17, type: float, unit_at: 4, variable: $name, text: Smallest range allowed }
      - { name: class, at: 21, type: u8, choices: { 64: temperature, 81: analytical }, text: Classification of the variable }
      - { name: family, at: 22, type: u8, choices: { 4: temperature, 250: not_used }, text: Family of the variable }

simulation:
  mapping: [conductivity, temperature]
  variables:
    measured_value: { unit: 66, value: 48.2, swing: 1.5 }
    temperature: { unit: 32, value: 25, swing: 0.8 }
    conductivity: { unit: 66, value: 48.2, swing: 1.5 }
    concentration: { unit: 57, value: 3, swing: 0.1 }
    salinity: { unit: 246, value: 31.4, swing: 1.1 }
    rtd_resistance: { unit: 37, value: 1097.3, swing: 3 }
    process_temperature: { unit: 32, value: 25, swing: 0.8 }
    conductance: { unit: 56, value: 24340, swing: 760 }
    compensated_conductivity: { unit: 66, value: 48.2, swing: 1.5 }
    input_current: { unit: 39, value: 8, swing: 0.1 }
    sensor_resistance: { unit: 37, value: 41.1, swing: 1.3 }
    flow: { unit: 138, value: 15, swing: 1.5 }
    cip_count: { unit: 251, value: 12 }
    sip_count: { unit: 251, value: 3 }
  parameters:
    - pv_transducer.serial_number: 2047113
      pv_transducer.upper_limit: 999.9
      pv_transducer.minimum_span: 0.5
      pv_unit: mS/cm
    - each:
        - { name: measured_value, unit: mS/cm, lower: 0, upper: 999.9, span: 0.5, class: analytical, family: not_used }
        - { name: temperature, unit: °C, lower: -50, upper: 200, span: 20, class: temperature, family: temperature }
        - { name: conductivity, unit: mS/cm, lower: 0, upper: 999.9, span: 0.5, class: analytical, family: not_used }
        - { name: concentration, unit: "%", lower: 0, upper: 99.99, span: 5, class: analytical, family: not_used }
        - { name: salinity, unit: ‰, lower: 0, upper: 45, span: 2.25, class: analytical, family: not_used }
      variable.$name.unit: $unit
      variable.$name.lower_limit: $lower
      variable.$name.upper_limit: $upper
      variable.$name.minimum_span: $span
      variable.$name.class: $class
      variable.$name.family: $family
      variable.$name.serial_number: 2047113
  refusals:
    variable.temperature.unit: 12
