# The device variables of the MemoTrans. Which of them have values depends on the sensor.

units:
  242: { symbol: MΩ·cm, ucum: MOhm.cm }
  243: { symbol: Ω·m, ucum: Ohm.m }
  247: rH

variables:
  - { name: ph, code: 0, class: 81, text: "pH, damped and compensated for temperature" }
  - { name: ph_voltage, code: 1, class: 83, text: Raw voltage of the pH sensor }
  - { name: isfet_leakage_current, code: 2, class: 84, text: Leakage current of an ISFET sensor }
  - { name: glass_impedance, code: 3, class: 85, text: Impedance of the glass membrane }
  - { name: reference_impedance, code: 4, class: 85, text: Impedance of the reference electrode }
  - { name: orp, code: 5, class: 83, text: Redox potential }
  - { name: orp_percent, code: 6, class: 81, text: Redox potential in percent }
  - { name: rh, code: 7, class: 0, text: "rH, from pH and redox potential" }
  - { name: temperature, code: 8, class: 64, text: Process temperature at a pH or ORP sensor }
  - { name: conductivity, code: 9, class: 87, text: "Conductivity, compensated for temperature" }
  - { name: resistivity, code: 10, class: 0, text: "Resistivity, compensated for temperature" }
  - { name: uncompensated_conductivity, code: 11, class: 87, text: Conductivity without temperature compensation }
  - { name: conductivity_temperature, code: 12, class: 64, text: Process temperature at a conductivity sensor }
  - { name: oxygen_partial_pressure, code: 13, class: 65, text: Partial pressure of oxygen }
  - { name: oxygen_saturation, code: 14, class: 81, text: Oxygen saturation }
  # In ppm mode its class is 90, for which the standard table would make ‰ of code 170.
  - { name: oxygen_in_liquid, code: 15, class: 73, units: { 170: { symbol: mg/L, ucum: mg/L } }, text: Oxygen concentration in a liquid }
  - { name: oxygen_in_gas, code: 16, class: 88, text: Oxygen concentration in a gas }
  - { name: oxygen_current, code: 17, class: 84, text: Raw current of an amperometric oxygen sensor }
  - { name: oxygen_decay_time, code: 18, class: 70, text: Raw value τ of an optical oxygen sensor }
  - { name: oxygen_temperature, code: 19, class: 64, text: Process temperature at an oxygen sensor }
  # With any sensor. Command 51 cannot put these in a slot.
  - { name: percent_of_range, code: 244, class: 81, text: "The PV in percent of its range, also beyond it and on a failure" }
  - { name: loop_current, code: 245, class: 84, text: "Loop current, also while it is fixed or the error current" }

choices:
  device_variable:
    0: ph
    1: ph_voltage
    2: isfet_leakage_current
    3: glass_impedance
    4: reference_impedance
    5: orp
    6: orp_percent
    7: rh
    8: temperature
    9: conductivity
    10: resistivity
    11: uncompensated_conductivity
    12: conductivity_temperature
    13: oxygen_partial_pressure
    14: oxygen_saturation
    15: oxygen_in_liquid
    16: oxygen_in_gas
    17: oxygen_current
    18: oxygen_decay_time
    19: oxygen_temperature

