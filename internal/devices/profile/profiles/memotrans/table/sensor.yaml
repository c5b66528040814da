# Application / Units, and Application / Sensor without its calibration and diagnostic settings.

define:
  pattern_hint: "(a pattern's number is probably its decimals)"

parameters:
  - group: units
    read: { command: 140, request: [18] }
    defaults: { type: u16, by_hand: true }
    fields:
      - { name: temperature, at: 5, choices: { 20: °C, 22: °F, 21: K }, text: Unit of temperature }
      - { name: conductivity, at: 7, choices: { 102: automatic, 29: µS/cm, 31: mS/cm, 73: S/cm, 28: µS/m, 30: mS/m, 33: S/m }, text: Unit of conductivity }
      - { name: concentration_liquid, at: 13, choices: { 69: mg/l, 100: µg/l, 97: ppm, 98: ppb }, text: Unit of oxygen in a liquid }
      - { name: concentration_gas, at: 11, choices: { 108: vol%, 109: ppmVol }, text: Unit of oxygen in a gas }

  # The specification does not say what else a change of type resets, so a restore leaves these to a person.
  - group: sensor
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: u16, role: admin, restore: never, by_hand: true }
    fields:
      - { name: ph.type, key: 354, choices: { 13: glass, 1: isfet, 11: combined_ph_orp, 14: orp }, text: Type of pH or ORP sensor }
      - { name: oxygen.type, key: 355, choices: { 6: amperometric_12_mm, 3: amperometric_40_mm, 5: optical_12_mm }, text: Type of oxygen sensor }
      - { name: conductivity.type, key: 64, choices: { 0: conductive }, text: Type of conductivity sensor }

  - group: sensor.damping
    read: { command: 140, request: [$key] }
    defaults: { type: float, unit: s, by_hand: true }
    fields:
      - { name: ph, key: 10, at: 33, text: Damping of pH }
      - { name: orp, key: 10, at: 1, text: Damping of ORP }
      - { name: conductivity, key: 15, at: 11, text: Damping of conductivity }
      - { name: oxygen, key: 28, at: 15, text: Damping of dissolved oxygen }
      - { name: temperature, key: 18, at: 1, text: Damping of temperature }

  - group: sensor.tag_control
    read: { command: 140, request: [40] }
    defaults: { by_hand: true }
    fields:
      - { name: check, at: 7, type: u16, choices: { 0: "off", 2: tag, 1: group }, text: What a connected sensor is checked by }
  - group: sensor.tag_control
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    fields:
      - { name: group, key: 215, at: 3, type: float, text: Tag group for the sensor check }

  - group: sensor.ph
    read: { command: 140, request: [10] }
    defaults: { type: float, by_hand: true }
    fields:
      - { name: temperature_compensation, at: 9, type: u16, choices: table_temperature_compensation, text: Temperature compensation }
      - { name: medium_temperature, at: 5, text: Temperature of the medium $some_temperature_unit }
      - { name: medium_compensation.mode, at: 31, type: u16, choices: { 0: "off", 1: two_point, 2: table }, text: Medium compensation }
      - { name: medium_compensation.reference_temperature, at: 27, text: Reference temperature $some_temperature_unit }
      - each: { i: 1..2 }
        items:
          - { name: medium_compensation.temperature_$i, at: $(15 + 4*i), text: Temperature of point $i $some_temperature_unit }
          - { name: medium_compensation.ph_$i, at: $(7 + 4*i), unit: pH, text: pH of point $i }
  - group: sensor.ph
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: float }
    fields:
      - { name: offset, key: 4214, unit: pH, role: admin, restore: never, by_hand: true, text: Offset of the pH }
      - { name: internal_buffer, key: 4111, unit: pH, role: admin, restore: never, by_hand: true, text: pH of the sensor's internal buffer }
      - { name: customer_id, key: 4215, type: latin1, size: 16, restore: identity, text: Customer ID }
      # Here the table has 0 for yes.
      - { name: show_orp_percent, key: 342, type: u16, choices: { 0: "yes", 1: "no" }, text: Whether ORP is shown in percent }

  - group: sensor.oxygen
    read: { command: 140, request: [28] }
    defaults: { type: float, by_hand: true }
    fields:
      - { name: pressure_source, at: 13, type: u16, choices: { 0: process_pressure, 1: air_pressure, 2: altitude }, text: What gives the medium's pressure }
      - { name: process_pressure, at: 19, unit: hPa, text: Process pressure }
      - { name: air_pressure, at: 5, unit: hPa, text: Air pressure }
      - { name: altitude, at: 1, unit: m, text: Altitude }
      - { name: salinity, at: 9, unit: g/kg, text: Salinity }
      - { name: led.temperature_mode, at: 25, type: u16, choices: off_on, text: Temperature mode of the sensor's LED }
      - { name: led.temperature_threshold, at: 27, text: Temperature threshold of the sensor's LED $some_temperature_unit }
      - { name: led.interval, at: 23, type: u16, choices: { 0: 1_s, 1: 3_s, 2: 10_s, 3: 30_s }, text: Measuring interval of the sensor's LED }
      - name: filter
        at: 31
        type: u16
        choices: { 0: "off", 1: low, 2: medium, 3: high, 4: very_high, 5: dummy_5, 6: dummy_6, 7: unknown }
        text: Measurement filter
      - name: life_science_filter
        at: 33
        type: u16
        choices: { 2: medium, 5: life_science_standard, 6: life_science_strong, 0: "off", 1: low, 3: high, 4: very_high, 7: unknown }
        text: "Measurement filter, in the variant with life-science settings"

  - group: sensor.conductivity
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: float, role: admin }
    fields:
      # The cell constant comes with the sensor, and the installation factor belongs to the pipe.
      - { name: cell_constant, key: 6179, unit: 1/cm, volatile: true, restore: never, text: Cell constant in use }
      - { name: installation_factor, key: 6181, text: Installation factor in use }
  - group: sensor.conductivity
    read: { command: 140, request: [15] }
    defaults: { type: float, by_hand: true }
    fields:
      - name: compensation
        at: 23
        type: u16
        choices: { 0: none, 1: linear, 2: nacl_iec746, 10: water_iso7888_20c, 3: water_iso7888_25c, 4: upw_nacl, 5: upw_hcl }
        text: Temperature compensation
      - { name: reference_temperature, at: 19, text: Reference temperature $some_temperature_unit }
      - { name: alpha, at: 15, unit: "%/K", text: Temperature coefficient }

  - group: sensor.sterilization
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: float }
    fields:
      # A number whose unit is unknown could mean something else on the device that it is restored to.
      - { name: temperature, key: 106, restore: never, by_hand: true, text: Temperature threshold of a sterilization $some_temperature_unit }
      - { name: duration, key: 151, unit: min, text: Duration of a sterilization }

  - group: sensor.cip
    read: { command: 140, request: [26] }
    defaults: { type: float, by_hand: true }
    fields:
      - { name: enabled, at: 13, type: u16, choices: off_on, text: Whether the settings for cleaning in place apply }
      - { name: upper_temperature, at: 9, text: Upper temperature threshold of a cleaning $some_temperature_unit }
      - { name: lower_temperature, at: 5, text: Lower temperature threshold of a cleaning $some_temperature_unit }
      - { name: duration, at: 1, unit: min, text: Duration of a cleaning }
  - group: sensor.cip
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3 }
    fields:
      - { name: type, key: 4216, type: u16, choices: { 0: acidic, 1: alkaline }, text: Type of cleaning }
      - { name: ph_threshold, key: 4217, type: float, unit: pH, text: pH threshold of a cleaning }

  # The table shows patterns such as #.#, mostly without a point, so the names give only the code.
  - group: format
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: u16, choices: { 1: pattern_1, 2: pattern_2, 3: pattern_3, 0: pattern_0 } }
    fields:
      - { name: ph, key: 322, choices: { 2: pattern_2, 1: pattern_1 }, text: Format of pH $pattern_hint }
      - { name: rh, key: 323, choices: { 1: pattern_1, 0: pattern_0 }, text: Format of rH $pattern_hint }
      - { name: temperature, key: 321, choices: { 1: pattern_1, 2: pattern_2 }, text: Format of temperature $pattern_hint }
      - { name: partial_pressure, key: 326, text: Format of partial pressure $pattern_hint }
      - { name: saturation, key: 327, choices: { 1: pattern_1, 2: pattern_2, 0: pattern_0 }, text: Format of saturation $pattern_hint }
      - { name: concentration_liquid, key: 328, text: Format of oxygen in a liquid $pattern_hint }
      - { name: concentration_gas, key: 329, text: Format of oxygen in a gas $pattern_hint }
      - { name: raw_na, key: 96, text: Format of the raw value in nA $pattern_hint }
      - { name: raw_us, key: 167, choices: { 1: pattern_1, 0: pattern_0 }, text: Format of the raw value in µs $pattern_hint }
      - each: [{ quantity: conductivity, id: 324 }, { quantity: resistivity, id: 325 }]
        name: $quantity
        key: $id
        choices: { 8: automatic, 1: pattern_1, 2: pattern_2, 3: pattern_3 }
        text: Format of $quantity $pattern_hint

simulation:
  parameters:
    sensor.ph.temperature_compensation: automatic
    sensor.ph.medium_temperature: 25
    sensor.ph.internal_buffer: 7
    sensor.oxygen.process_pressure: 1013
    sensor.oxygen.air_pressure: 1013
    sensor.conductivity.cell_constant: 0.1
    sensor.conductivity.installation_factor: 1
    sensor.conductivity.reference_temperature: 25
    sensor.sterilization.temperature: 121
    sensor.sterilization.duration: 20
