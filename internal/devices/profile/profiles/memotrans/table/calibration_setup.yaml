# Application / Sensor / Extended setup / Calibration settings.

parameters:
  - group: calibration_setup
    read: { command: 140, request: [$key] }
    defaults: { type: float, by_hand: true }
    fields:
      - { name: monitoring, key: 40, at: 17, type: u16, choices: { 0: "off", 1: during_operation, 2: when_connecting }, text: When the calibration's validity is checked }
      - { name: validity.warning_limit, key: 29, at: 5, unit: h, text: Warning limit for the calibration's age }
      - { name: validity.alarm_limit, key: 29, at: 1, unit: h, text: Alarm limit for the calibration's age }

  - group: calibration_setup.ph
    read: { command: 140, request: [30] }
    defaults: { type: float, by_hand: true }
    fields:
      - { name: stability.delta, at: 1, unit: mV, text: Change of voltage that counts as stable }
      - { name: stability.duration, at: 5, unit: s, text: How long the voltage must be stable }
      - { name: temperature_compensation, at: 13, type: u16, choices: table_temperature_compensation, text: Temperature compensation in a calibration }
      - { name: medium_temperature, at: 9, text: Temperature of the medium in a calibration $some_temperature_unit }
  - group: calibration_setup.ph
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: u16 }
    fields:
      - { name: buffer_recognition, key: 4119, choices: { 0: automatic, 1: fixed, 2: manual }, text: How buffers are recognized }
      - name: buffer_manufacturer
        key: 4120
        choices: { 0: eh_nist, 1: ingold_mettler, 2: din19266, 3: din19267, 4: merck_riedel, 6: hamilton, 5: special }
        text: Set of buffers
      - each: { i: 1..2 }
        items:
          - { name: buffer_$(i)_value, key: $(4120 + i), type: float, unit: pH, text: "Buffer $i, as a number" }
          - { name: buffer_$i, key: $(4122 + i), choices: table_buffer, text: "Buffer $i, from a list; the specification does not say which codes go with which manufacturer" }

  - group: calibration_setup.oxygen
    read: { command: 140, request: [$key] }
    defaults: { type: float, by_hand: true }
    fields:
      - { name: stability.delta, key: 39, at: 9, unit: "%", text: Change of signal that counts as stable }
      - { name: stability.delta_temperature, key: 34, at: 5, unit: K, text: Change of temperature that counts as stable }
      - { name: stability.duration, key: 39, at: 13, unit: s, text: How long the signal must be stable }
      - name: pressure_source
        key: 39
        at: 29
        type: u16
        choices: { 0: process_pressure, 1: air_pressure, 2: altitude, 3: measured_value, 4: as_in_measurement }
        text: What gives the medium's pressure in a calibration
      - { name: process_pressure, key: 39, at: 17, unit: hPa, text: Process pressure in a calibration }
      - { name: air_pressure, key: 39, at: 5, unit: hPa, text: Air pressure in a calibration }
      - { name: altitude, key: 39, at: 1, unit: m, text: Altitude in a calibration }
      - { name: humidity, key: 39, at: 21, unit: "%", text: Relative humidity in a calibration }
  - group: calibration_setup.oxygen
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    fields:
      - name: reference_quantity
        key: 8311
        at: 3
        type: u16
        choices: { 0: main_value, 1: concentration_liquid, 2: concentration_gas, 3: saturation, 4: partial_pressure, 5: current_measured_value, 6: raw_us }
        text: Quantity of the reference value

dependencies:
  - { values: [calibration_setup.ph.buffer_1, calibration_setup.ph.buffer_2], depend_on: calibration_setup.ph.buffer_manufacturer }

simulation:
  parameters:
    calibration_setup.validity.warning_limit: 800
    calibration_setup.validity.alarm_limit: 1000
    calibration_setup.ph.stability.delta: 1
    calibration_setup.ph.stability.duration: 20
    calibration_setup.ph.buffer_1_value: 7
    calibration_setup.ph.buffer_2_value: 4
    calibration_setup.ph.buffer_1: ph_7_00_code_2
    calibration_setup.ph.buffer_2: ph_4_00_code_1