parameters:
  - group: assignment
    read: 50
    write: 51
    defaults: { type: u8, choices: device_variable }
    fields:
      - name: pv
        at: 0
        affects: [pv_unit, pv_upper_range, pv_lower_range]
        text: The variable that is the PV, and drives the loop current
      - { name: sv, at: 1, text: The variable that is the SV }
      - { name: tv, at: 2, text: The variable that is the TV }
      - { name: qv, at: 3, text: The variable that is the QV }

  # The simulator starts with the first of a variable's units.
  - each: &variables
      - { variable: ph, code: 0, units: "59" }
      - { variable: ph_voltage, code: 1, units: "36, 58" }
      - { variable: isfet_leakage_current, code: 2, units: "170, 39" }
      - { variable: glass_impedance, code: 3, units: "170, 163, 37" }
      - { variable: reference_impedance, code: 4, units: "37, 163, 170" }
      - { variable: orp, code: 5, units: "36, 58" }
      - { variable: orp_percent, code: 6, units: "57" }
      - { variable: rh, code: 7, units: "247" }
      - { variable: temperature, code: 8, units: "32, 33, 35" }
      - { variable: conductivity, code: 9, units: "66, 67" }
      - { variable: resistivity, code: 10, units: "242, 243" }
      - { variable: uncompensated_conductivity, code: 11, units: "66, 67" }
      - { variable: conductivity_temperature, code: 12, units: "32, 33, 35" }
      - { variable: oxygen_partial_pressure, code: 13, units: "174, 11" }
      - { variable: oxygen_saturation, code: 14, units: "57" }
      - { variable: oxygen_in_liquid, code: 15, units: "170, 92, 95, 97, 146, 139, 169" }
      - { variable: oxygen_in_gas, code: 16, units: "149, 139" }
      - { variable: oxygen_current, code: 17, units: "170, 39" }
      - { variable: oxygen_decay_time, code: 18, units: "171, 170, 51" }
      - { variable: oxygen_temperature, code: 19, units: "32, 33, 35" }
    group: variable.$variable
    read: { command: 54, request: [$code], size: 28 }
    defaults:
      # Unit 250 marks a variable that is not valid. Without a value, it stays out of backups.
      when: { at: 4, is: 0-249, else: the connected sensor does not provide this variable in its present mode }
    fields:
      - name: unit
        at: 4
        type: unit
        variable: $variable
        choices: [$units]
        write: { command: 53, bytes: [0, 4] }
        affects: [pv_unit, pv_upper_range, pv_lower_range] # while the variable is the PV
        text: Unit of the variable
      - each:
          - { name: upper_limit, at: 5, text: Upper limit }
          - { name: lower_limit, at: 9, text: Lower limit }
          - { name: minimum_span, at: 17, text: Smallest range }
        name: $name
        at: $at
        type: float
        unit_at: 4
        variable: $variable
        volatile: true
        text: $text of the variable
      - { name: damping, at: 13, type: float, unit: s, text: Time constant of the variable }
      - { name: classification, at: 21, type: u8, volatile: true, text: HART classification of the variable }
      - { name: acquisition_period, at: 23, type: u32, unit: 1/32 ms, volatile: true, text: Time between two values of the variable }

responses:
  53, 54: { 11: invalid device variable code }
  53: { 12: invalid unit code }

# A pH glass sensor.
simulation:
  mapping: [ph, temperature, ph_voltage, glass_impedance]
  variables:
    ph: { unit: 59, value: 7.2, swing: 0.15 }
    ph_voltage: { unit: 36, value: -11.8, swing: 8.9 }
    glass_impedance: { unit: 170, value: 180, swing: 4 }
    temperature: { unit: 32, value: 25, swing: 0.5 }
    percent_of_range: { unit: 57, value: 0 } # the simulator works out the values of these two
    loop_current: { unit: 39, value: 0 }
  parameters:
    - { assignment.pv: ph, assignment.sv: temperature, assignment.tv: ph_voltage, assignment.qv: glass_impedance }
    - each:
        - { variable: ph, unit: pH, class: 81, lower: -2, upper: 16 }
        - { variable: ph_voltage, unit: mV, class: 83, lower: -2000, upper: 2000 }
        - { variable: glass_impedance, unit: MΩ, class: 85, lower: 0, upper: 200000 }
        - { variable: temperature, unit: °C, class: 64, lower: -50, upper: 150 }
      variable.$variable.unit: $unit
      variable.$variable.classification: $class
      variable.$variable.lower_limit: $lower
      variable.$variable.upper_limit: $upper
      variable.$variable.acquisition_period: 32000
  refusals:
    - { each: *variables, variable.$variable.unit: 12 }
