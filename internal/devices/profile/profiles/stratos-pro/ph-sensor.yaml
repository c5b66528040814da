# Sensor settings and temperature correction of the pH models.

choices:
  timer_mode: { 0: "off", 1: auto, 2: manual }
  table_check: { 0: ok, 1: inconsistent }

parameters:
  # The tables come before the settings that put them to use. Each half of one is a block, in steps of 5 °C.
  - each:
      - { buffer: 1, from: 0, selector: 0 }
      - { buffer: 1, from: 50, selector: 1 }
      - { buffer: 2, from: 0, selector: 2 }
      - { buffer: 2, from: 50, selector: 3 }
    group: buffer_table.$buffer
    read: { command: 192, request: [$selector] }
    write: 193
    fields:
      - each: { i: 0..9 }
        name: at_$(from + 5*i)c
        at: $(1 + 4*i)
        type: float
        unit: pH
        text: User buffer $buffer at $(from + 5*i) °C

  - each:
      - { set: a, from: 0, selector: 0 }
      - { set: a, from: 50, selector: 1 }
      - { set: b, from: 0, selector: 2 }
      - { set: b, from: 50, selector: 3 }
    group: tc_table.$set
    read: { command: 195, request: [$selector] }
    write: 196
    fields:
      - each: { i: 0..9 }
        name: at_$(from + 5*i)c
        at: $(1 + 4*i)
        type: float
        unit: "%"
        text: Temperature compensation at $(from + 5*i) °C

  - defaults: { at: 0, type: u8, choices: table_check, volatile: true }
    fields:
      - { name: buffer_table.check, read: 194, text: Whether the device finds the user buffers consistent }
      - { name: tc_table.check, read: 197, text: Whether the device finds the compensation tables consistent }

  - group: sensor
    read: { command: 129, request: [0] }
    write: 130
    defaults: { type: u8 }
    fields:
      - { name: type, at: 1, choices: { 0: standard, 1: isfet, 2: inducon, 3: ism, 4: memosens }, text: Kind of sensor }
      - { name: rtd_type, at: 2, choices: { 0: pt100, 1: pt1000, 2: ntc_8k55, 5: ntc_30k, 8: balco_3k }, text: Kind of temperature probe }
      - { name: temperature_unit, at: 3, type: unit, choices: [32, 33], affects: [pv_unit, pv_upper_range], text: Unit of all temperatures }
      - { name: temperature_source, at: 4, choices: temperature_source, text: Where the temperature comes from while measuring }
      - { name: manual_temperature, at: 5, type: float, unit_at: 3, text: "The temperature while measuring, if its source is manual" }
      - { name: calibration_temperature_source, at: 9, choices: temperature_source, text: Where the temperature comes from while calibrating }
      - { name: manual_calibration_temperature, at: 10, type: float, unit_at: 3, text: "The temperature while calibrating, if its source is manual" }
      - { name: calibration_mode, at: 14, choices: { 0: auto, 1: manual, 2: data_entry }, text: How the sensor is calibrated }
      - name: buffer_set
        at: 15
        choices:
          1: mettler
          2: knick_calimat
          3: ciba
          4: nist_technical
          5: nist_standard
          6: hach
          7: wtw
          8: hamilton
          9: reagecon
          10: din
          11: user_table
        text: The buffers for calibration
      - { name: calibration_timer, at: 16, choices: { 0: "off", 1: fixed, 2: adaptive }, text: Mode of the calibration timer }
      - { name: calibration_cycle, at: 17, type: float, unit: h, text: Interval of the calibration timer }
      - { name: cip_counter, at: 21, choices: off_on, text: Whether cleaning cycles are counted }
      - { name: cip_cycles, at: 22, type: u16, text: The menu's number of cleaning cycles }
      - { name: sip_counter, at: 24, choices: off_on, text: Whether sterilisation cycles are counted }
      - { name: sip_cycles, at: 25, type: u16, text: The menu's number of sterilisation cycles }
      - { name: act_mode, at: 27, choices: timer_mode, text: Mode of the adaptive calibration timer }
      - { name: act_cycle, at: 28, type: float, unit: h, text: Interval of the adaptive calibration timer }
      - { name: ttm_mode, at: 32, choices: timer_mode, text: Mode of the maintenance timer }
      - { name: ttm_cycle, at: 33, type: float, unit: h, text: Interval of the maintenance timer }
      - { name: autoclave_counter, at: 37, choices: off_on, text: Whether autoclave cycles are counted }
      - { name: autoclave_cycles, at: 38, type: u16, text: The menu's number of autoclave cycles }

  - group: sensor
    read: 131
    write: 132
    defaults: { type: float, critical: true }
    fields:
      - { name: nominal_zero, at: 0, unit: pH, text: Nominal zero of the sensor }
      - { name: nominal_slope, at: 4, unit: mV/pH, text: Nominal slope of the sensor }
      - { name: isothermal_ph, at: 8, unit: pH, text: Where the sensor's isotherms meet }

  - each: [{ set: a, selector: 0 }, { set: b, selector: 1 }]
    group: correction.$set
    read: { command: 151, request: [$selector] }
    write: 152
    fields:
      - { name: tc_liquid, at: 1, type: float, unit: "%/K", text: Temperature coefficient for linear compensation }
      - { name: input_range, at: 5, type: u8, choices: current_range, text: Range of the current input for an external temperature }
      - { name: input_begin, at: 6, type: float, unit_from: sensor.temperature_unit, text: The temperature at 0 or 4 mA }
      - { name: input_end, at: 10, type: float, unit_from: sensor.temperature_unit, text: The temperature at 20 mA }
      - { name: tc_mode, at: 14, type: u8, choices: { 0: "off", 1: linear, 2: user_table, 3: pure_water }, text: Temperature compensation of the medium }

simulation:
  parameters:
    - sensor.type: memosens
      sensor.rtd_type: ntc_30k
      sensor.manual_temperature: 25
      sensor.manual_calibration_temperature: 25
      sensor.buffer_set: knick_calimat
      sensor.calibration_timer: fixed
      sensor.calibration_cycle: 168
      sensor.act_cycle: 168
      sensor.ttm_cycle: 720
      sensor.nominal_zero: 7
      sensor.nominal_slope: 59.2
      sensor.isothermal_ph: 7
      sensor_identity.type: pH glass
      sensor_identity.name: SE 555
      sensor_identity.serial_number: "2047113"
    - each: { i: 0..19 }
      buffer_table.1.at_$(5*i)c: 4.01
      buffer_table.2.at_$(5*i)c: 7
    - each: [{ set: a }, { set: b }]
      correction.$set.input_range: 4_20ma
      correction.$set.input_end: 100
