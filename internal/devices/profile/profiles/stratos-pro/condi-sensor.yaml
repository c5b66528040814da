# Sensor settings and temperature correction of the CondI models.

parameters:
  - group: sensor
    read: { command: 135, request: [0] }
    write: 136
    defaults: { type: u8 }
    fields:
      - { name: type, at: 1, choices: { 0: se655, 1: se656, 2: se660, 3: se670, 7: other }, text: Model of the sensor }
      - { name: measuring_mode, at: 2, choices: { 0: conductivity, 1: concentration, 2: salinity }, affects: [pv_unit, pv_upper_range], text: What is measured }
      - name: measuring_range
        at: 3
        choices: { 0: x_xxx_ms_cm, 1: xx_xx_ms_cm, 2: xxx_x_ms_cm, 3: xxxx_ms_cm, 4: x_xxx_s_m, 5: xx_xx_s_m }
        affects: [pv_unit, pv_upper_range]
        text: Digits and unit for conductivity
      - name: solution
        at: 4
        choices: { 0: nacl, 1: hcl_1, 2: naoh_1, 3: h2so4_1, 4: hno3_1, 5: h2so4_2, 6: hcl_2, 7: hno3_2, 8: h2so4_3, 9: naoh_2 }
        text: The curve for concentration; those of one substance are numbered in the device's order
      - { name: temperature_unit, at: 5, type: unit, choices: [32, 33], affects: [pv_unit, pv_upper_range], text: Unit of all temperatures }
      - { name: temperature_source, at: 6, choices: temperature_source, text: Where the temperature comes from }
      - { name: manual_temperature, at: 7, type: float, unit_at: 5, text: "The temperature, if its source is manual" }
      - { name: cip_counter, at: 11, choices: off_on, text: Whether cleaning cycles are counted }
      - { name: sip_counter, at: 12, choices: off_on, text: Whether sterilisation cycles are counted }

  - group: sensor
    read: { command: 137, request: [0] }
    write: 138
    fields:
      - { name: rtd_type, at: 1, type: u8, choices: { 0: pt100, 1: pt1000, 5: ntc_30k }, text: Temperature probe of a sensor of type other }
      - { name: cell_factor, at: 2, type: float, unit: 1/cm, critical: true, text: Cell factor of a sensor of type other }
      - { name: transfer_ratio, at: 6, type: float, critical: true, text: Transfer ratio of a sensor of type other }

  - each: [{ set: a, selector: 0 }, { set: b, selector: 1 }]
    group: correction.$set
    read: { command: 157, request: [$selector] }
    write: 158
    fields:
      - { name: tc_mode, at: 1, type: u8, choices: { 0: "off", 1: linear, 2: nlf, 3: nacl }, text: Temperature compensation of the medium }
      - { name: tc_liquid, at: 2, type: float, unit: "%/K", text: Temperature coefficient for linear compensation }
      - { name: input_range, at: 6, type: u8, choices: current_range, text: Range of the current input for an external temperature }
      - { name: input_begin, at: 7, type: float, unit_from: sensor.temperature_unit, text: The temperature at 0 or 4 mA }
      - { name: input_end, at: 11, type: float, unit_from: sensor.temperature_unit, text: The temperature at 20 mA }
      - { name: reference_temperature, at: 15, type: float, unit_from: sensor.temperature_unit, text: Reference temperature for linear compensation }

simulation:
  parameters:
    - sensor.type: se670
      sensor.measuring_range: xxx_x_ms_cm
      sensor.manual_temperature: 25
      sensor.rtd_type: pt1000
      sensor.cell_factor: 1.98
      sensor.transfer_ratio: 120
      sensor_identity.type: Toroidal
      sensor_identity.name: SE 670
      sensor_identity.serial_number: "2047113"
    - each: [{ set: a }, { set: b }]
      correction.$set.tc_mode: linear
      correction.$set.tc_liquid: 2.1
      correction.$set.input_range: 4_20ma
      correction.$set.input_end: 100
      correction.$set.reference_temperature: 25
