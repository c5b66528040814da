# System / Sensor information / Calibration information: the records that the sensor holds.
# "main" is what the table lists alike for pH, conductivity and the point at oxygen.

parameters:
  # The specification does not say that a choice here only selects what is shown, so it takes an admin.
  - group: calibration
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: u16, choices: table_calibration_record, role: admin, restore: never }
    fields:
      - { name: main.record, key: 335, text: Selected record of the main calibration }
      - { name: orp_or_zero_point.record, key: 336, text: "Selected record of the ORP calibration, or of the oxygen zero point" }

  - group: calibration
    read: { command: 140, request: [$key] }
    defaults: { type: float, volatile: true }
    fields:
      - { name: main.mode, key: 17, at: 3, type: u16, choices: table_calibration_mode, text: Method of the main calibration }
      - { name: main.count, key: 17, at: 5, type: u16, text: Number of main calibrations }

      - { name: ph.zero_point, key: 35, at: 1, unit: pH, text: Zero point }
      - { name: ph.slope, key: 35, at: 5, unit: mV/pH, text: Slope }
      - { name: ph.delta_zero_point, key: 35, at: 9, unit: pH, text: Change of the zero point }
      - { name: ph.delta_slope, key: 35, at: 13, unit: mV/pH, text: Change of the slope }
      - { name: ph.operating_point, key: 17, at: 7, unit: mV, text: Operating point }
      - { name: ph.isothermal_point, key: 31, at: 1, unit: pH, text: Isothermal point }
      - each: { i: 1..2 }
        items:
          - { name: ph.buffer_$i, key: 31, at: $(1 + 4*i), unit: pH, text: Buffer $i }
          - { name: ph.measured_value_$i, key: 31, at: $(9 + 4*i), unit: mV, text: Voltage in buffer $i }
      - { name: ph.operating_time, key: 38, at: 5, unit: h, text: Operating time at the pH calibration }

      - { name: orp.offset, key: 17, at: 11, unit: mV, text: ORP offset }
      - { name: orp.delta_offset, key: 31, at: 21, unit: mV, text: Change of the ORP offset }
      - { name: orp_or_oxygen_point.operating_time, key: 38, at: 9, unit: h, text: "Operating time at the calibration of ORP, or of the point at oxygen" }

      - { name: conductivity.cell_constant, key: 17, at: 17, unit: 1/cm, text: Cell constant }
      - { name: conductivity.delta_cell_constant, key: 17, at: 21, unit: 1/cm, text: Change of the cell constant }

      - { name: oxygen.slope, key: 14, at: 5, unit: pA/hPa, text: Slope }
      - { name: oxygen.delta_slope, key: 14, at: 13, unit: pA/hPa, text: Change of the slope }
      - name: oxygen.zero.mode
        key: 17
        at: 15
        type: u16
        choices:
          { 0: none, 1: numeric_input, 2: one_point, 3: two_point, 4: multipoint, 5: table, 6: sample, 7: one_point_calibration,
            8: air_100_rh, 9: air_saturated_water, 10: air_variable, 11: zero_point_sample, 12: slope_sample, 13: offset, 14: slope,
            15: with_temperature_compensation, 16: without_temperature_compensation, 17: standard,
            18: numeric_input_18, 19: numeric_input_19, 20: numeric_input_two_point,
            21: factory, 22: test_gas, 23: value_acquisition, 24: numeric_input_three_point }
        text: Method of the zero point's calibration
      - each: [{ point: zero, of: the zero point, i: 0 }, { point: point, of: the point at oxygen, i: 1 }]
        items:
          - { name: oxygen.$point.cap_count, key: 38, at: $(1 + 2*i), type: u16, text: Number of the cap's calibrations of $of }
          - { name: oxygen.$point.cap_operating_time, key: 38, at: $(13 + 4*i), unit: h, text: The cap's operating time at the calibration of $of }
          - { name: oxygen.$point.quality, key: 38, at: $(25 - 4*i), unit: "%", text: Calibration quality index of $of }
          - { name: oxygen.$point.tau0, key: 38, at: $(29 + 4*i), unit: µs, text: Normalized Tau0 of $of }
          - { name: oxygen.$point.ksv, key: 38, at: $(37 + 4*i), unit: 1/MPa, text: Normalized Ksv of $of }

  - group: calibration
    read: { command: 213, request: [u16 $key, 0] }
    defaults: { at: 3, type: float, volatile: true }
    fields:
      - { name: main.type, key: 334, type: u16, choices: table_calibration_type, text: Type of the main calibration }
      - { name: main.device_serial_number, key: 302, type: latin1, size: 32, text: The device that made the main calibration }

      - { name: ph.delta_operating_point, key: 257, unit: mV, text: Change of the operating point }
      - { name: ph.temperature_compensation, key: 344, type: u16, choices: table_temperature_compensation, text: Temperature compensation in the calibration }
      - { name: ph.manual_temperature, key: 349, text: Temperature for manual compensation $some_temperature_unit }
      - each: { i: 1..3 }
        items:
          - { name: ph.temperature_$i, key: $(344 + i), text: Temperature of buffer $i $some_temperature_unit }
      - { name: ph.buffer_3, key: 272, unit: pH, text: Buffer 3 }
      - { name: ph.measured_value_348, key: 348, unit: mV, text: "Voltage that is listed with buffer 3, but labelled as value 2" }
      - { name: ph.glass_impedance, key: 350, unit: MΩ, text: Glass impedance at 25 °C }

      - { name: orp.type, key: 356, type: u16, choices: table_calibration_type, text: Type of the ORP calibration }
      - { name: orp.mode, key: 130, type: u16, choices: table_calibration_mode, text: Method of the ORP calibration }
      - { name: orp.count, key: 16, type: u16, text: Number of ORP calibrations }
      - { name: orp.buffer, key: 93, unit: mV, text: ORP buffer }
      - { name: orp.temperature, key: 353, text: Temperature of the ORP buffer $some_temperature_unit }
      - { name: orp.reference_impedance, key: 352, unit: kΩ, write: 211, role: admin, restore: never, text: Reference impedance at 25 °C }
      - { name: orp_or_fermenter.device_serial_number, key: 143, type: latin1, size: 32, text: "The device that made the ORP calibration, or the fermenter scaling" }

      - { name: conductivity.reference, key: 252, text: Reference conductivity $some_conductivity_unit }
      - { name: conductivity.temperature, key: 291, text: Temperature in the calibration $some_temperature_unit }

      - { name: oxygen.relative_slope, key: 340, unit: "%", text: Relative slope }
      - { name: oxygen.relative_delta_slope, key: 341, unit: "%", text: Relative change of the slope }
      - { name: oxygen.zero.value, key: 88, unit: nA, text: Zero point }
      - { name: oxygen.zero.delta, key: 266, unit: nA, text: Change of the zero point }
      - { name: oxygen.zero.count, key: 298, type: u16, text: Number of calibrations of the zero point }
      - { name: oxygen.zero.operating_time, key: 260, unit: h, text: Operating time at the calibration of the zero point }
      - { name: oxygen.zero.device_serial_number, key: 73, type: latin1, size: 32, text: The device that calibrated the zero point }
      - { name: oxygen.point.count, key: 268, type: u16, text: Number of calibrations of the point at oxygen }
      - { name: oxygen.fermenter_scaling, key: 8270, text: Factor of the fermenter scaling }

      - { name: temperature.device_serial_number, key: 37, type: latin1, size: 32, text: The device that calibrated the temperature }

  # The table heads these "Main measurement value", but their offset is in K and their points are temperatures.
  - group: calibration.temperature
    read: { command: 140, request: [7] }
    defaults: { type: float, volatile: true }
    fields:
      - name: mode
        at: 3
        type: u16
        choices:
          { 0: none, 1: numeric_input, 2: one_point, 3: two_point, 4: multipoint, 5: table, 6: sample, 7: zero_point,
            8: air_100_rh, 9: air_saturated_water, 10: air_variable, 11: zero_point_sample, 12: slope_sample,
            15: with_temperature_compensation, 16: without_temperature_compensation }
        text: Method of the temperature calibration
      - { name: count, at: 5, type: u16, text: Number of temperature calibrations }
      - { name: slope, at: 7, text: Slope of the temperature }
      - { name: offset, at: 11, unit: K, text: Offset of the temperature }
      - { name: point_1, at: 15, text: First temperature $some_temperature_unit }
      - { name: point_2, at: 19, text: Second temperature $some_temperature_unit }
      - { name: operating_time, at: 23, unit: h, text: Operating time at the temperature calibration }

simulation:
  parameters:
    calibration.main.mode: two_point
    calibration.main.count: 6
    calibration.ph.zero_point: 7.02
    calibration.ph.slope: 58.4
    calibration.ph.isothermal_point: 7
    calibration.ph.buffer_1: 7
    calibration.ph.buffer_2: 4
    calibration.ph.operating_time: 1100
    calibration.temperature.slope: 1
