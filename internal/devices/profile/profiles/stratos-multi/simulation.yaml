# A neutralisation basin: a pH sensor on channel IA, and a conductivity sensor on channel IIA.

simulation:
  hart: 7
  mapping: [sensor1.ph, sensor1.temperature, sensor2.conductivity, sensor2.temperature]
  status: "000000000000 0000000000000000 0000000000000000" # bytes 0-5, 6-13 and 14-21

  variables:
    sensor1.temperature: { unit: 32, value: 24.6, swing: 0.4 }
    sensor1.ph: { unit: 59, value: 7.2, swing: 0.15 }
    sensor1.ph_voltage: { unit: 36, value: -10.5, swing: 8.7 }
    sensor1.glass_impedance: { unit: 170, value: 310, swing: 6 }
    sensor1.reference_impedance: { unit: 163, value: 4.8, swing: 0.2 }
    sensor1.ph_zero: { unit: 59, value: 7.02 }
    sensor1.ph_slope: { unit: 243, value: 58.3 }
    sensor1.sensoface: { unit: 251, value: 0 }
    sensor1.calibration_timer: { unit: 52, value: 120 }
    sensor1.remaining_lifetime: { unit: 52, value: 6200 }
    sensor1.wear: { unit: 57, value: 18 }
    sensor1.operating_time: { unit: 53, value: 94 }
    sensor1.sip_cycles: { unit: 251, value: 0 }
    sensor1.cip_cycles: { unit: 251, value: 3 }
    sensor1.autoclaving_cycles: { unit: 251, value: 0 }
    sensor2.temperature: { unit: 32, value: 24.8, swing: 0.4 }
    sensor2.conductivity: { unit: 67, value: 1250, swing: 40 }
    sensor2.salinity: { unit: 244, value: 0.62, swing: 0.02 }
    sensor2.resistivity: { unit: 173, value: 0.0008, swing: 0.000025 }
    sensor2.tds: { unit: 170, value: 800, swing: 26 }
    sensor2.conductance: { unit: 56, value: 2630, swing: 84 }
    sensor2.cell_constant: { unit: 245, value: 0.475 }
    sensor2.sensoface: { unit: 251, value: 0 }
    sensor2.operating_time: { unit: 53, value: 412 }
    sensor2.sip_cycles: { unit: 251, value: 0 }
    sensor2.cip_cycles: { unit: 251, value: 11 }
    percent_of_range: { unit: 57, value: 0 } # the simulator works out the values of these two
    loop_current: { unit: 39, value: 0 }

  parameters:
    - assignment.pv: sensor1.ph
      assignment.sv: sensor1.temperature
      assignment.tv: sensor2.conductivity
      assignment.qv: sensor2.temperature
      pv_upper_range: 14
      pv_lower_range: 0
      pv_damping: 1
      write_protect: none
      pv_transducer.upper_limit: 16
      pv_transducer.lower_limit: -2
      pv_transducer.minimum_span: 1
      sensor1.manufacturer: Knick
      sensor1.order_code: SE555X/1-NMSN
      sensor1.serial_number: "2204817"
      sensor2.manufacturer: Knick
      sensor2.order_code: SE615/1-MS
      sensor2.serial_number: "2190355"
      sensor3.connection: disconnected
      sensor3.manufacturer_error: no_sensor_configured
      sensor3.order_code_error: no_sensor_configured
      sensor3.serial_number_error: no_sensor_configured
    - each:
        - { slot: pv, code: 246, serial: 2204817, class: 81, unit: pH, lower: -2, upper: 16, span: 1, damping: 1 }
        - { slot: sv, code: 247, serial: 2204817, class: 64, unit: °C, lower: -20, upper: 200, span: 10, damping: 0 }
        - { slot: tv, code: 248, serial: 2190355, class: 87, unit: µS/cm, lower: 0, upper: 20000, span: 10, damping: 0 }
        - { slot: qv, code: 249, serial: 2190355, class: 64, unit: °C, lower: -20, upper: 200, span: 10, damping: 0 }
      variable_info.$slot.code: $code
      variable_info.$slot.serial_number: $serial
      variable_info.$slot.unit: $unit
      variable_info.$slot.lower_limit: $lower
      variable_info.$slot.upper_limit: $upper
      variable_info.$slot.minimum_span: $span
      variable_info.$slot.damping: $damping
      variable_info.$slot.classification: $class
      variable_info.$slot.family: 250
      variable_info.$slot.acquisition_period: 32000
