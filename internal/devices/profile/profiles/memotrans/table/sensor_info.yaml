# System / Sensor information, without the calibration records. All of it changes with the sensor.

parameters:
  - group: sensor_info
    read: { command: 213, request: [u16 $key, 0] }
    defaults: { at: 3, type: latin1, volatile: true }
    fields:
      - { name: manufacturer, key: 360, size: 32, text: Manufacturer of the sensor }
      - { name: order_code, key: 6, size: 32, text: Order code of the sensor }
      - { name: serial_number, key: 59, size: 16, text: Serial number of the sensor }
      - { name: tag, key: 141, size: 32, text: Tag of the sensor }
      - { name: tag_group, key: 238, type: u16, text: Tag group of the sensor }
      - { name: hardware_version, key: 247, size: 16, text: Hardware version of the sensor }
      - { name: software_version, key: 164, size: 16, text: Software version of the sensor }
      - { name: activation, key: 285, type: u16, choices: { 0: deactivated, 1: active, 2: invalid }, text: Activation state of the sensor }

  - group: sensor_info.extremes
    read: { command: 140, request: [$key] }
    defaults: { type: float, volatile: true }
    fields:
      - { name: max_temperature, key: 33, at: 1, text: Highest temperature so far $some_temperature_unit }
      - { name: min_temperature, key: 33, at: 5, text: Lowest temperature so far $some_temperature_unit }
      - { name: max_conductivity, key: 6, at: 21, text: Highest conductivity so far $some_conductivity_unit }
      - { name: min_conductivity, key: 6, at: 17, text: Lowest conductivity so far $some_conductivity_unit }

  # The table repeats the pH sensor's thresholds for the other sensors, where those in mV make no sense.
  - group: sensor_info.operation
    read: { command: 140, request: [41] }
    defaults: { type: float, volatile: true }
    fields:
      - { name: time, at: 29, unit: h, text: Operating time }
      - each:
          - { name: above_80c, at: 1, when: above 80 °C }
          - { name: above_100c, at: 5, when: above 100 °C }
          - { name: below_minus_300mv, at: 9, when: below -300 mV }
          - { name: above_300mv, at: 13, when: above 300 mV }
        name: time_$name
        at: $at
        unit: h
        text: Operating time $when; other sensors than pH may use another threshold
      - { name: other_hours, at: 17, unit: h, text: Operating hours under a condition that the specification does not name }
      - { name: charge, at: 25, unit: nAs, text: Charge }
      - { name: sterilizations, at: 21, type: u16, text: Sterilizations of the sensor }
      - { name: cip_cycles, at: 23, type: u16, text: Cleanings of the sensor }
  - group: sensor_info.operation
    read: { command: 213, request: [u16 $key, 0] }
    defaults: { at: 3, type: u16, volatile: true }
    fields:
      - { name: autoclavings, key: 5, text: Autoclavings of the sensor }
      - { name: calibrations, key: 168, text: Calibrations of the sensor }

  # The table has these under the heading of the zero point's calibration.
  - group: sensor_info.cap
    read: { command: 213, request: [u16 $key, 0] }
    defaults: { at: 3, type: u16, volatile: true }
    fields:
      - { name: operating_time, key: 33, type: float, unit: h, text: "Operating time, as listed with the cap's counters" }
      - each: [{ i: 1, id: 90 }, { i: 2, id: 145 }, { i: 3, id: 265 }, { i: 4, id: 17 }]
        items:
          - { name: usage_t$i, key: $id, type: float, unit: h, text: Usage T$i of the cap }
      - { name: sterilizations, key: 102, text: Sterilizations of the cap }
      - { name: cip_cycles, key: 293, text: Cleanings of the cap }
      - { name: autoclavings, key: 315, text: Autoclavings of the cap }
      - { name: calibrations, key: 208, text: Calibrations of the cap }

  - group: sensor_info.specification
    read: { command: 140, request: [$key] }
    defaults: { type: float, volatile: true }
    fields:
      - each: [{ end: min, End: Lowest, i: 0 }, { end: max, End: Highest, i: 1 }]
        items:
          - { name: $(end)_ph, key: 32, at: $(1 + 4*i), unit: pH, text: $End specified pH }
          - { name: $(end)_orp, key: 6, at: $(9 + 4*i), unit: mV, text: $End specified ORP }
          - { name: $(end)_partial_pressure, key: 27, at: $(1 + 4*i), unit: hPa, text: $End specified partial pressure }
          - { name: $(end)_temperature, key: 6, at: $(1 + 4*i), text: $End specified temperature $some_temperature_unit }
      - { name: max_conductivity, key: 23, at: 5, text: Highest specified conductivity $some_conductivity_unit }
      - { name: max_pressure, key: 6, at: 25, unit: bar, text: Highest specified pressure }
      - { name: cell_constant, key: 6, at: 29, unit: 1/cm, text: Nominal cell constant }
  - group: sensor_info.specification
    read: { command: 213, request: [u16 $key, 0] }
    defaults: { at: 3, type: float, volatile: true }
    fields:
      - { name: min_resistivity, key: 99, unit: Ω·cm, text: Lowest specified resistivity }
      - { name: max_resistivity, key: 26, unit: MΩ·cm, text: Highest specified resistivity }

simulation:
  parameters:
    sensor_info.manufacturer: Knick
    sensor_info.order_code: SE555X/1-NMSN
    sensor_info.serial_number: "1234567"
    sensor_info.activation: active
    sensor_info.extremes.max_temperature: 83
    sensor_info.extremes.min_temperature: 12
    sensor_info.operation.time: 1250
    sensor_info.specification.max_ph: 14
    sensor_info.specification.max_temperature: 135
