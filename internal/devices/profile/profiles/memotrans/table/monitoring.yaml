# Application / Sensor / Extended setup / Diagnostic settings: the limits for signals and calibration results.
# Those for hours and cycles are in wear.yaml.

parameters:
  - group: monitoring.glass_impedance
    read: { command: 140, request: [$key] }
    defaults: { type: float, by_hand: true }
    fields:
      - { name: upper_enabled, key: 5, at: 31, type: u16, choices: off_on, text: Whether the upper limits of the glass impedance apply }
      - { name: upper_alarm, key: 9, at: 17, unit: MΩ, text: Upper alarm limit of the glass impedance }
      - { name: upper_warning, key: 9, at: 13, unit: MΩ, text: Upper warning limit of the glass impedance }
      - { name: lower_enabled, key: 5, at: 27, type: u16, choices: off_on, text: Whether the lower limits of the glass impedance apply }
      - { name: lower_warning, key: 9, at: 21, unit: kΩ, text: Lower warning limit of the glass impedance }
      - { name: lower_alarm, key: 9, at: 25, unit: kΩ, text: Lower alarm limit of the glass impedance }

  - group: monitoring.reference_impedance
    read: { command: 140, request: [5] }
    defaults: { type: float, by_hand: true }
    fields:
      - { name: enabled, at: 29, type: u16, choices: off_on, text: Whether the reference impedance is checked }
      - { name: upper_alarm, at: 13, unit: kΩ, text: Upper alarm limit of the reference impedance }
      - { name: upper_warning, at: 9, unit: kΩ, text: Upper warning limit of the reference impedance }

  - group: monitoring.orp
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    fields:
      - { name: enabled, key: 4211, at: 3, type: u16, choices: off_on, text: Whether the measured ORP is checked }
  - group: monitoring.orp
    read: { command: 140, request: [20] }
    defaults: { type: float, unit: mV, by_hand: true }
    fields:
      - { name: upper_alarm, at: 9, text: Upper alarm limit of the ORP }
      - { name: upper_warning, at: 13, text: Upper warning limit of the ORP }
      - { name: lower_warning, at: 5, text: Lower warning limit of the ORP }
      - { name: lower_alarm, at: 1, text: Lower alarm limit of the ORP }

  - group: monitoring
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: float }
    fields:
      - each: [{ side: upper, Side: Upper, i: 0 }, { side: lower, Side: Lower, i: 1 }]
        items:
          - { name: orp_offset.$(side)_warning, key: $(4229 + i), unit: mV, text: $Side warning limit of the ORP offset }
          - name: zero_point.ph.$(side)_warning_$(4204 + i)
            key: $(4204 + i)
            unit: pH
            text: $Side warning limit of the pH zero point, in the second of two pairs; the specification does not say when each applies

  - group: monitoring
    read: { command: 140, request: [$key] }
    defaults: { type: float, by_hand: true }
    fields:
      - { name: slope.ph.warning, key: 9, at: 1, unit: mV/pH, text: Warning limit of the pH slope }
      - each: [{ side: upper, Side: Upper, i: 0 }, { side: lower, Side: Lower, i: 1 }]
        items:
          - { name: slope.oxygen.$(side)_warning, key: 2, at: $(1 + 4*i), unit: "%", text: $Side warning limit of the oxygen slope }
          - { name: zero_point.ph.$(side)_warning, key: 9, at: $(5 + 4*i), unit: pH, text: $Side warning limit of the pH zero point }
          - { name: zero_point.oxygen.$(side)_warning_na, key: 2, at: $(9 + 8*i), unit: nA, text: $Side warning limit of an oxygen zero point in nA }
          - { name: zero_point.oxygen.$(side)_warning_us, key: 2, at: $(13 + 8*i), unit: µs, text: $Side warning limit of an oxygen zero point in µs }
          - { name: operating_point.$(side)_warning, key: 9, at: $(29 + 4*i), unit: mV, text: $Side warning limit of the operating point }

      - each:
          - { check: delta_slope.ph, index: 20, switch: 27, limit: 23, unit: mV/pH, of: the pH slope }
          - { check: delta_slope.oxygen, index: 4, switch: 13, limit: 15, unit: "%", of: the oxygen slope }
          - { check: delta_zero_point.ph, index: 20, switch: 33, limit: 29, unit: pH, of: the pH zero point }
          - { check: delta_zero_point.oxygen, index: 4, switch: 19, limit: 21, unit: nA, of: the oxygen zero point }
          - { check: delta_operating_point, index: 20, switch: 21, limit: 17, unit: mV, of: the operating point }
        items:
          - { name: $check.enabled, key: $index, at: $switch, type: u16, choices: off_on, text: Whether the change of $of is checked }
          - { name: $check.warning, key: $index, at: $limit, unit: $unit, text: Warning limit for the change of $of }

      - { name: calibration_quality.warning, key: 24, at: 1, unit: "%", text: Warning limit of the calibration quality index }
      - { name: sensor_condition.enabled, key: 5, at: 25, type: u16, choices: off_on, text: Whether the sensor's condition is checked }

      - { name: process_check.enabled, key: 40, at: 13, type: u16, choices: off_on, text: Whether the process check is on }
      - { name: process_check.duration, key: 40, at: 9, unit: min, text: Duration of the process check }
      - { name: process_check.oxygen_tolerance, key: 2, at: 25, unit: hPa, text: Tolerance width of the process check for oxygen }
      - { name: process_check.conductivity_tolerance, key: 8, at: 1, unit: "%", text: Tolerance width of the process check for conductivity }

      - { name: polarization_compensation.enabled, key: 8, at: 35, type: u16, choices: off_on, text: Whether polarization is compensated }
      - { name: pharma_water.standard, key: 8, at: 33, type: u16, choices: { 0: "off", 4: usp, 3: ep }, text: Pharmacopoeia that the water is checked against }
      - { name: pharma_water.warning, key: 8, at: 29, unit: "%", text: Warning limit for pharmaceutical water }

simulation:
  parameters:
    monitoring.slope.ph.warning: 55
    monitoring.zero_point.ph.upper_warning: 8
    monitoring.zero_point.ph.lower_warning: 6
