# Command 48 and the logbook, which all Stratos Pro have alike.

diagnostics:
  # The specifications do not list the numbers, so each counts as a failure.
  - { byte: 0, numbered: true, code: error, category: F, text: The device reports error }

  - { byte: 2, is: 0 } # measuring
  - { byte: 2, is: 1, code: diagnostics_mode, category: N, text: The device is in diagnostics mode }
  - { byte: 2, is: 2, code: calibration_mode, category: C, text: The device is in calibration mode }
  - { byte: 2, is: 3, code: configuration_mode, category: C, text: The device is in configuration mode }
  - { byte: 2, is: 4, code: service_mode, category: C, text: The device is in service mode }

  - { byte: 3, is: 0 } # good
  - { byte: 3, is: 1, code: sensoface_poor, category: M, text: Sensoface rates the sensor as poor }
  - { byte: 3, is: 2, code: sensoface_bad, category: M, text: Sensoface rates the sensor as bad }
  - { byte: 3, is: 3, code: sensoface_unknown, category: N, text: Sensoface has no rating for the sensor }

  - { byte: 4, is: 0 } # set A
  - { byte: 4, is: 1, code: parameter_set_b, category: N, text: Parameter set B is active }

  - { byte: 5, bit: 0, code: hold, category: C, text: The outputs are on hold }
  - { byte: 5, bit: 1, code: product_calibration_pending, category: N, text: A product calibration is waiting for its reference value }
  - { byte: 5, bit: 3, is: 0, code: sensor_disconnected, category: F, text: No sensor is connected }
  - { byte: 5, bit: 4, code: alarm, category: F, text: An alarm is active }

  - each: { n: 1..2 }
    items:
      - { byte: 10, bit: $(n - 1), code: out$(n)_saturated, category: S, text: Output $n is saturated }

  # Multidrop fixes the first output, and no other.
  - { byte: 13, bit: 0, code: out1_fixed, category: N, category_with_current: C, text: The current of output 1 is fixed }
  - { byte: 13, bit: 1, code: out2_fixed, category: C, text: The current of output 2 is fixed }

logbook:
  command: 175
  pages: 100 # with the audit trail; 50 with the logbook alone, and 1 with neither
  latest_at: 1
  entries: [{ index_at: 2, at: 3 }, { index_at: 28, at: 29 }]
  fields:
    - { name: message, at: 0, type: u8, text: Number of the message }
    - { name: day, at: 1, type: u8 }
    - { name: month, at: 2, type: u8 }
    - { name: year, at: 3, type: u8 }
    - { name: time, at: 4, type: packed, size: 6 }
    - { name: sensoface, at: 10, type: u8, mask: 0x03, choices: sensoface, text: Rating of the sensor at the time }
    - { name: parameter_set, at: 10, type: u8, mask: 0x04, choices: parameter_set, text: The set that was active }
    - name: kind
      at: 10
      type: u8
      mask: 0xE0
      choices: { 0: static, 1: begin, 2: end, 3: float, 4: integer, 5: text }
      text: "Whether an event begins or ends, or which value the message has"
    - { name: float, at: 11, type: float, when: { at: 10, mask: 0xE0, is: 3 }, text: The message's value }
    - { name: integer, at: 15, type: u32, when: { at: 10, mask: 0xE0, is: 4 }, text: The message's value }
    - { name: text, at: 19, type: packed, size: 6, when: { at: 10, mask: 0xE0, is: 5 }, text: The message's value }

simulation:
  status: "00 00 00 00 00 08 00 00 00 00 00 00 00 00"
  # The message numbers are made up.
  logbook:
    - { message: 1, year: 26, month: 1, day: 5, time: "07:58:12", kind: static }
    - { message: 20, year: 26, month: 1, day: 5, time: "08:03:40", kind: text, text: "2047113" }
    - { message: 8, year: 26, month: 1, day: 12, time: "10:15:00", kind: begin, sensoface: medium }
    - { message: 31, year: 26, month: 1, day: 12, time: "10:21:27", kind: float, float: 98.5 }
    - { message: 8, year: 26, month: 1, day: 12, time: "10:22:05", kind: end }
    - { message: 42, year: 26, month: 1, day: 14, time: "22:40:51", kind: integer, integer: 12, parameter_set: b }
