# Command 48. The letter of a message number is no NE 107 category, and the specification
# gives none. The categories here are hartgate's own, chosen by what each message means.
# They give way to the device's own, in its extended status.

standard:
  gives_category: true

diagnostics:
  - { byte: 0, bit: 0, code: F009, category: F, text: Firmware error }
  - { byte: 0, bit: 1, code: F202, category: F, text: System failure }
  - { byte: 0, bit: 2, code: F201, category: F, text: KBUS error }
  - { byte: 0, bit: 3, code: F230, category: F, text: Factory setting }
  - { byte: 0, bit: 4, code: F200, category: F, text: "Parameter data is lost; the device may show it as F204, F205 or a message 001" }
  - { byte: 0, bit: 5, code: F203, category: F, text: The parameter settings are inconsistent }
  - { byte: 0, bit: 6, code: F212, category: M, text: Check the time and date }

  - { byte: 1, bit: 0, code: F190, category: M, text: The measurement recorder is full }
  - { byte: 1, bit: 1, code: F215, category: M, text: The memory card is full }
  - { byte: 1, bit: 2, code: F211, category: M, text: Check the memory card }
  - { byte: 1, bit: 3, code: F226, category: M, text: Message F226; see the device's display }

  - each:
      - { i: 1, parameter: B074, span: B070 }
      - { i: 2, parameter: B079, span: B075 }
      - { i: 3, parameter: B084, span: B080 }
      - { i: 4, parameter: B089, span: B085 }
    items:
      - { byte: 2, bit: $(i - 1), code: $parameter, category: F, text: "Current output I$i: parameter error" }
      - { byte: 2, bit: $(i + 3), code: $span, category: S, text: "Current output I$i: span error" }

  # Five bits for each sensor run on from byte 4 into byte 5. "first" counts from bit 0 of byte 4.
  - each: [{ n: 1, first: 0 }, { n: 2, first: 5 }, { n: 3, first: 10 }]
    items:
      - { byte: $(4 + first/8), bit: $(first % 8), code: F029_sensor$n, category: F, text: "Sensor $n: no sensor is connected" }
      - { byte: $(4 + (first+1)/8), bit: $((first+1) % 8), code: F030_sensor$n, category: F, text: "Sensor $n: the wrong sensor is connected" }
      - { byte: $(4 + (first+2)/8), bit: $((first+2) % 8), code: F036_sensor$n, category: F, text: "Sensor $n: the sensor is devaluated" }
      - { byte: $(4 + (first+3)/8), bit: $((first+3) % 8), code: C121_sensor$n, category: F, text: "Sensor $n: error in the sensor's factory settings" }

  # Outputs I2 to I4. Multidrop fixes only I1, which has no bit here.
  - each: [{ slot: sv, of: SV, bit: 0 }, { slot: tv, of: TV, bit: 1 }, { slot: qv, of: QV, bit: 2 }]
    items:
      - { byte: 10, bit: $bit, code: $(slot)_current_saturated, category: S, text: The analog channel of the $of is saturated }
      - { byte: 13, bit: $bit, code: $(slot)_current_fixed, category: C, text: The analog channel of the $of is fixed }

  - each: [{ n: 1, at: 14 }, { n: 2, at: 16 }, { n: 3, at: 18 }]
    items:
      - { byte: $at, bit: 0, code: F008_sensor$n, category: F, text: "Sensor $n: error in the adjustment data" }
      - { byte: $at, bit: 1, code: F240_sensor$n, category: C, text: "Sensor $n: calibration mode is active" }
      - { byte: $at, bit: 2, code: C122_sensor$n, category: F, text: "Sensor $n: error in the sensor's memory of calibration data" }
      - { byte: $at, bit: 3, code: C123_sensor$n, category: M, text: "Sensor $n: message 123; see the device's display" }
      - { byte: $at, bit: 4, code: C124_sensor$n, category: M, text: "Sensor $n: check the sensor's date" }
      - { byte: $at, bit: 5, code: C110_sensor$n, category: M, text: "Sensor $n: check the CIP counter" }
      - { byte: $at, bit: 6, code: C111_sensor$n, category: M, text: "Sensor $n: check the SIP counter" }
      - { byte: $at, bit: 7, code: D112_sensor$n, category: M, text: "Sensor $n: check the autoclaving counter" }
      - { byte: $(at + 1), bit: 0, code: P073_sensor$n, category: M, text: "Sensor $n: check the maintenance timer (TTM)" }
      - { byte: $(at + 1), bit: 1, code: P090_sensor$n, category: M, text: "Sensor $n: error in the buffer table" }
      - { byte: $(at + 1), bit: 3, code: D080_sensor$n, category: S, text: "Sensor $n: the sensor current is out of range" }
      - { byte: $(at + 1), bit: 4, code: D081_sensor$n, category: F, text: "Sensor $n: the oxygen measurement is off because of the temperature" }
      - { byte: $(at + 1), bit: 5, code: C045_sensor$n, category: S, text: "Sensor $n: the conductance is out of range" }
