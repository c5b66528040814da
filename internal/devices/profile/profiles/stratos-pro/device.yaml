# What every Stratos Pro says about itself and its sensor, and its clock.
# Needs the value "version_size" and the choices "model".

include: [stratos-pro/labels]

standard:
  commands: 0-3, 6-9, 11-22, 33, 35-38, 41, 42, 44, 47, 48, 50, 53, 54, 59, 60, 62-65, 69, 71-73, 76

choices:
  parameter_set: { 0: a, 1: b }
  sensoface: { 0: good, 1: medium, 2: bad, 3: unknown }
  current_range: { 0: 0_20ma, 1: 4_20ma }
  temperature_source: { 0: auto, 1: manual, 2: external }

parameters:
  - read: 183
    write: 184
    fields:
      - { name: device_tag, at: 0, type: latin1, size: 32, restore: identity, text: Name of the measuring point on the display }

  - group: options
    read: { command: 128, size: 4 }
    defaults: { type: u8, choices: no_yes }
    fields:
      - { name: model, at: 0, mask: 0x01, choices: model, text: Which of the two models it is }
      - { name: ex, at: 0, mask: 0x04, text: Whether it is the version for hazardous areas }
      - { name: second_output, at: 0, mask: 0x08, text: Whether the second current output is activated }
      - { name: logbook, at: 0, mask: 0x20, text: Whether the logbook is activated }
      - { name: current_input, at: 0, mask: 0x40, text: Whether the current input is activated }
      - { name: audit_trail, at: 1, mask: 0x01, text: Whether the audit trail is activated }
      - { name: ism, at: 1, mask: 0x02, text: Whether the option for ISM sensors is activated }

  - group: version
    read: { command: 187, request: [$key] }
    defaults: { at: 1, type: latin1, size: $version_size }
    fields:
      - { name: software, key: 0, text: Software version of the device }
      - { name: hardware, key: 1, text: Hardware version of the device }
      - { name: serial_number, key: 2, text: Serial number of the device }
      - { name: hart_software, key: 4, text: Software version of the HART interface }
      - { name: measuring_unit_software, key: 7, text: Software version of the measuring unit }
      - { name: measuring_unit_hardware, key: 8, text: Hardware version of the measuring unit }
      - { name: measuring_unit_serial_number, key: 9, text: Serial number of the measuring unit }

  - group: sensor_identity
    read: { command: 185, request: [0] }
    fields:
      - { name: connected, at: 1, type: u8, choices: no_yes, volatile: true, text: Whether a sensor is connected }
  - group: sensor_identity
    read: { command: 185, request: [$key] }
    defaults: { at: 2, type: latin1, size: 16, volatile: true, when: { at: 1, is: 1, else: no sensor is connected } }
    fields:
      - { name: type, key: 0, text: Type of the sensor }
      - { name: manufacturer, key: 1, text: Manufacturer of the sensor }
      - { name: name, key: 2, text: Name of the sensor }
      - { name: serial_number, key: 3, text: Serial number of the sensor }
      - { name: calibration_date, key: 4, text: Date of the sensor's latest calibration }

  - group: clock
    read: 173
    write: 174
    defaults: { type: u8, volatile: true }
    fields:
      - { name: milliseconds, at: 0, type: u16, unit: ms, max: 59999, moves: true, text: Time within the minute }
      - { name: minute, at: 2, max: 59, text: Minute of the hour }
      - { name: hour, at: 3, max: 23, text: Hour of the day }
      - { name: day, at: 4, min: 1, max: 31, text: Day of the month }
      - { name: month, at: 5, min: 1, max: 12, text: Month of the year }
      - { name: year, at: 6, min: 1, text: "Year, counted from a base that is not documented; read it before writing" }

responses:
  53: { 11: invalid device variable code, 12: invalid unit code }
  174: { 9: invalid date }

simulation:
  hart: 6
  parameters:
    options.second_output: "yes"
    options.logbook: "yes"
    options.current_input: "yes"
    options.audit_trail: "yes"
    version.software: 3.0.1
    version.hardware: "2"
    version.serial_number: "1734201"
    version.hart_software: 1.2.0
    version.measuring_unit_software: 2.1.0
    version.measuring_unit_hardware: "1"
    version.measuring_unit_serial_number: "1698455"
    sensor_identity.connected: "yes"
    sensor_identity.manufacturer: Knick
    sensor_identity.calibration_date: 12.01.26
    clock.hour: 9
    clock.minute: 30
    clock.day: 15
    clock.month: 1
    clock.year: 26
